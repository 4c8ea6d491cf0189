package gatesim

import (
	"slices"
	"time"
)

// The statuses (6).
const (
	ok           = 0
	person       = 1
	alarmWithEPC = 2
	unknown      = 8
	wrongMode    = 9
	failed       = 15
)

// sizes has the data bytes of each command. That of q is its least.
var sizes = map[byte]int{
	'M': 1, 'C': 0, 'O': 1, 'B': 6, '@': 6, 'D': 0, 'F': 7, 'R': 0, 'G': 0, 'Z': 0, 'K': 2,
	'N': 1, 'L': 0, 's': 2, 'g': 0, 'q': 8, 'i': 0, 'j': 4, 'k': 0, 't': 0, 'u': 0,
}

func (d *Device) execute(command byte, data []byte) (status byte, answer []byte) {
	size, known := sizes[command]
	if command == 'q' && len(data) >= size {
		size += (int(data[7]) + 7) / 8
	}
	switch {
	case !known:
		return unknown, nil
	case len(data) != size, d.quirks.ModuleLost && (command == 'j' || command == 'k'):
		return failed, nil
	}
	switch command {
	case 'C':
		return d.poll(Inventory)
	case 'L':
		return d.poll(EAS)
	case '@':
		return d.clock(data)
	case 'O':
		d.relayEnd = time.Now().Add(time.Duration(data[0]) * 100 * time.Millisecond)
	case 'B':
		d.stats.Signals++
	case 'D':
		d.tags, d.messages, d.sent = nil, nil, nil
	case 'u':
		d.totalIn, d.totalOut, d.alarms = 0, 0, 0
	case 'M', 'N', 'K', 'F', 's', 'q', 'j':
		return d.set(command, data)
	default:
		return ok, d.get(command)
	}
	return ok, nil
}

func (d *Device) get(command byte) []byte {
	switch command {
	case 'R':
		return d.config[:]
	case 'G':
		return []byte{0x90, 0x01, 0x42}
	case 'Z':
		if d.quirks.ModuleLost {
			return []byte{0}
		}
		return []byte{0x80}
	case 'g':
		return d.eas[:]
	case 'i':
		return d.query
	case 'k':
		return d.radio[:]
	default:
		return d.counters()
	}
}

func (d *Device) set(command byte, data []byte) (status byte, answer []byte) {
	reads := data[0]&0x80 == 0
	switch {
	case command == 'M' && reads:
		return ok, []byte{byte(d.mode)}
	case command == 'N' && reads:
		return ok, []byte{d.reversed}
	case command == 'K' && data[0] != 1:
		return ok, nil
	case command == 'K' && data[1] == 0xFF, command == 'j' && data[0] > 30:
		return failed, nil
	}
	d.stats.Writes++
	switch command {
	case 'M':
		d.mode = Mode(data[0] & 1)
		answer = []byte{byte(d.mode)}
	case 'N':
		d.reversed = data[0] & 1
	case 'K':
		d.address = data[1]
	case 'F':
		d.config = [7]byte(data)
	case 's':
		d.eas = [2]byte(data)
	case 'q':
		d.query = slices.Clone(data)
	case 'j':
		d.radio = [4]byte(data)
	}
	return ok, answer
}

func (d *Device) clock(data []byte) (status byte, answer []byte) {
	if slices.Max(data) > 0 {
		t := time.Date(2000+int(data[0]), time.Month(data[1]), int(data[2]), int(data[3]), int(data[4]), int(data[5]), 0, time.UTC)
		if int(t.Month()) != int(data[1]) || t.Day() != int(data[2]) {
			return failed, nil
		}
		d.offset, d.noClock = time.Until(t), false
		d.stats.ClockSets++
	}
	return ok, d.dateStamp(d.now())
}
