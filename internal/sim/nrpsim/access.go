package nrpsim

import (
	"bytes"

	"github.com/rfid-edge/rfid-edge/internal/sim"
)

// bankOf maps an air protocol's number for a bank to the tag's.
func bankOf(standard Code, bank int) sim.Bank {
	if standard == uploadGen2 {
		return sim.Bank(bank)
	}
	if standard == uploadGB {
		bank >>= 4
	}
	return [...]sim.Bank{sim.TID, sim.EPC, sim.Reserved, sim.User}[bank&3]
}

// selects applies a selection. With none, any tag will do.
func selects(standard Code, selection []byte, tag *sim.Tag) bool {
	if len(selection) < 4 {
		return selection == nil
	}
	return tag.Matches(bankOf(standard, int(selection[0])), number(selection[1:3]), int(selection[3]), selection[4:])
}

// onTag runs an operation on the first tag that fits, and returns its result code.
func (d *Device) onTag(mask []byte, fits func(*sim.Tag) bool, lost byte, operate func(*sim.Tag) byte) []byte {
	antennas := d.antennasIn(mask)
	if len(antennas) == 0 {
		return []byte{1}
	}
	for _, spot := range d.options.Field.At(antennas...) {
		if fits(spot.Tag) {
			return []byte{operate(spot.Tag)}
		}
	}
	return []byte{lost}
}

// access runs a write, lock or kill of a Gen2, GB or GJB tag.
func (d *Device) access(code Code, p *params) []byte {
	standard := map[Code]Code{0x0210: uploadGen2, 0x0250: uploadGB, 0x0260: uploadGJB}[code&^0xF]
	// GB and GJB list two more results ahead of "tag lost".
	lost := byte(12)
	if standard == uploadGen2 {
		lost = 10
	}
	var extra map[byte][]byte
	var operate func(*sim.Tag) byte
	mask := p.take(4)
	switch code & 0xF {
	case 1:
		bank, word, data := bankOf(standard, p.number(1)), p.number(2), p.take(counted)
		operate = func(t *sim.Tag) byte { return outcome(t.Write(bank, word, data, extra[2]), 7, 6, 8) }
	case 2:
		area, lock := p.number(1), p.number(1)
		if standard != uploadGen2 {
			area, lock = int(bankOf(standard, area))+1, lock&1
		}
		operate = func(t *sim.Tag) byte { return outcome(t.SetLock(sim.Area(area), sim.Lock(lock), extra[2]), 7, 3, 8) }
	default:
		var password []byte
		if lost -= 3; standard == uploadGen2 {
			password = p.take(4)
		}
		operate = func(t *sim.Tag) byte { return outcome(t.Kill(append(password, extra[2]...)), 5, 5, 5) }
	}
	extra = p.tagged(map[byte]int{1: counted, 2: 4, 3: 1, 4: 1, 5: 1, 6: 1})
	if p.short {
		return nil
	}
	return d.onTag(mask, func(t *sim.Tag) bool { return selects(standard, extra[1], t) }, lost, operate)
}

// cell is a place in a tag that [sim.Tag] does not model.
type cell struct {
	tag     *sim.Tag
	code    Code
	address int
}

func (d *Device) access6B(code Code, p *params) []byte {
	mask, id, address := p.take(4), p.take(8), p.number(1)
	fits := func(t *sim.Tag) bool { return bytes.Equal(uid(t), id) }
	lock := func(t *sim.Tag, address int) cell { return cell{t, 0x0242, address} }
	switch code {
	case 0x0241:
		data := p.take(counted)
		return d.onTag(mask, fits, 3, func(t *sim.Tag) byte {
			user := t.Memory(sim.User)
			if address+len(data) > len(user) {
				return 2
			}
			for i := range data {
				if d.files.cells[lock(t, address+i)] != nil {
					return 3
				}
			}
			copy(user[address:], data)
			return outcome(t.Write(sim.User, 0, user, nil), 3, 3, 3)
		})
	case 0x0242:
		return d.onTag(mask, fits, 1, func(t *sim.Tag) byte { d.files.cells[lock(t, address)] = []byte{1}; return 0 })
	}
	var state []byte
	result := d.onTag(mask, fits, 1, func(t *sim.Tag) byte {
		state = []byte{0x01, byte(len(d.files.cells[lock(t, address)]))}
		return 0
	})
	return append(result, state...)
}

// accessWord runs the QT and super read and write commands, which each read or write one word.
func (d *Device) accessWord(code Code, p *params) []byte {
	mask, writes := p.take(4), p.number(1) == 1
	var selection, word, found []byte
	address, lost := 0, byte(8)
	if code == 0x0214 {
		extra := p.tagged(map[byte]int{1: counted, 2: 4, 3: 2})
		selection, word = extra[1], extra[3]
	} else {
		address, lost = p.number(2), 2
		p.take(2)
		word = p.tagged(map[byte]int{1: 2})[1]
	}
	result := d.onTag(mask, func(t *sim.Tag) bool { return selects(uploadGen2, selection, t) }, lost, func(t *sim.Tag) byte {
		if writes {
			d.files.cells[cell{t, code, address}] = word
		} else {
			found = be.AppendUint16([]byte{0x01}, uint16(number(d.files.cells[cell{t, code, address}])))
		}
		return 0
	})
	return append(result, found...)
}
