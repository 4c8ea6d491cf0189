package nrp

import "github.com/rfid-edge/rfid-edge/event"

// manualInputs is how many inputs the manual lists (4.2.11).
const manualInputs = 4

// decodeInput reads a trigger's start or stop notice (4.2.12).
func decodeInput(data []byte) (e event.Event, ok bool) {
	if len(data) < 2 {
		return e, false
	}
	e = event.Event{Type: event.Input, Port: int(data[0]) + 1, High: event.Some(data[1] != 0)}
	if len(data) >= 10 {
		e.DeviceTime = event.At(stampTime(data[2:]))
	}
	return e, true
}

// levels is the inputs as they were last reported, with input 1 in the lowest bit.
type levels struct {
	high  uint32
	known bool
}

func (l *levels) set(port int, high bool) {
	bit := uint32(1) << (port - 1)
	if l.high, l.known = l.high&^bit, true; high {
		l.high |= bit
	}
}

// changes reads an upload of all levels. Inputs are taken to have been low at
// first; if they still are, there is no telling which one fell.
func (l levels) changes(data []byte) (inputs []event.Event, ok bool) {
	if len(data) < 4 {
		return nil, false
	}
	high := be.Uint32(data)
	changed := high ^ l.high
	if !l.known && high == 0 {
		changed = 1<<manualInputs - 1
	}
	for bit := range 32 {
		if changed>>bit&1 != 0 {
			inputs = append(inputs, event.Event{Type: event.Input, Port: bit + 1, High: event.Some(high>>bit&1 != 0)})
		}
	}
	return inputs, true
}
