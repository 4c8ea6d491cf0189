package logs

import (
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestAMonthOfFailuresWritesAFewLinesAnHour(t *testing.T) {
	const hours = 30 * 24
	for name, fail := range map[string]func(*Limit, *slog.Logger){
		"lasting":  func(l *Limit, log *slog.Logger) { l.Remind(log, "still offline") },
		"flapping": func(l *Limit, log *slog.Logger) { l.Log(log, slog.LevelWarn, "offline") },
	} {
		synctest.Test(t, func(t *testing.T) {
			var out strings.Builder
			var limit Limit
			log := slog.New(slog.NewTextHandler(&out, nil))
			for range hours * 60 {
				fail(&limit, log)
				time.Sleep(time.Minute)
			}
			if lines := strings.Count(out.String(), "\n"); lines < 2*hours || lines > 3*hours+burst {
				t.Errorf("%s: %d lines in %d hours", name, lines, hours)
			}
			if counted := strings.Contains(out.String(), "lines_left_out=19"); counted != (name == "flapping") {
				t.Errorf("%s: says what it left out: %t", name, counted)
			}
		})
	}
}
