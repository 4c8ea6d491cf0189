package bridge

import (
	"fmt"
	"time"

	"github.com/rfid-edge/rfid-edge/bridge/internal/intake/carried"
	"github.com/rfid-edge/rfid-edge/bridge/internal/intake/presence"
	"github.com/rfid-edge/rfid-edge/event"
)

// Drained implements [readers.Sink].
func (in *intake) Drained(deviceTime time.Time) {
	if in.joiner == nil {
		return
	}
	in.store.mu.Lock()
	defer in.store.mu.Unlock()
	in.joiner.Advance(deviceTime, func(g carried.Group) bool {
		if in.store.refusal() != "" {
			return false
		}
		e := event.Event{Type: event.Carried, Time: event.At(g.At), Reader: in.Name, Direction: g.Direction, Passage: g.Passage}
		for _, tag := range g.EPCs {
			e.EPCs = append(e.EPCs, tag)
		}
		if g.Omitted > 0 {
			e.Detail = fmt.Sprintf("%d more tags did not fit in this event", g.Omitted)
		}
		in.store.add(&e, appendNote(nil, carriedNote, g.Delta), time.Now())
		in.counts.Events++
		return true
	})
}

// Reading implements [readers.Sink].
func (in *intake) Reading(on bool) {
	in.store.mu.Lock()
	defer in.store.mu.Unlock()
	state := presence.Paused
	if on {
		state = presence.Reading
	}
	in.memory.presence.SetReading(in.Name, state, time.Now())
	in.store.news.send()
}

// Accepting implements [readers.Sink].
func (in *intake) Accepting() bool {
	in.store.mu.Lock()
	defer in.store.mu.Unlock()
	return !in.store.full && in.store.failure == nil
}

// Memo implements [readers.Sink].
func (in *intake) Memo() []byte {
	in.store.mu.Lock()
	defer in.store.mu.Unlock()
	return in.memo
}

// Stored implements [readers.Sink].
func (in *intake) Stored() (uint64, <-chan struct{}) { return in.store.stored() }

// Hurry implements [readers.Sink].
func (in *intake) Hurry() {
	s := in.store
	s.mu.Lock()
	defer s.mu.Unlock()
	if waiting := s.open.Records; len(waiting) > 0 && in.ticket >= waiting[0].Seq {
		s.hurryLocked()
	}
}
