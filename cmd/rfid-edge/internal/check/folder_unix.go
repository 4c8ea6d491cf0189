//go:build linux || darwin

package check

import (
	"errors"
	"os"
	"path/filepath"
	"syscall"

	"github.com/rfid-edge/rfid-edge/buffer"
)

// inUse reports whether an agent holds the buffer's lock. Ours lasts an instant,
// which an agent that is just starting waits out.
func inUse(dir string) bool {
	f, err := os.Open(filepath.Join(dir, buffer.FileName))
	if err != nil {
		return false
	}
	defer f.Close()
	return errors.Is(syscall.Flock(int(f.Fd()), syscall.LOCK_SH|syscall.LOCK_NB), syscall.EWOULDBLOCK)
}

func freeSpace(dir string) (bytes uint64, known bool) {
	var stat syscall.Statfs_t
	if syscall.Statfs(dir, &stat) != nil {
		return 0, false
	}
	return stat.Bavail * uint64(stat.Bsize), true
}
