package logs

import (
	"context"
	"log/slog"
	"sync"
	"time"
)

const (
	// burst is how many lines one source may write at once.
	burst = 20
	// every is the pace after that, and of reminders.
	every = 20 * time.Minute
)

// Limit paces the log lines of one source, so that a lasting or flapping failure
// does not fill the log. The zero Limit is ready to use.
type Limit struct {
	mu      sync.Mutex
	debt    time.Duration // grows by every with each line, and drains with time
	last    time.Time     // of the last line
	skipped int
}

// Log writes a line unless this source has written many lately. The next line
// that is written says how many were left out.
func (l *Limit) Log(log *slog.Logger, level slog.Level, message string, attrs ...any) {
	l.mu.Lock()
	defer l.mu.Unlock()
	debt := max(l.debt-time.Since(l.last), 0)
	if debt > (burst-1)*every {
		l.skipped++
		return
	}
	if l.skipped > 0 {
		attrs = append(attrs, "lines_left_out", l.skipped)
	}
	l.debt, l.last, l.skipped = debt+every, time.Now(), 0
	log.Log(context.Background(), level, message, attrs...)
}

// Remind writes a warning if this source has long been silent.
func (l *Limit) Remind(log *slog.Logger, message string, attrs ...any) {
	l.mu.Lock()
	due := time.Since(l.last) >= every
	l.mu.Unlock()
	if due {
		l.Log(log, slog.LevelWarn, message, attrs...)
	}
}
