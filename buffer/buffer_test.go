package buffer

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	bolt "go.etcd.io/bbolt"
)

var epoch = time.Date(2026, 3, 1, 10, 0, 0, 0, time.UTC)

// sample returns a record like a tag event's, which is the same for the same number.
func sample(seq uint64) Record {
	random := rand.New(rand.NewPCG(seq, 1))
	data := fmt.Appendf(nil, `{"id":"gw1-7k2m9x4q-%d","seq":%d,"type":"tag","reader":"dock","epc":"3074257BF7%014X","antenna":1,"rssi_dbm":-%d}`,
		seq, seq, random.Uint64()>>8, 40+random.IntN(30))
	return Record{Seq: seq, Time: epoch.Add(time.Duration(seq) * time.Second), Data: data}
}

func mustOpen(t testing.TB, o Options) *Buffer {
	t.Helper()
	if o.Size == 0 {
		o.Size = 8 << 20
	}
	b, err := Open(o)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = b.Close() })
	return b
}

func mustCommit(t testing.TB, b *Buffer, batch Batch) {
	t.Helper()
	if err := b.Commit(&batch); err != nil {
		t.Fatal(err)
	}
}

func samples(after uint64, n int) []Record {
	records := make([]Record, n)
	for i := range records {
		records[i] = sample(after + 1 + uint64(i))
	}
	return records
}

// fill appends n samples in batches that the buffer allows.
func fill(t testing.TB, b *Buffer, n int) {
	t.Helper()
	for most := b.BatchBytes() / 150; n > 0; n -= most {
		mustCommit(t, b, Batch{Records: samples(b.State().Last, min(n, most))})
	}
}

func cursorAt(seq uint64) map[string]uint64 { return map[string]uint64{"uplink": seq} }

// readAll returns the numbers of the records after one, and checks that each is its sample.
func readAll(t testing.TB, b *Buffer, after uint64) (seqs []uint64) {
	t.Helper()
	for {
		records, err := b.AppendRecords(nil, after+1, 500)
		if err != nil {
			t.Fatal(err)
		}
		if len(records) == 0 {
			return seqs
		}
		for _, r := range records {
			if want := sample(r.Seq); r.Seq <= after || !bytes.Equal(r.Data, want.Data) || !r.Time.Equal(want.Time) {
				t.Fatalf("after %d came record %d: %s at %v", after, r.Seq, r.Data, r.Time)
			}
			after, seqs = r.Seq, append(seqs, r.Seq)
		}
	}
}

func fileSize(t testing.TB, dir string) int64 {
	t.Helper()
	info, err := os.Stat(filepath.Join(dir, FileName))
	if err != nil {
		t.Fatal(err)
	}
	return info.Size()
}

func readFile(t testing.TB, dir string) []byte {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(dir, FileName))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

// folderWith returns a new folder whose buffer file has the given content.
func folderWith(t testing.TB, data []byte) string {
	t.Helper()
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, FileName), data, 0o600); err != nil {
		t.Fatal(err)
	}
	return dir
}

func TestACommitThatIsRepeatedAddsNothing(t *testing.T) {
	t.Parallel()
	b := mustOpen(t, Options{Dir: t.TempDir()})
	for range 2 {
		mustCommit(t, b, Batch{Records: samples(0, 100)})
	}
	if got := readAll(t, b, 0); len(got) != 100 {
		t.Errorf("%d records", len(got))
	}
	if err := b.Commit(&Batch{Records: samples(101, 1)}); err == nil {
		t.Error("a record that skips a number was taken")
	}
}

func TestDeliveredRecordsStayUntilTheirRoomIsNeeded(t *testing.T) {
	t.Parallel()
	for _, size := range []int64{MinSize, 3 << 20} {
		dir := t.TempDir()
		b := mustOpen(t, Options{Dir: dir, Size: size})
		fill(t, b, 1000)
		mustCommit(t, b, Batch{Cursors: cursorAt(1000)})
		if first := b.State().First; first != 1 {
			t.Fatalf("trimmed to %d with room to spare", first)
		}
		for range 3 * size / 40 / 200 {
			last := b.State().Last
			mustCommit(t, b, Batch{Records: samples(last, 200), Cursors: cursorAt(last)})
		}
		state := b.State()
		kept := readAll(t, b, 0)
		if state.First == 1 || kept[0] != state.First || uint64(len(kept)) != state.Last-state.First+1 || state.Dropped != (Dropped{}) {
			t.Errorf("kept %d records from %d, with state %+v", len(kept), kept[0], state)
		}
		if got := fileSize(t, dir); got > size || got < size/3 {
			t.Errorf("the file has %d bytes, and its limit is %d", got, size)
		}
	}
}

// The worst case for the size limit: the largest batches, none of which
// compresses, with a full journal and the largest checkpoints.
func TestAFullBufferKeepsItsBacklogAndItsSize(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	b := mustOpen(t, Options{Dir: dir, Size: MinSize})
	random := rand.NewChaCha8([32]byte{})
	noise := func(n int) []byte {
		data := make([]byte, n)
		_, _ = random.Read(data)
		return data
	}
	commit := func() {
		batch := Batch{Checkpoint: b.NewCheckpoint(), Journal: []Entry{{fmt.Sprint(b.State().Last), noise(3000)}}}
		for range 1000 {
			batch.Checkpoint.Add(noise(100))
		}
		for i := range uint64(b.BatchBytes() / 200) {
			batch.Records = append(batch.Records, Record{Seq: b.State().Last + 1 + i, Data: noise(200)})
		}
		mustCommit(t, b, batch)
	}
	for backlog := (Backlog{}); backlog.Fill < 1; backlog, _ = b.Backlog(0) {
		commit()
	}
	commit() // one more may already be on its way
	if state := b.State(); state.First != 1 || !b.AtLimit() || fileSize(t, dir) > MinSize {
		t.Errorf("first %d, %d bytes", state.First, fileSize(t, dir))
	}
	mustCommit(t, b, Batch{Cursors: cursorAt(b.State().Last)})
	if backlog, err := b.Backlog(b.State().Last); err != nil || backlog != (Backlog{}) {
		t.Errorf("after delivery the backlog is %+v, %v", backlog, err)
	}
	commit()
}

func TestDropOldestSaysWhatItDropped(t *testing.T) {
	t.Parallel()
	b := mustOpen(t, Options{Dir: t.TempDir(), Size: MinSize, DropOldest: true})
	records := samples(0, 20)
	records[4].Lost, records[14].Lost = 100, 7
	mustCommit(t, b, Batch{Records: records, Cursors: cursorAt(10)})
	fill(t, b, 30_000)
	state := b.State()
	want := Dropped{Through: state.First - 1, Since: sample(11).Time, Until: sample(state.First - 1).Time, Lost: 7}
	if state.First < 100 || state.Dropped != want {
		t.Errorf("dropped %+v, want %+v", state.Dropped, want)
	}
}

func TestTheSlowestCursorHoldsTheLog(t *testing.T) {
	t.Parallel()
	b := mustOpen(t, Options{Dir: t.TempDir(), Size: MinSize})
	for !b.AtLimit() {
		last := b.State().Last
		mustCommit(t, b, Batch{Records: samples(last, 200), Cursors: map[string]uint64{"fast": last, "slow": 0}})
	}
	if fill(t, b, 200); b.State().First != 1 {
		t.Errorf("trimmed to %d", b.State().First)
	}
}

func TestSinceFindsTheFirstRecordEvenAfterTheClockWentBack(t *testing.T) {
	t.Parallel()
	b := mustOpen(t, Options{Dir: t.TempDir()})
	records := samples(0, 1000)
	for i := 300; i < 700; i++ {
		records[i].Time = time.Unix(int64(i), 0)
	}
	mustCommit(t, b, Batch{Records: records})
	for from, want := range map[uint64]uint64{0: 1, 250: 250, 500: 701, 1000: 1000, 1001: 1001} {
		if got, err := b.Since(sample(from).Time); got != want || err != nil {
			t.Errorf("since record %d's time: %d, %v; want %d", from, got, err, want)
		}
	}
}

func TestTheJournalForgetsItsOldestEntries(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	b := mustOpen(t, Options{Dir: dir, Size: MinSize})
	for i := 0; i < 2000; i += 50 {
		var batch Batch
		for j := i; j < i+50; j++ {
			batch.Journal = append(batch.Journal, Entry{fmt.Sprint(j), []byte("started")}, Entry{fmt.Sprint(j), []byte("done")})
		}
		mustCommit(t, b, batch)
	}
	_ = b.Close()
	b = mustOpen(t, Options{Dir: dir, Size: MinSize})
	for key, want := range map[string]string{"0": "", "1900": "done", "1999": "done", "2000": ""} {
		if value, found, err := b.Lookup(key); string(value) != want || found != (want != "") || err != nil {
			t.Errorf("%s: %q, %v, %v", key, value, found, err)
		}
	}
}

func TestALoweredLimitShrinksTheFileOnceTheBacklogFits(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	b := mustOpen(t, Options{Dir: dir})
	fill(t, b, 60_000)
	mark := b.State().Mark
	_ = b.Close()

	b = mustOpen(t, Options{Dir: dir, Size: MinSize})
	if got := readAll(t, b, 0); len(got) != 60_000 {
		t.Fatalf("%d undelivered records are left", len(got))
	}
	mustCommit(t, b, Batch{Cursors: cursorAt(59_000)})
	_ = b.Close()

	b = mustOpen(t, Options{Dir: dir, Size: MinSize})
	fill(t, b, 10)
	state := b.State()
	if got := readAll(t, b, 59_000); len(got) != 1010 || fileSize(t, dir) > MinSize || state.Mark != mark || state.Damage != (Damage{}) {
		t.Errorf("%d records in %d bytes, with state %+v", len(got), fileSize(t, dir), state)
	}
}

func TestASecondUserIsRefused(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	fill(t, mustOpen(t, Options{Dir: dir}), 10)
	before := readFile(t, dir)
	if _, err := Open(Options{Dir: dir, Size: MinSize}); !errors.Is(err, ErrLocked) || !bytes.Equal(before, readFile(t, dir)) {
		t.Errorf("got %v, or the file changed", err)
	}
}

func TestANewerFormatIsRefusedAndLeftAlone(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	// A file with no stored free list is one that bbolt itself writes to when it opens it.
	db, err := bolt.Open(filepath.Join(dir, FileName), 0o600, &bolt.Options{NoFreelistSync: true, PageSize: pageSize})
	if err != nil {
		t.Fatal(err)
	}
	err = db.Update(func(tx *bolt.Tx) error {
		meta, _ := tx.CreateBucket(metaBucket)
		return meta.Put(formatKey, formatValue(format+1))
	})
	if err := errors.Join(err, db.Close()); err != nil {
		t.Fatal(err)
	}
	before := readFile(t, dir)
	_, err = Open(Options{Dir: dir, Size: MinSize})
	if !errors.Is(err, ErrNewerFormat) || !strings.Contains(err.Error(), "format 2") || !bytes.Equal(before, readFile(t, dir)) {
		t.Errorf("got %v, or the file changed", err)
	}
}

func TestTheFolderIsPrivate(t *testing.T) {
	t.Parallel()
	if runtime.GOOS == "windows" {
		t.Skip("no file modes")
	}
	dir := filepath.Join(t.TempDir(), "state")
	if err := os.Mkdir(dir, 0o755); err != nil {
		t.Fatal(err)
	}
	mustOpen(t, Options{Dir: dir})
	var modes []fs.FileMode
	for _, name := range []string{".", FileName} {
		info, err := os.Stat(filepath.Join(dir, name))
		if err != nil {
			t.Fatal(err)
		}
		modes = append(modes, info.Mode().Perm())
	}
	if !slices.Equal(modes, []fs.FileMode{0o700, 0o600}) {
		t.Errorf("modes %o", modes)
	}
}

func BenchmarkCommit(b *testing.B) {
	for _, n := range []int{1, 10, 3000} {
		b.Run(fmt.Sprintf("records=%d", n), func(b *testing.B) {
			buf := mustOpen(b, Options{Dir: b.TempDir(), Size: 512 << 20})
			records := samples(0, n)
			b.ReportAllocs()
			for b.Loop() {
				last := buf.State().Last
				for i := range records {
					records[i].Seq = last + 1 + uint64(i)
				}
				mustCommit(b, buf, Batch{Records: records, Cursors: cursorAt(last)})
			}
		})
	}
}

func BenchmarkRead256(b *testing.B) {
	buf := mustOpen(b, Options{Dir: b.TempDir()})
	fill(b, buf, 10_000)
	b.ReportAllocs()
	for b.Loop() {
		if _, err := buf.AppendRecords(nil, 5000, 256); err != nil {
			b.Fatal(err)
		}
	}
}
