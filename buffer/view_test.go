package buffer

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"strings"
	"testing"
)

func TestAViewChangesNothingEvenInADamagedFile(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	nothing := func(*Buffer) error { return nil }
	if err := View(dir, nothing); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("an empty folder: %v", err)
	}
	b := mustOpen(t, Options{Dir: dir})
	fill(t, b, 500)
	if err := View(dir, nothing); !errors.Is(err, ErrLocked) {
		t.Errorf("beside its user: %v", err)
	}
	_ = b.Close()

	whole := readFile(t, dir)
	for want, data := range map[string][]byte{"": whole, "damaged": bytes.ReplaceAll(whole, []byte(magic+"L"), []byte(magic+"X")), "cut short": whole[:3*pageSize]} {
		folder, read := folderWith(t, data), 0
		err := View(folder, func(b *Buffer) error {
			records, err := b.AppendRecords(nil, 1, 1000)
			read = len(records)
			return err
		})
		if want == "" && (err != nil || read != 500) || want != "" && (err == nil || !strings.Contains(err.Error(), want)) {
			t.Errorf("%d records and %v, want %q", read, err, want)
		}
		if entries, _ := os.ReadDir(folder); len(entries) != 1 || !bytes.Equal(readFile(t, folder), data) {
			t.Errorf("%q: the folder has changed, and holds %v", want, entries)
		}
	}
}
