package check

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/dustin/go-humanize"

	"github.com/rfid-edge/rfid-edge/buffer"
)

// dataFolder neither creates the folder nor opens the buffer: made by root, they
// would be of no use to the service's user.
func (c checker) dataFolder() finding {
	const subject = "data folder"
	dir := c.Bridge.DataDir
	existing := dir
	for {
		_, err := os.Stat(existing)
		if !errors.Is(err, fs.ErrNotExist) || existing == filepath.Dir(existing) {
			break
		}
		existing = filepath.Dir(existing)
	}
	if err := writable(existing); err != nil {
		if c.report != nil && c.report.Buffer.Error == "" {
			return finding{skipped, subject, fmt.Sprintf("this user cannot write to %s, but the running agent reports no fault", dir)}
		}
		return finding{failed, subject, fmt.Sprintf("cannot write to %s: %v (run this as the agent's user, or change RFID_DATA_DIR)", existing, err)}
	}
	if c.report != nil && c.report.Buffer.Error != "" {
		return finding{failed, subject, "the running agent cannot write: " + c.report.Buffer.Error}
	}
	text := dir + " is writable"
	if existing != dir {
		text = dir + " can be created"
	}
	room, known := freeSpace(existing)
	if !known {
		return finding{passed, subject, text}
	}
	text += fmt.Sprintf(", with %s free", humanize.IBytes(room))
	if info, err := os.Stat(filepath.Join(dir, buffer.FileName)); err == nil {
		room += uint64(info.Size())
	}
	if size := uint64(c.Bridge.BufferSize); room < size {
		return finding{doubted, subject, fmt.Sprintf("%s, but the buffer may grow to %s (lower RFID_BUFFER_SIZE)", text, humanize.IBytes(size))}
	}
	return finding{passed, subject, text}
}

func writable(dir string) error {
	f, err := os.CreateTemp(dir, ".rfid-edge-check-")
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return pathErr.Err
	} else if err != nil {
		return err
	}
	_, err = f.WriteString("check")
	return errors.Join(err, f.Sync(), f.Close(), os.Remove(f.Name()))
}
