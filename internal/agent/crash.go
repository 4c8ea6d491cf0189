package agent

import (
	"context"
	"log/slog"
	"os"
	"runtime/debug"
	"time"

	"github.com/rfid-edge/rfid-edge/internal/logs"
)

const crashLogCheck = time.Second

// crashLog leaves the trace of a fatal crash where the next start finds it,
// and salvages the buffer if that was the cause.
type crashLog struct {
	path  string
	log   *slog.Logger
	limit logs.Limit
	file  os.FileInfo // that the runtime writes to; nil if there is none
}

// run makes the file again whenever it has gone, until ctx ends.
func (c *crashLog) run(ctx context.Context) {
	ticker := time.NewTicker(crashLogCheck)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			if now, err := os.Stat(c.path); err != nil || !os.SameFile(now, c.file) {
				c.record()
			}
		}
	}
}

func (c *crashLog) record() {
	// A deleted folder is for the buffer to report and to make again.
	if err := c.open(); err != nil && !os.IsNotExist(err) {
		c.limit.Remind(c.log, "a crash cannot be recorded, so one caused by a damaged buffer would repeat", "error", err)
	}
}

func (c *crashLog) open() error {
	f, err := os.OpenFile(c.path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer f.Close() // the runtime keeps a duplicate
	if err := debug.SetCrashOutput(f, debug.CrashOptions{}); err != nil {
		return err
	}
	c.file, err = f.Stat()
	return err
}
