package rules

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

// A driver ends a pulse itself, also after a lost link. This file ends what no driver
// knows of: an output that a rule holds on, and whatever a killed agent has left on.

const (
	setOutput    = "set_output"
	releaseEvery = 250 * time.Millisecond
)

// output is a port of a reader. Port 0 is its buzzer.
type output struct {
	reader string
	port   int
}

// switched is an output that may be on, and that nothing else will switch off.
type switched struct {
	holder *rule    // nil if it is to go off as soon as it can
	gates  []string // whose areas' occupancy the holder looks at
	undo   *rule    // is in a queue, or running
}

// switchesOn returns the output that an action switches on, and whether that stays so.
func switchesOn(a Action) (o output, on, held bool) {
	timed := a.Args.Has("duration")
	if a.Command == "beep" {
		return output{a.Reader, 0}, timed, false
	}
	return output{a.Reader, a.Args.Get("port").Int()}, a.Command == setOutput && a.Args.Get("on").Bool(), !timed
}

// Recover has each output that the rules switch on go off, once its reader is there. To write
// down which were on would delay each firing, and fail on a full disk. Only a beep ends a
// buzzer that was left on, so that is kept for an agent that did not stop cleanly.
func (e *Engine) Recover(killed bool) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, r := range e.rules {
		for _, a := range r.Do {
			if o, on, held := switchesOn(a); on && held && r.OccupancyAbove.Set && len(r.Readers) > 0 {
				e.outputs[o] = &switched{holder: r, gates: r.Readers} // the room may still be full
			} else if on && (o.port > 0 || killed) {
				e.outputs[o] = &switched{}
			}
		}
	}
	e.signal()
}

// noteOutput takes a command that has been tried. One that got no answer may have switched all the same.
func (e *Engine) noteOutput(r *rule, gate string, a Action, failure error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	switch o, on, held := switchesOn(a); {
	case on && held:
		e.outputs[o] = &switched{holder: r, gates: []string{gate}}
		e.signal()
	case failure == nil && (on || a.Command == setOutput):
		delete(e.outputs, o)
	case a.Command == setOutput && e.outputs[o] != nil:
		e.outputs[o] = &switched{} // a rule wanted it off, and its reader was not there
	}
}

// releaseOutputs queues a command for each output whose reason to be on is gone.
func (e *Engine) releaseOutputs() {
	e.mu.Lock()
	outputs, rules := maps.Clone(e.outputs), e.rules
	e.mu.Unlock()
	for o, s := range outputs {
		r := s.holder
		full := func(gate string) bool { return e.config.Occupancy(gate) > r.OccupancyAbove.Value }
		if r != nil && slices.Contains(rules, r) && (!r.OccupancyAbove.Set || slices.ContainsFunc(s.gates, full)) {
			continue
		}
		off := Action{o.reader, setOutput, wire.Object{wire.M("port", o.port), wire.M("on", false)}}
		if o.port == 0 {
			off = Action{o.reader, "beep", wire.Object{wire.M("duration", 100*time.Millisecond)}}
		}
		e.mu.Lock()
		if s.holder != nil {
			clear(s.holder.fired) // so that the next one in switches it on again at once
		}
		if e.outputs[o] == s && s.undo == nil {
			s.undo = &rule{Rule: Rule{Do: []Action{off}}}
			q := e.queue(o.reader)
			q.runs = append(q.runs, run{rule: s.undo})
		}
		e.mu.Unlock()
	}
}

// undo switches an output off, unless a rule has switched it since. It is tried again for as long as the reader is away.
func (e *Engine) undo(ctx context.Context, r *rule) {
	o, _, _ := switchesOn(r.Do[0])
	e.mu.Lock()
	s := e.outputs[o]
	due := s != nil && s.undo == r
	e.mu.Unlock()
	if !due {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, stale)
	defer cancel()
	refusal, _ := errors.AsType[*event.Error](e.config.Do(ctx, r.Do[0]))
	e.mu.Lock()
	defer e.mu.Unlock()
	if s.undo = nil; e.outputs[o] == s && (refusal == nil || slices.Contains([]event.Code{event.BadRequest, event.Unsupported, event.DeviceError}, refusal.Code)) {
		delete(e.outputs, o)
	}
}
