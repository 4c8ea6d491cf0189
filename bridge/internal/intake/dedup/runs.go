package dedup

import (
	"cmp"
	"encoding/binary"
	"slices"
)

// MaxRuns is the most runs that are remembered of one device. Past it the shortest is forgotten.
const MaxRuns = 256

// Record is one that a device has numbered and stamped.
type Record struct {
	Number   uint32
	Stamp    int64
	Identity uint64
	Follows  bool // none can have gone missing since the one before
	Replayed bool
	Stored   bool // its identity goes to disk, so its run need not at once
}

// Runs remembers the records taken from a device that may send its whole store
// again. Records with consecutive numbers and stamps that never fall are one run,
// however many they are. The zero value is ready, and allocates once.
type Runs struct {
	runs []run
	lag  int // records since the runs were last appended; maxLag if one of them is in nothing else
}

// maxLag is far fewer identities than are kept over a restart.
const maxLag = 64

// run knows the identities of three of its records. A replay in order comes to
// one of them after any other, which then shows that the device still has this run.
type run struct {
	first, last, replayed anchor
	from, to              int64
	unsaved               bool
}

// anchor is a record's number and identity.
type anchor struct {
	number   uint32
	identity uint64
}

func (r *run) holds(rec Record) bool {
	return r.first.number <= rec.Number && rec.Number <= r.last.number && r.from <= rec.Stamp && rec.Stamp <= r.to
}

func (r *run) overlaps(o run) bool {
	return r.first.number <= o.last.number && o.first.number <= r.last.number && r.from <= o.to && o.from <= r.to
}

func longestFirst(a, b run) int {
	return cmp.Compare(b.last.number-b.first.number, a.last.number-a.first.number)
}

func (r *Runs) index(rec Record) int {
	for i := range r.runs {
		if r.runs[i].holds(rec) {
			return i
		}
	}
	return -1
}

// Find returns the name of the run that a record fits, or 0, and whether it is
// surely that run's. A record that shows the device to have used a run's numbers
// and times again makes that run forgotten. Known says that it was taken before.
func (r *Runs) Find(rec Record, known bool) (name uint64, sure bool) {
	i := r.index(rec)
	if i < 0 {
		return 0, false
	}
	found, fits := &r.runs[i], rec.Replayed || known
	for _, m := range [...]anchor{found.first, found.last, found.replayed} {
		if m.identity != 0 && m.number == rec.Number {
			sure = m.identity == rec.Identity
			fits = sure
		}
	}
	if !fits {
		r.runs = slices.Delete(r.runs, i, i+1)
		return 0, false
	}
	return found.first.identity, sure || known
}

// Add notes a record that was taken, now or before.
func (r *Runs) Add(rec Record) {
	m := anchor{rec.Number, rec.Identity}
	own := run{first: m, last: m, from: rec.Stamp, to: rec.Stamp, unsaved: true}
	i := r.index(rec)
	if i >= 0 {
		own = r.runs[i]
	}
	if rec.Replayed && rec.Number >= own.replayed.number && own.replayed != m {
		own.replayed, own.unsaved = m, true
	}
	if r.lag++; !rec.Stored {
		r.lag = maxLag
	}
	switch before := r.before(own); {
	case before != nil && rec.Follows && own.first == m:
		before.last, before.to, before.unsaved = own.last, own.to, true
		if before.replayed = cmp.Or(own.replayed, before.replayed); i >= 0 {
			r.runs = slices.Delete(r.runs, i, i+1)
		}
	case i >= 0:
		r.runs[i] = own
	default:
		r.put(own)
		r.lag = maxLag
	}
}

// before returns the latest run that another would continue, or nil.
func (r *Runs) before(next run) (found *run) {
	for i := range r.runs {
		if o := &r.runs[i]; next.first.number > 0 && o.last.number == next.first.number-1 && o.to <= next.from && (found == nil || o.to > found.to) {
			found = o
		}
	}
	return found
}

func (r *Runs) put(n run) {
	if r.runs == nil {
		r.runs = make([]run, 0, MaxRuns)
	}
	if len(r.runs) == MaxRuns {
		shortest := 0
		for i := range r.runs {
			if longestFirst(r.runs[i], r.runs[shortest]) > 0 {
				shortest = i
			}
		}
		r.runs = slices.Delete(r.runs, shortest, shortest+1)
	}
	r.runs = append(r.runs, n)
}

// replace puts a run in the place of its earlier forms.
func (r *Runs) replace(n run) {
	r.runs = slices.DeleteFunc(r.runs, n.overlaps)
	r.put(n)
}

// Learn adds the runs that were remembered of the device under another name.
func (r *Runs) Learn(from *Runs) {
	for _, n := range from.runs {
		r.replace(n)
	}
}

// RunSize is the bytes of a stored run: the number and identity of its first,
// its last and its last replayed record, then its first and last stamp, all
// big-endian. This is a disk format.
const RunSize = 3*12 + 2*8

func (r *run) append(dst []byte) []byte {
	be := binary.BigEndian
	for _, m := range [...]anchor{r.first, r.last, r.replayed} {
		dst = be.AppendUint64(be.AppendUint32(dst, m.number), m.identity)
	}
	return be.AppendUint64(be.AppendUint64(dst, uint64(r.from)), uint64(r.to))
}

// AppendChanged appends the runs that have changed since it last did, unless they can wait.
func (r *Runs) AppendChanged(dst []byte) []byte {
	if r.lag < maxLag {
		return dst
	}
	r.lag = 0
	for i := range r.runs {
		if n := &r.runs[i]; n.unsaved {
			dst, n.unsaved = n.append(dst), false
		}
	}
	return dst
}

// AppendLongest appends at most so many runs.
func (r *Runs) AppendLongest(dst []byte, most int) []byte {
	for _, n := range slices.SortedStableFunc(slices.Values(r.runs), longestFirst)[:min(most, len(r.runs))] {
		dst = n.append(dst)
	}
	return dst
}

// Restore takes what was appended.
func (r *Runs) Restore(data []byte) {
	be := binary.BigEndian
	for ; len(data) >= RunSize; data = data[RunSize:] {
		at := func(i int) anchor { return anchor{be.Uint32(data[i:]), be.Uint64(data[i+4:])} }
		r.replace(run{first: at(0), last: at(12), replayed: at(24), from: int64(be.Uint64(data[36:])), to: int64(be.Uint64(data[44:]))})
	}
}
