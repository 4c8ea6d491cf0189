package main

import (
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/rfid-edge/rfid-edge/buffer"
)

// evict drops the buffer file from the page cache, as a reboot would.
func evict(dataDir string) error {
	f, err := os.Open(filepath.Join(dataDir, buffer.FileName))
	if err != nil {
		return err
	}
	defer f.Close()
	return unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_DONTNEED)
}

// pause is shorter than Go's timers allow.
func pause() { _ = unix.Nanosleep(&unix.Timespec{Nsec: 50_000}, nil) }
