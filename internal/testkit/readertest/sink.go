package readertest

import (
	"slices"
	"sync"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers"
)

// Disk is how a sink treats reports.
type Disk int

// The states of a sink's disk.
const (
	Working Disk = iota // reports are safe at once
	Stalled             // reports are taken, and not safe until the disk works again
	Full                // reports are refused
)

// Sink keeps events in memory. Like the real one, it drops a report whose
// identity it has seen; unlike it, it folds nothing else.
type Sink struct {
	mu      sync.Mutex
	disk    Disk
	events  []event.Event
	seen    map[uint64]bool
	stored  uint64
	changed chan struct{}
	memo    []byte
	drained time.Time
	refused int
}

// NewSink returns a sink with a working disk.
func NewSink() *Sink { return &Sink{seen: map[uint64]bool{}, changed: make(chan struct{})} }

// SetDisk changes how the sink treats reports.
func (s *Sink) SetDisk(disk Disk) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.disk = disk
	s.commit()
}

func (s *Sink) commit() {
	if s.disk != Stalled {
		s.stored = uint64(len(s.events))
		close(s.changed)
		s.changed = make(chan struct{})
	}
}

// Events returns the events of one type that were taken, safe or not.
func (s *Sink) Events(kind event.Type) []event.Event {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(s.events), func(e event.Event) bool { return e.Type != kind })
}

// Refused returns how many reports were refused.
func (s *Sink) Refused() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.refused
}

// DrainedTo returns the last time given to Drained.
func (s *Sink) DrainedTo() time.Time {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.drained
}

// Submit implements [readers.Sink].
func (s *Sink) Submit(r *readers.Report) (uint64, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.seen[r.Identity]:
		if r.Place != nil {
			r.Place.Repeat = true
		}
	case s.disk == Full:
		s.refused++
		return 0, false
	default:
		s.seen[r.Identity] = r.Identity != 0
		e := r.Event
		e.EPC, e.PC, e.TID, e.User = slices.Clone(e.EPC), slices.Clone(e.PC), slices.Clone(e.TID), slices.Clone(e.User)
		s.events = append(s.events, e)
		if r.Memo != nil {
			s.memo = slices.Clone(r.Memo)
		}
		s.commit()
	}
	return uint64(len(s.events)), true
}

// Stored implements [readers.Sink].
func (s *Sink) Stored() (uint64, <-chan struct{}) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.stored, s.changed
}

// Accepting implements [readers.Sink].
func (s *Sink) Accepting() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.disk != Full
}

// Memo implements [readers.Sink].
func (s *Sink) Memo() []byte {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.memo
}

// Drained implements [readers.Sink].
func (s *Sink) Drained(deviceTime time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.drained = deviceTime
}

// Hurry implements [readers.Sink].
func (*Sink) Hurry() {}

// Reading implements [readers.Sink].
func (*Sink) Reading(bool) {}
