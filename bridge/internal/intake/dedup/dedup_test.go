package dedup

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
	"unsafe"
)

func keys(n int) []uint64 {
	random := rand.New(rand.NewPCG(1, 2))
	all := make([]uint64, n)
	for i := range all {
		all[i] = random.Uint64()
	}
	return all
}

func TestWindowCoversReadsNearAnyOfATagsEvents(t *testing.T) {
	w := NewWindow(10 * time.Second)
	w.Add(42, 3_600_000)
	w.Add(42, 20_000) // from a device's cache
	for ms, want := range map[int64]bool{10_000: false, 10_001: true, 29_999: true, 30_000: false, 3_609_999: true, 3_610_000: false} {
		if w.Covers(42, ms) != want || w.Covers(44, ms) {
			t.Errorf("at %d ms: %t", ms, !want)
		}
	}
}

func TestWindowHoldsAHundredThousandTags(t *testing.T) {
	w, tags := NewWindow(time.Minute), keys(100_000)
	for _, key := range tags {
		w.Add(key, 0)
	}
	if i := slices.IndexFunc(tags, func(key uint64) bool { return !w.Covers(key, 1) }); i >= 0 {
		t.Errorf("tag %d is forgotten", i)
	}
}

func TestAMillionTagsStayWithin8MiBAndNoneIsHidden(t *testing.T) {
	w := NewWindow(time.Hour)
	for i, key := range keys(1_000_000) {
		if w.Covers(key, int64(i/1000)) {
			t.Fatalf("new tag %d is taken for a repeat", i)
		}
		w.Add(key, int64(i/1000))
	}
	if size := uintptr(len(w.sets)) * unsafe.Sizeof(w.sets[0]); size > 8<<20 {
		t.Errorf("%d bytes", size)
	}
}

func TestWindowDoesNotGrowWithTime(t *testing.T) {
	w, tags := NewWindow(10*time.Second), keys(20)
	for ms := int64(0); ms < 24*3_600_000; ms += 10_000 {
		for _, key := range tags {
			w.Add(key, ms)
		}
	}
	if len(w.sets) != firstSets {
		t.Errorf("%d sets", len(w.sets))
	}
}

func TestRepeatsHoldsExactlyTheLatest(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	for _, limit := range []int{1, 7, 64, 300} {
		r := NewRepeats(limit)
		var latest []uint64
		for range 20_000 {
			id := random.Uint64N(uint64(3 * limit))
			known := slices.Contains(latest, id)
			if r.Has(id) != known {
				t.Fatalf("limit %d: Has(%d) is %t", limit, id, !known)
			}
			if r.Add(id); !known {
				latest = append(latest[max(len(latest)+1-limit, 0):], id)
			}
		}
		if got, want := slices.Collect(r.Latest(5)), latest[max(len(latest)-5, 0):]; !slices.Equal(got, want) {
			t.Errorf("limit %d: the latest are %v, want %v", limit, got, want)
		}
	}
}

func TestRepeatsAtItsLargest(t *testing.T) {
	r, ids := NewRepeats(1<<20), keys(200_000)
	for _, id := range ids {
		r.Add(id)
	}
	for i, id := range ids {
		if want := i >= len(ids)-MaxRepeats; r.Has(id) != want {
			t.Fatalf("identity %d: %t", i, !want)
		}
	}
}

func TestRunsJoinOverAFilledHoleAndKeepTheirDiskFormat(t *testing.T) {
	var runs, restored Runs
	add := func(n uint32, follows, replayed bool) {
		runs.Add(Record{Number: n, Stamp: int64(0x10 * n), Identity: uint64(0xA0 + n), Follows: follows, Replayed: replayed})
		restored.Restore(runs.AppendChanged(nil))
	}
	add(1, true, false)
	add(3, true, false)
	add(4, false, false)
	if stored := restored.AppendLongest(nil, MaxRuns); len(stored) != 3*RunSize {
		t.Errorf("%d runs, want 3", len(stored)/RunSize)
	}
	for n := uint32(1); n <= 4; n++ {
		add(n, true, true)
	}
	const want = "00000001" + "00000000000000A1" + "00000004" + "00000000000000A4" + "00000004" + "00000000000000A4" + "0000000000000010" + "0000000000000040"
	if got := fmt.Sprintf("%X", restored.AppendLongest(nil, MaxRuns)); got != want {
		t.Errorf("stored as %s", got)
	}
}

func BenchmarkWindowCovers(b *testing.B) {
	w, tags := NewWindow(time.Minute), keys(64_000)
	for _, key := range tags {
		w.Add(key, 0)
	}
	b.ReportAllocs()
	for i := 0; b.Loop(); i++ {
		w.Covers(tags[i%len(tags)], 1)
	}
}

func BenchmarkRepeatsAdd(b *testing.B) {
	r := NewRepeats(MaxRepeats)
	b.ReportAllocs()
	for id := uint64(0); b.Loop(); id++ {
		r.Add(id)
	}
}
