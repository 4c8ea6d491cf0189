package presence

import (
	"slices"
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
	since   millis
	sources []*source
	// When its latest run of cached reads began to reach us, and when the last of them did.
	drainStart, drainEnd millis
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

// SetReading records a reader's state. Once it is Reading again, its tags have the whole of LeaveAfter to be seen.
func (t *Tracker) SetReading(reader string, state State, now time.Time) {
	ms := t.advance(now)
	if r := t.reader(reader); r.state != state {
		r.state, r.since = state, ms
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
