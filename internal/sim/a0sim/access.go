package a0sim

import (
	"bytes"
	"errors"
	"maps"
	"slices"

	"github.com/rfid-edge/rfid-edge/internal/sim"
)

// maxData is the most that a frame's length byte leaves for data.
const maxData = 252

func (d *Device) accessHandler(code byte) func(Request) {
	switch {
	case code == 0x81:
		return d.read
	case code == 0x82, code == 0x94 && !d.is(UCchip):
		return d.write
	case code == 0x83:
		return d.lock
	case code == 0x84:
		return d.kill
	case code == 0x85:
		return d.setMatch
	case code == 0x86:
		return d.getMatch
	case code == 0x98 && !d.is(UCchip):
		return d.selectFilter
	}
	return nil
}

// answering returns the tags at an antenna that the match and the filters let through.
func (d *Device) answering(antenna int) []sim.Spot {
	return slices.DeleteFunc(d.options.Field.At(antenna), func(s sim.Spot) bool {
		return !bytes.HasPrefix(s.EPC(), d.match) || !d.selected(s.Tag)
	})
}

// selected takes Select actions 0 to 3 to pick the tags that match, and the rest to pick the others.
func (d *Device) selected(tag *sim.Tag) bool {
	if d.is(UCchip) {
		f := d.ram.plain[getSelect]
		return f[0] == 0 || tag.Matches(sim.Bank(f[1]&3), number(f[2:6]), int(f[6]), f[8:]) == (f[1]>>2&7 < 4)
	}
	for _, f := range d.ram.filters {
		if tag.Matches(sim.Bank(f[3]), int(f[4]), int(f[5]), f[6:]) != (f[2] < 4) {
			return false
		}
	}
	return true
}

func (d *Device) selectFilter(r Request) {
	data, tail := r.Data, 0
	if d.is(R2000) {
		tail = 1 // truncate
	}
	switch {
	case bytes.Equal(data, []byte{0x20}):
		for _, id := range slices.Sorted(maps.Keys(d.ram.filters)) {
			d.send(r.Code, d.ram.filters[id]...)
		}
		if len(d.ram.filters) == 0 {
			d.send(r.Code, ok)
		}
	case len(data) == 1 && data[0] <= 8:
		delete(d.ram.filters, data[0])
		d.send(r.Code, ok)
	case len(data) < 6 || data[0] < 1 || data[0] > 8 || len(data) != 6+(int(data[5])+7)/8+tail:
		d.send(r.Code, badParameter)
	case d.is(Draft):
		d.ram.filters[data[0]] = data
		d.send(r.Code, data...)
	default:
		d.ram.filters[data[0]] = data
		d.send(r.Code, ok)
	}
}

func (d *Device) setMatch(r Request) {
	switch data := r.Data; {
	case len(data) > 0 && data[0] == 1:
		d.match = nil
	case len(data) > 2 && data[0] == 0 && int(data[1]) == len(data)-2 && data[1] <= 62:
		d.match = data[2:]
	default:
		d.send(r.Code, badMatch)
		return
	}
	d.send(r.Code, ok)
}

func (d *Device) getMatch(r Request) {
	if d.match == nil {
		d.send(r.Code, 1)
	} else {
		d.send(r.Code, append([]byte{0, byte(len(d.match))}, d.match...)...)
	}
}

// span reads a word address and count, and returns what follows them.
func (d *Device) span(data []byte) (word, words int, rest []byte, valid bool) {
	addressSize, countSize := 1, 1
	if d.is(UCchip) {
		addressSize, countSize = 4, 2
	}
	if len(data) < addressSize+countSize {
		return 0, 0, nil, false
	}
	return number(data[:addressSize]), number(data[addressSize:][:countSize]), data[addressSize+countSize:], true
}

// reachable returns every tag that an access command acts on. If there is none it has answered.
func (d *Device) reachable(code byte) []sim.Spot {
	if d.run != nil {
		return nil // not heard during an inventory
	}
	d.buffer = nil
	if status := d.portStatus(d.workAntenna()); status != ok {
		d.send(code, status)
		return nil
	}
	spots := d.answering(d.workAntenna())
	if len(spots) == 0 || d.quirks.NeedsSingleTag && d.multiTag {
		d.send(code, noTag)
		return nil
	}
	return spots
}

// sendTags sends a frame per tag, with their count in front and the antenna behind.
func (d *Device) sendTags(code byte, bodies [][]byte) {
	antenna := byte(d.workAntenna())
	if !d.is(UCchip) {
		channel, _ := d.nextChannel()
		antenna = packed(channel, d.workAntenna())
	}
	for _, body := range bodies {
		d.send(code, slices.Concat(digits(len(bodies), 2), body, []byte{antenna, 1})...)
	}
}

func (d *Device) read(r Request) {
	word, words, password, valid := d.span(r.Data[min(1, len(r.Data)):])
	if !valid || len(password) != 4 && (len(password) != 0 || !d.is(R2000)) {
		d.send(r.Code, badParameter)
		return
	}
	var bodies [][]byte
	var failure byte
	for _, spot := range d.reachable(r.Code) {
		data, err := spot.Read(sim.Bank(r.Data[0]), word, words, password)
		tag := append(identity(spot.Tag), data...)
		switch {
		case err != nil:
			failure = statusOf(err, readFailed)
		case len(tag)+7 > maxData:
			failure = tooManyWords
		default:
			bodies = append(bodies, slices.Concat([]byte{byte(len(tag))}, tag, digits(len(data), 1+d.firstPort())))
		}
	}
	if d.sendTags(r.Code, bodies); len(bodies) == 0 && failure != 0 {
		d.send(r.Code, failure)
	}
}

func statusOf(err error, failure byte) byte {
	switch {
	case err == nil:
		return ok
	case errors.Is(err, sim.ErrPassword) && failure != killFailed:
		return badPassword
	}
	return failure
}

// change does something to every tag that answers. A ucchip reader starts each
// record with lead in place of their count, and ends it with the antenna.
func (d *Device) change(code, failure byte, lead int, act func(*sim.Tag) error) {
	var bodies [][]byte
	for _, spot := range d.reachable(code) {
		tag := identity(spot.Tag)
		bodies = append(bodies, slices.Concat([]byte{byte(len(tag))}, tag, []byte{statusOf(act(spot.Tag), failure)}))
	}
	if !d.is(UCchip) {
		d.sendTags(code, bodies)
		return
	}
	for _, body := range bodies {
		d.send(code, slices.Concat(digits(lead, 2), body, []byte{byte(d.workAntenna())})...)
	}
}

func (d *Device) write(r Request) {
	word, words, data, valid := d.span(r.Data[min(5, len(r.Data)):])
	if !valid || len(data) != 2*words {
		d.send(r.Code, badParameter)
		return
	}
	d.change(r.Code, writeFailed, words, func(tag *sim.Tag) error { return tag.Write(sim.Bank(r.Data[4]), word, data, r.Data[:4]) })
}

func (d *Device) lock(r Request) {
	if len(r.Data) != 6 || r.Data[4] < 1 || r.Data[4] > 5 || r.Data[5] > 3 {
		d.send(r.Code, badParameter)
		return
	}
	area := [...]sim.Area{1: sim.UserArea, sim.TIDArea, sim.EPCArea, sim.AccessPassword, sim.KillPassword}[r.Data[4]]
	d.change(r.Code, lockFailed, 0x0100, func(tag *sim.Tag) error { return tag.SetLock(area, sim.Lock(r.Data[5]), r.Data[:4]) })
}

func (d *Device) kill(r Request) {
	if len(r.Data) != 4 {
		d.send(r.Code, badParameter)
		return
	}
	d.change(r.Code, killFailed, 0x0100, func(tag *sim.Tag) error { return tag.Kill(r.Data) })
}
