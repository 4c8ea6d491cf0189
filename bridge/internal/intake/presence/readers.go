package presence

import (
	"slices"
	"sort"
	"time"
)

// State says whether a reader's silence about a tag means anything.
type State uint8

const (
	// Paused is a reader that is offline or stopped. Its tags stay.
	Paused State = iota
	// Reading is a reader that would report a tag if it were there.
	Reading
	// Removed is a reader that will not come back. Its tags leave unless another reads them.
	Removed
)

type reader struct {
	name    string
	state   State
	since   millis   // when it got that state
	total   millis   // the time that it spent Reading before then
	resumes []resume // oldest first
	sources []*source
	// When its latest run of cached reads began to reach us, and when the last of them did.
	drainStart, drainEnd millis
}

// resume is a moment at which a reader began to read, and its total then.
type resume struct{ at, total millis }

// resumesKept bounds a reader's resumes. Those less than LeaveAfter/resumesKept of reading apart may be
// merged into the later one, which keeps a tag that much longer.
const resumesKept = 64

func (r *reader) resume(now, leaveAfter millis) {
	step := leaveAfter/resumesKept + 1
	if last := len(r.resumes) - 1; last >= 0 && r.resumes[last].total/step == r.total/step {
		r.resumes = r.resumes[:last]
	}
	// Of those that are LeaveAfter of reading ago, the latest can stand for all.
	for len(r.resumes) > 1 && r.total-r.resumes[1].total >= leaveAfter {
		r.resumes = slices.Delete(r.resumes, 0, 1)
	}
	r.resumes = append(r.resumes, resume{now, r.total})
}

// looked returns for how long, as of now, r has been looking for a tag that was last read at seen. The first pause
// starts that time afresh, as a dead link is noticed late. From then on, time spent reading adds up.
func (r *reader) looked(seen, now millis) millis {
	total := r.total
	if r.state == Reading {
		if seen >= r.since {
			return max(0, now-seen)
		}
		total += now - r.since
	}
	first := sort.Search(len(r.resumes), func(i int) bool { return r.resumes[i].at > seen })
	if first == len(r.resumes) {
		return 0
	}
	return max(0, total-r.resumes[first].total)
}

// drain records that a cached read has come. One that follows a pause starts a new run.
func (r *reader) drain(now, pause millis) {
	if now-r.drainEnd >= pause {
		r.drainStart = now
	}
	r.drainEnd = now
}

type zone struct {
	name string
	tags int
}

// source is one antenna.
type source struct {
	reader  *reader
	zone    *zone
	antenna int
}

// unknownAntenna stands for whichever of a reader's antennas heard a restored tag.
const unknownAntenna = -1

// SetReading records a reader's state. When it first reads again after a tag's last read, the tag has the whole
// of LeaveAfter to be seen. Further pauses only stop that clock.
func (t *Tracker) SetReading(reader string, state State, now time.Time) {
	ms, r := t.advance(now), t.reader(reader)
	if r.state == state {
		return
	}
	if r.state == Reading {
		r.total += max(0, ms-r.since)
	}
	if r.state, r.since = state, ms; state == Reading {
		r.resume(ms, t.leaveAfter)
	}
}

// KeepReaders marks all readers but the named ones as Removed. Call it after the last Restore, with those configured.
func (t *Tracker) KeepReaders(names []string) {
	for name, r := range t.readers {
		if !slices.Contains(names, name) {
			r.state = Removed
		}
	}
}

func (t *Tracker) reader(name string) *reader {
	r := t.readers[name]
	if r == nil {
		r = &reader{name: name, since: never, drainEnd: never}
		t.readers[name] = r
	}
	return r
}

func (t *Tracker) zone(name string) *zone {
	z := t.zones[name]
	if z == nil {
		z = &zone{name: name}
		t.zones[name] = z
	}
	return z
}

func (t *Tracker) source(reader, zone string, antenna int) *source {
	r := t.reader(reader)
	for _, s := range r.sources {
		if s.antenna == antenna && s.zone.name == zone {
			return s
		}
	}
	s := &source{reader: r, zone: t.zone(zone), antenna: antenna}
	r.sources = append(r.sources, s)
	return s
}
