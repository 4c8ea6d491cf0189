package logs

import (
	"bytes"
	"encoding/json"
	"log/slog"
	"testing"
)

func TestJournalLinesHaveAPriorityAndNoTime(t *testing.T) {
	t.Parallel()
	var out bytes.Buffer
	log := slog.New(forJournal(&out, slog.LevelDebug, Text))
	log.Debug("d")
	log.With("reader", "dock").Info("i")
	log.WithGroup("g").Warn("w", "time", 1)
	log.Error("two\nlines")
	want := "<7>level=DEBUG msg=d\n<6>level=INFO msg=i reader=dock\n<4>level=WARN msg=w g.time=1\n<3>level=ERROR msg=\"two\\nlines\"\n"
	if out.String() != want {
		t.Errorf("got\n%swant\n%s", &out, want)
	}
}

func TestOtherLinesHaveATimeAndObeyTheLevel(t *testing.T) {
	t.Parallel()
	var out bytes.Buffer
	log := New(&out, slog.LevelWarn, JSON)
	log.Info("hidden")
	log.Warn("shown")
	var line struct{ Time, Msg string }
	if err := json.Unmarshal(out.Bytes(), &line); err != nil || line.Time == "" || line.Msg != "shown" {
		t.Errorf("got %s, %v", &out, err)
	}
}
