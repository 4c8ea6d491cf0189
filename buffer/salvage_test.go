package buffer

import (
	"bytes"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"
)

const (
	usedRecords = 3000
	usedCursor  = 500
	// blockRecords is more samples than one block holds.
	blockRecords = 150
)

// usedFile returns a file with some of everything, and its mark.
func usedFile(t *testing.T) (data []byte, mark string) {
	t.Helper()
	dir := t.TempDir()
	b := mustOpen(t, Options{Dir: dir})
	for last := uint64(0); last < usedRecords; last += 100 {
		batch := Batch{Records: samples(last, 100), Cursors: cursorAt(min(last, usedCursor)), Aux: []byte("aux")}
		if last == 1000 {
			batch.Checkpoint, batch.Journal = b.NewCheckpoint(), []Entry{{"dock/1", []byte("done")}}
			batch.Checkpoint.Add([]byte("item"))
		}
		mustCommit(t, b, batch)
	}
	_ = b.Close()
	return bytes.TrimRight(readFile(t, dir), "\x00"), b.State().Mark
}

func padded(data []byte) []byte { return append(slices.Clone(data), make([]byte, 2*pageSize)...) }

// recovery is what came of opening and using a damaged file.
type recovery struct {
	State
	missing int // undelivered records
}

// useDamaged checks what must hold after any damage.
func useDamaged(t *testing.T, data []byte, mark string) recovery {
	t.Helper()
	dir := folderWith(t, data)
	b := mustOpen(t, Options{Dir: dir})
	if err := b.ReadCheckpoint(func([]byte) {}); err != nil {
		t.Fatal(err)
	}
	readAll(t, b, 0)
	last := b.State().Last
	if last < usedRecords && b.State().Mark == mark {
		t.Fatalf("numbers after %d would be used twice under one mark", last)
	}
	fill(t, b, 200)
	saved := readAll(t, b, usedCursor)
	if last >= usedCursor && !slices.Contains(saved, last+200) {
		t.Fatal("new records cannot be read")
	}
	got := recovery{b.State(), usedRecords - usedCursor - len(slices.DeleteFunc(saved, func(seq uint64) bool { return seq > last }))}
	if got.Damage.File == "" && got.missing > 0 {
		t.Fatalf("%d records are gone in silence", got.missing)
	}
	if _, err := os.Stat(filepath.Join(dir, got.Damage.File)); err != nil {
		t.Fatalf("the damaged file was not set aside: %v", err)
	}
	_ = b.Close()
	again := mustOpen(t, Options{Dir: dir})
	defer again.Close()
	if readAll(t, again, 0); again.State().Damage != got.Damage {
		t.Fatalf("the salvaged file is damaged in turn: %+v", again.State().Damage)
	}
	return got
}

func TestAFlippedBitCostsAtMostOneBlockAndIsCounted(t *testing.T) {
	t.Parallel()
	data, mark := usedFile(t)
	random := rand.New(rand.NewPCG(1, 2))
	salvaged := 0
	for i := range 150 {
		// Half the flips go to the start of a page, where bbolt keeps its structure.
		at := random.IntN(len(data))
		if i%2 == 0 {
			at = at/pageSize*pageSize + random.IntN(80)
		}
		damaged := padded(data)
		damaged[at] ^= 1 << random.IntN(8)
		got := useDamaged(t, damaged, mark)
		if got.missing > blockRecords || int(got.Damage.Lost) != got.missing {
			t.Fatalf("a flip at byte %d cost %d records, and %+v was reported", at, got.missing, got.Damage)
		}
		if got.Damage.File != "" {
			salvaged++
		}
	}
	if salvaged < 50 {
		t.Errorf("only %d flips hit anything", salvaged)
	}
}

func TestAZeroedPageCostsAtMostOneBlock(t *testing.T) {
	t.Parallel()
	data, mark := usedFile(t)
	for at := 0; at < len(data); at += pageSize {
		damaged := padded(data)
		clear(damaged[at : at+pageSize])
		if got := useDamaged(t, damaged, mark); got.missing > blockRecords {
			t.Fatalf("zeroing page %d cost %d records", at/pageSize, got.missing)
		}
	}
}

func TestAFileWithNoHeaderLosesNothing(t *testing.T) {
	t.Parallel()
	data, mark := usedFile(t)
	data = padded(data)
	clear(data[:2*pageSize])
	dir := folderWith(t, data)
	b := mustOpen(t, Options{Dir: dir})
	state := b.State()
	reply, _, _ := b.Lookup("dock/1")
	var items []string
	_ = b.ReadCheckpoint(func(item []byte) { items = append(items, string(item)) })
	if len(readAll(t, b, 0)) != usedRecords || state.Mark == mark || state.Cursors["uplink"] != usedCursor || string(state.Aux) != "aux" ||
		string(reply) != "done" || !slices.Equal(items, []string{"item"}) || state.CheckpointAt != 1100 {
		t.Errorf("state %+v, journal entry %q, items %q", state, reply, items)
	}
	if aside, err := os.ReadFile(filepath.Join(dir, state.Damage.File)); err != nil || !bytes.Equal(aside, data) {
		t.Errorf("the file that was set aside has changed: %v", err)
	}
}

func TestATruncatedFileKeepsWhatIsLeft(t *testing.T) {
	t.Parallel()
	data, mark := usedFile(t)
	for _, size := range []int{0, 10, pageSize, len(data) / 2, len(data) * 9 / 10} {
		got := useDamaged(t, data[:size], mark)
		// All but a few of the file's pages are blocks of the log.
		if cut := (len(data)-size)/pageSize + 1; got.Damage.File == "" || got.Mark == mark || got.missing > cut*blockRecords {
			t.Errorf("cut to %d bytes: %d missing, state %+v", size, got.missing, got.State)
		}
	}
}

func TestAFileOfZerosOrNoiseStartsAfresh(t *testing.T) {
	t.Parallel()
	noise := make([]byte, 100_000)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	for _, data := range [][]byte{make([]byte, 100_000), noise} {
		if got := useDamaged(t, data, "old"); got.Damage.File == "" || got.Damage.Exact {
			t.Errorf("%+v", got.Damage)
		}
	}
}

func TestDamageWhileRunningKeepsTheMarkAndTheNumbers(t *testing.T) {
	t.Parallel()
	data, mark := usedFile(t)
	dir := folderWith(t, padded(data))
	b := mustOpen(t, Options{Dir: dir})
	if err := os.Truncate(filepath.Join(dir, FileName), int64(len(data)/2)); err != nil {
		t.Skipf("this system does not cut a mapped file: %v", err)
	}
	fill(t, b, 10)
	saved, state := readAll(t, b, usedCursor), b.State()
	if state.Mark != mark || state.Last != usedRecords+10 || !state.Damage.Exact || len(saved)+int(state.Damage.Lost) != usedRecords+10-usedCursor {
		t.Errorf("%d saved, state %+v", len(saved), state)
	}
}

func TestOnlyACrashInsideBoltLeadsToASalvage(t *testing.T) {
	t.Parallel()
	data, _ := usedFile(t)
	const inBolt, elsewhere = "go.etcd.io/bbolt.(*Cursor).search(...)\n", "main.main()\n"
	for trace, want := range map[string]bool{
		"fatal error: stack overflow\n\ngoroutine 7 [running]:\n" + inBolt:                            true,
		"panic: oops\n\ngoroutine 1 [running]:\n" + elsewhere + "\ngoroutine 7 [syscall]:\n" + inBolt: false,
	} {
		dir := folderWith(t, padded(data))
		if err := os.WriteFile(filepath.Join(dir, CrashFile), []byte(trace), 0o600); err != nil {
			t.Fatal(err)
		}
		b := mustOpen(t, Options{Dir: dir})
		if got := b.State().Damage.File != ""; got != want || len(readAll(t, b, 0)) != usedRecords {
			t.Errorf("salvaged %t after %q", got, trace)
		}
	}
}

func TestASalvageThatWasCutOffIsFinished(t *testing.T) {
	t.Parallel()
	data, mark := usedFile(t)
	dir := t.TempDir()
	for name, content := range map[string][]byte{readyFile: padded(data), draftFile: data[:5000]} {
		if err := os.WriteFile(filepath.Join(dir, name), content, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	if b := mustOpen(t, Options{Dir: dir}); b.State().Mark != mark || len(readAll(t, b, 0)) != usedRecords {
		t.Errorf("state %+v", b.State())
	}
}
