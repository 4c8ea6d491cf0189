package nrpsim

import "time"

// Level is a pin's level.
type Level byte

// The levels.
const (
	Low Level = iota
	High
)

type pins struct {
	inputs, outputs [32]byte
	triggers        [4][][]byte // the values of triggerSlots
}

// Output returns the level of an output, from 1.
func (d *Device) Output(port int) Level {
	d.mu.Lock()
	defer d.unlock()
	return Level(d.pins.outputs[port-1])
}

// SetInput drives an input, from 1 to 4. The host hears of it only through a trigger (4.2.12).
// A trigger's delayed stop is not modelled.
func (d *Device) SetInput(port int, level Level) {
	d.mu.Lock()
	defer d.unlock()
	if d.pins.inputs[port-1] == byte(level) {
		return
	}
	d.pins.inputs[port-1] = byte(level)
	trigger := d.pins.triggers[port-1]
	start, command, stop, always := trigger[0][0], trigger[1], trigger[2][0], trigger[4][0]
	met := func(condition byte) bool {
		return condition == 5 || level == Low && (condition == 1 || condition == 4) || level == High && (condition == 2 || condition == 3)
	}
	notice := appendStamp([]byte{byte(port - 1), byte(level)}, time.Now().Add(d.offset))
	switch {
	case met(start):
		d.upload(0x0100, notice...)
		if len(command) > 6 && d.read == nil && isRead(Code(be.Uint16(command[2:]))) {
			d.startRead(Code(be.Uint16(command[2:])), &params{rest: command[6:]})
		}
	case start != 0 && met(stop):
		d.upload(0x0101, notice...)
		d.endRead(endStopped)
	case start != 0 && stop == 0 && always == 1:
		d.upload(0x0101, notice...)
	}
}

func (d *Device) setOutputs(p *params) byte {
	for len(p.rest) > 0 {
		port, level := p.number(1), p.take(1)[0]
		if port < 1 || port > d.options.Ports {
			return 1
		}
		d.pins.outputs[port-1] = level
	}
	return 0
}

func (d *Device) runTrigger(code Code, p *params) []byte {
	port := p.number(1)
	if port >= len(d.pins.triggers) {
		return []byte{1}
	}
	if code == 0x010C {
		return appendValues(nil, triggerSlots, d.pins.triggers[port])
	}
	d.pins.triggers[port] = written(triggerSlots, d.pins.triggers[port], p)
	d.counts.Flash++
	return []byte{0}
}
