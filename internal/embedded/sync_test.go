package embedded

import (
	"os"
	"path/filepath"
	"testing"
)

// Some file systems can keep a rename through a power cut, and lose the new file's bytes.
func TestASessionOutlastsStateFilesThatWereLeftEmpty(t *testing.T) {
	t.Parallel()
	o := testOptions(t)
	b := start(t, o)
	c, _ := mqttClient(t, b, "away")
	await(t, c.Subscribe("rfid/gw1/events/dock/tag", 1, nil))
	c.Disconnect(1000)
	conn, _ := agent(t, b)
	send(t, conn, "e1", "e2")
	b.Close()

	files, _ := filepath.Glob(filepath.Join(b.syncer.root(), "*/streams/*/obs/*/*"))
	if len(files) == 0 {
		t.Fatal("the session has no files")
	}
	for _, file := range files {
		must(t, os.Remove(file))
		must(t, os.WriteFile(file, nil, 0o600))
	}
	_, got := mqttClient(t, start(t, o), "away")
	expect(t, got, "rfid/gw1/events/dock/tag e1 q1", "rfid/gw1/events/dock/tag e2 q1")
}
