package embedded

import (
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// usedStore returns options whose folder holds three events and an MQTT session.
func usedStore(t *testing.T) Options {
	o := testOptions(t)
	b := start(t, o)
	c, _ := mqttClient(t, b, "away")
	await(t, c.Subscribe("rfid/#", 1, nil))
	c.Disconnect(1000)
	conn, _ := agent(t, b)
	send(t, conn, "e1", "e2", "e3")
	b.Close()
	return o
}

func TestDamagedStoreStillGivesAWorkingBroker(t *testing.T) {
	t.Parallel()
	damages := map[string]func([]byte) []byte{
		"halved": func(b []byte) []byte { return b[:len(b)/2] },
		"zeroed": func(b []byte) []byte { return make([]byte, len(b)) },
		"flipped": func(b []byte) []byte {
			for i := 3; i < len(b); i += 41 {
				b[i] ^= 0x10
			}
			return b
		},
	}
	for name, damage := range damages {
		for _, suffix := range []string{"", ".blk", "meta.inf", "o.dat"} {
			t.Run(name+"/*"+suffix, func(t *testing.T) {
				t.Parallel()
				o := usedStore(t)
				damaged := 0
				must(t, filepath.WalkDir(o.Dir, func(path string, d fs.DirEntry, err error) error {
					if err != nil || d.IsDir() || !strings.HasSuffix(path, suffix) {
						return err
					}
					content, err := os.ReadFile(path)
					if err != nil {
						return err
					}
					damaged++
					return os.WriteFile(path, damage(content), 0o600)
				}))
				if damaged == 0 {
					t.Fatal("the store has no such file")
				}
				b := start(t, o)
				c, got := mqttClient(t, b, "new")
				await(t, c.Subscribe("rfid/+/events/#", 1, nil))
				conn, _ := agent(t, b)
				send(t, conn, "e4")
				expect(t, got, "rfid/gw1/events/dock/tag e4 q1")
			})
		}
	}
}

func TestUnusableStoreIsSetAside(t *testing.T) {
	t.Parallel()
	o := testOptions(t)
	must(t, os.WriteFile(filepath.Join(o.Dir, "jetstream"), []byte("not a folder"), 0o600))
	conn, _ := agent(t, start(t, o))
	send(t, conn, "e1")
	_, err := os.Stat(filepath.Join(o.Dir, damagedDir))
	must(t, err)
}

func TestStoreIsSetAsideOnlyAfterSeveralUnfinishedStarts(t *testing.T) {
	t.Parallel()
	for unfinished, want := range map[int]uint64{maxUnfinishedStarts - 1: 3, maxUnfinishedStarts: 0} {
		o := usedStore(t)
		for range unfinished {
			must(t, store{o.Dir, quiet}.beginStart())
		}
		if got := storedEvents(t, start(t, o)); got != want {
			t.Errorf("%d events after %d unfinished starts, want %d", got, unfinished, want)
		}
	}
}
