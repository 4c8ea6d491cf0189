package deliver

import (
	"errors"

	"github.com/rfid-edge/rfid-edge/bridge/internal/record"
	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/publish"
)

// A receiver that objects to a message's content may have a fault with one event, or
// with all: a wrong signing secret can get the same answer. So a batch is halved until
// one event is left. That is given up only once the receiver has taken a later one,
// the witness, and still objects. Until then it waits, like any that is refused.
const triesToDoubt = 3

// retry is what is known about the message that failed last. The goroutine that
// takes the acks changes it, and each pipeline's feed works from a copy.
type retry struct {
	kind        kind
	first, last uint64 // the next try starts at first, and ends at last at the latest
	objections  int    // in a row, to a message that starts at first
	alone       bool   // it was one event
	witnessed   bool
	witnessTo   uint64 // the last event that has been tried as a witness
}

// end cuts a message as it was cut before, so that a receiver sees the same id again.
func (r retry) end(k kind, first, last uint64) uint64 {
	if r.kind == k && r.first == first {
		return min(r.last, last)
	}
	return last
}

// note takes a message that was not taken, and reports whether it is to be given up.
func (r *retry) note(m *message, answer error) (giveUp bool) {
	if r.kind != m.kind || r.first != m.first {
		*r = retry{kind: m.kind, first: m.first}
	}
	if r.last, r.alone = m.last, m.events == 1; !errors.Is(answer, publish.ErrObjected) {
		r.objections, r.witnessed = 0, false
		return false
	}
	if r.objections++; r.objections >= triesToDoubt {
		r.last = m.first + (m.last-m.first)/2
	}
	// A replayed event has been delivered once, and must not hold up the others.
	return r.alone && r.objections >= triesToDoubt && (r.witnessed || m.kind == replayed)
}

// witness returns one later event for each try at an event that the receiver objects
// to. A gap proves nothing, as some formats send none.
func (f *feed) witness(stored uint64) (message, bool, error) {
	r := &f.retry
	if !r.alone || r.objections < triesToDoubt || r.witnessed || r.first != f.live.at() {
		return message{}, false, nil
	}
	r.objections = 0
	return f.source(max(r.first, r.witnessTo)).find(stored, func(r record.Record) bool { return string(r.Type) != string(event.Gap) })
}
