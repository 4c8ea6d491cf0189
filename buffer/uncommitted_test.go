package buffer

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"
	"time"
)

// withFailedCommit returns a file of 1,000 samples whose unused end has the
// blocks of a commit that failed, with other records under the next numbers.
func withFailedCommit(t *testing.T) []byte {
	dir := t.TempDir()
	b := mustOpen(t, Options{Dir: dir})
	fill(t, b, 1000)
	before := readFile(t, dir)
	others := samples(1000, 1500)
	for i := range others {
		others[i].Data, others[i].Time = bytes.Repeat(sample(uint64(i)).Data, 2), epoch.Add(-time.Hour)
	}
	mustCommit(t, b, Batch{Records: others})
	_ = b.Close()
	after := readFile(t, dir)
	copy(after, before[:2*pageSize]) // the commit's last write, which makes it count
	return after
}

func TestARebuildTakesNoFailedCommitForReal(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ erase, damage bool }{
		"smaller limit":                    {true, false},
		"salvage":                          {true, true},
		"smaller limit, of an older agent": {false, false},
		"salvage, of an older agent":       {false, true},
	} {
		// Past the file's used end, where the commits that follow do not write over them.
		failed := withFailedCommit(t)
		dir := folderWith(t, append(append(failed, make([]byte, MinSize)...), failed[2*pageSize:]...))
		b := mustOpen(t, Options{Dir: dir})
		if !c.erase {
			b.file.uncommitted = nil
		}
		fill(t, b, 333)
		fill(t, b, 333)
		_ = b.Close()
		o := Options{Dir: dir, Size: MinSize}
		if c.damage {
			file := readFile(t, dir)
			clear(file[:pageSize])
			o = Options{Dir: folderWith(t, file)}
		}
		if b = mustOpen(t, o); len(readAll(t, b, 0)) != 1666 || b.State().Last != 1666 || fileSize(t, o.Dir) > MinSize {
			t.Errorf("%s: %+v", name, b.State())
		}
	}
}

func TestAFailedCommitCannotFillAHoleThatDamageLeaves(t *testing.T) {
	t.Parallel()
	failed := withFailedCommit(t)
	dir := folderWith(t, append(append(failed, make([]byte, MinSize)...), failed[2*pageSize:]...))
	b := mustOpen(t, Options{Dir: dir})
	fill(t, b, 1000)
	_ = b.Close()
	file := readFile(t, dir)
	for f := range findBlocks(bytes.NewReader(file), 0, int64(len(failed))) {
		if f.first <= 1500 && f.last() >= 1500 {
			clear(file[f.at:][:headerSize])
		}
	}
	b = mustOpen(t, Options{Dir: folderWith(t, file)})
	if saved := len(readAll(t, b, 0)); saved == 2000 || saved+int(b.State().Damage.Lost) != 2000 {
		t.Errorf("%d were saved: %+v", saved, b.State().Damage)
	}
}

func TestAnOlderCopyWrittenOverTheOpenFileIsDamage(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	b := mustOpen(t, Options{Dir: dir})
	fill(t, b, 100)
	older := readFile(t, dir)
	fill(t, b, 50)
	f, err := os.OpenFile(filepath.Join(dir, FileName), os.O_WRONLY, 0)
	if err == nil {
		_, err = f.Write(older)
		_ = f.Close()
	}
	if err != nil {
		t.Skipf("this system does not write over a mapped file: %v", err)
	}
	fill(t, b, 10)
	if saved, state := len(readAll(t, b, 0)), b.State(); state.Last != 160 || saved < 110 || saved+int(state.Damage.Lost) != 160 {
		t.Errorf("%d were saved: %+v", saved, state)
	}
}
