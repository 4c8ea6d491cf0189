package presence

import (
	"fmt"
	"runtime"
	"strings"
	"testing"
	"time"
)

func accept(Change) bool { return true }

// shelf returns a Tracker with n tags, each heard by the given readers, and a round of reads of them.
func shelf(n int, readers ...string) (*Tracker, []Read) {
	tr := New(Options{})
	var reads []Read
	for i := range n {
		for _, reader := range readers {
			r := read(numbered(i), reader, start)
			r.RSSI, r.HasRSSI = -55, true
			tr.SetReading(reader, Reading, start)
			tr.Observe(r, accept)
			reads = append(reads, r)
		}
	}
	return tr, reads
}

func TestKnownTagAllocatesNothing(t *testing.T) {
	tr, reads := shelf(10, "a", "b")
	now := start
	if n := testing.AllocsPerRun(1000, func() {
		now = now.Add(100 * time.Millisecond)
		for _, r := range reads {
			r.At = now
			tr.Observe(r, accept)
		}
		tr.Tick(now, accept)
	}); n != 0 {
		t.Errorf("%v allocations a round", n)
	}
}

// blanks returns a Tracker with n tags that share an EPC, and a round of reads of them, of which the last has no TID.
func blanks(n int) (*Tracker, []Read) {
	tr := New(Options{})
	tr.SetReading("a", Reading, start)
	reads := make([]Read, n+1)
	for i := range reads {
		if reads[i] = read(numbered(0), "a", start); i < n {
			reads[i].TID = []byte(numbered(i) + strings.Repeat("x", 32*(i%2)))
		}
		tr.Observe(reads[i], accept)
	}
	return tr, reads
}

func TestTagsThatShareAnEPCAllocateNothing(t *testing.T) {
	for _, n := range []int{1, 10} {
		tr, reads := blanks(n)
		if allocs := testing.AllocsPerRun(100, func() {
			for _, r := range reads {
				tr.Observe(r, accept)
			}
		}); allocs != 0 || tr.Len() != n {
			t.Errorf("%d of %d tags, and %v allocations a round", tr.Len(), n, allocs)
		}
	}
}

func BenchmarkObserveOf10000WithOneEPC(b *testing.B) {
	tr, reads := blanks(10_000)
	b.ReportAllocs()
	for i := 0; b.Loop(); i++ {
		r := reads[i%len(reads)]
		r.At = start.Add(time.Duration(i) * time.Microsecond)
		tr.Observe(r, accept)
	}
}

func BenchmarkObserve(b *testing.B) {
	for _, c := range []struct{ present, read int }{{1000, 1000}, {100_000, 1000}, {100_000, 100_000}} {
		b.Run(fmt.Sprintf("present=%d/read=%d", c.present, c.read), func(b *testing.B) {
			tr, reads := shelf(c.present, "a")
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				r := reads[i%c.read]
				r.At = start.Add(time.Duration(i) * time.Microsecond)
				tr.Observe(r, accept)
			}
		})
	}
}

func BenchmarkTickOf100000StillTags(b *testing.B) {
	tr, reads := shelf(100_000, "a")
	const perTick = 2500 // each tag every 10 s
	for i := 0; b.Loop(); i++ {
		b.StopTimer()
		now := start.Add(time.Duration(i) * 250 * time.Millisecond)
		for _, r := range reads[i*perTick%len(reads):][:perTick] {
			r.At = now
			tr.Observe(r, accept)
		}
		b.StartTimer()
		tr.Tick(now, accept)
	}
}

func BenchmarkPageOf100000(b *testing.B) {
	tr, _ := shelf(100_000, "a")
	for b.Loop() {
		tr.Page("", "", 500)
	}
}

func BenchmarkMemory(b *testing.B) {
	heapSize := func() float64 {
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		return float64(m.HeapAlloc)
	}
	for _, antennas := range []int{1, 2, maxAntennas} {
		b.Run(fmt.Sprint("antennas=", antennas), func(b *testing.B) {
			for b.Loop() {
				before := heapSize()
				tr, _ := shelf(100_000, strings.Split("abcdefgh"[:antennas], "")...)
				b.ReportMetric((heapSize()-before)/100_000, "B/tag")
				runtime.KeepAlive(tr)
			}
		})
	}
}
