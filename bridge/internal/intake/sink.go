package intake

import (
	"fmt"
	"time"

	"github.com/rfid-edge/rfid-edge/bridge/internal/intake/carried"
	"github.com/rfid-edge/rfid-edge/bridge/internal/intake/presence"
	"github.com/rfid-edge/rfid-edge/event"
)

// Drained implements [readers.Sink].
func (rd *reader) Drained(deviceTime time.Time) {
	rd.in.mu.Lock()
	defer rd.in.mu.Unlock()
	if rd.joiner == nil {
		return
	}
	rd.joiner.Advance(deviceTime, func(g carried.Group) bool {
		if refusal, _ := rd.in.store.Refusal(); refusal != "" {
			return false
		}
		e := event.Event{Type: event.Carried, Time: event.At(g.At), Reader: rd.Name, Direction: g.Direction, Passage: g.Passage}
		for _, tag := range g.EPCs {
			e.EPCs = append(e.EPCs, tag)
		}
		if g.Omitted > 0 {
			e.Detail = fmt.Sprintf("%d more tags did not fit in this event", g.Omitted)
		}
		rd.in.last = rd.in.store.Append(&e, appendDelta(nil, carriedDelta, g.Delta), time.Now())
		rd.counts.Events++
		rd.in.observe(&e, time.Since(g.At)-2*rd.CarryWindow)
		return true
	})
	rd.in.logOverflow()
}

// Reading implements [readers.Sink].
func (rd *reader) Reading(on bool) {
	rd.in.mu.Lock()
	defer rd.in.mu.Unlock()
	rd.reading = on
	rd.tellPresence()
	rd.in.config.Changed()
}

func (rd *reader) tellPresence() {
	state := presence.Paused
	if rd.reading {
		state = presence.Reading
	}
	rd.in.presence.SetReading(rd.Name, state, time.Now())
}

// Accepting implements [readers.Sink].
func (rd *reader) Accepting() bool { return rd.in.store.Accepting() }

// Memo implements [readers.Sink].
func (rd *reader) Memo() []byte {
	rd.in.mu.Lock()
	defer rd.in.mu.Unlock()
	return rd.memo
}

// Stored implements [readers.Sink].
func (rd *reader) Stored() (uint64, <-chan struct{}) { return rd.in.store.Stored() }

// Hurry implements [readers.Sink].
func (rd *reader) Hurry() {
	rd.in.mu.Lock()
	defer rd.in.mu.Unlock()
	rd.in.store.Hurry(rd.ticket)
}
