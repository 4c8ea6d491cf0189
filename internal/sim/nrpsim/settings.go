package nrpsim

import (
	"bytes"
	"slices"

	"github.com/rfid-edge/rfid-edge/internal/sim"
)

// The settings that change how the simulator behaves, by their setters.
const (
	setEthernet     Code = 0x0104
	setTCPMode      Code = 0x0107
	setRS485        Code = 0x0115
	setResume       Code = 0x0117
	statistics      Code = 0x012F
	setBand         Code = 0x0203
	setUploadFilter Code = 0x0209
	notices         Code = 0x020F
)

// slot is one stored value. An id of 0 means that it travels in its place, with no id.
type slot struct {
	setID, getID byte
	size         int
	initial      []byte
	writeOnly    bool
}

func plain(initial ...byte) slot { return slot{size: len(initial), initial: initial} }

// option has an id when it is set, and none when it is read.
func option(id byte, initial ...byte) slot {
	return slot{setID: id, size: len(initial), initial: initial}
}

// named has an id both ways.
func named(id byte, initial ...byte) slot {
	return slot{setID: id, getID: id, size: len(initial), initial: initial}
}

func unread(id byte, size int) slot { return slot{setID: id, size: size, writeOnly: true} }

// setting is a getter and its setter's values. If both have one code, a first byte tells them apart.
type setting struct {
	get   Code
	slots []slot
}

func network(last byte, more ...slot) []slot {
	return append([]slot{
		plain(1), option(1, 192, 168, 1, last), option(2, 255, 255, 255, 0), option(3, 192, 168, 1, 1),
		option(4, 0, 0, 0, 0), option(5, 0, 0, 0, 0),
	}, more...)
}

var settings = map[Code]setting{
	0x0102:      {0x0103, []slot{plain(2)}},
	setEthernet: {0x0105, network(168)},
	setTCPMode:  {0x0108, []slot{plain(0), option(1, 0x1F, 0xE0), option(2, 192, 168, 1, 2), option(3, 0x1F, 0xE0)}},
	0x010D:      {0x010E, []slot{plain(0), plain(0), plain(0), named(1, 0, 100), named(2, 0x03, 0xE8)}},
	setRS485:    {0x0116, []slot{plain(1), option(1, 2)}},
	setResume:   {0x0118, []slot{plain(0)}},
	0x011E:      {0, []slot{plain(0)}},
	0x0123:      {0x0124, []slot{plain(1), plain(0, 1)}},
	0x0125:      {0x0126, []slot{plain(0), plain(0)}},
	0x0127:      {0x0128, []slot{plain(0), option(1, 0, 0, 0, 0), option(2, 0x1F, 0xE0), option(3, 0, 100)}},
	0x0129:      {0x012A, []slot{plain(0), plain(0, 5), plain(0), plain(0, 5), plain(0), named(1), named(2), named(3)}},
	0x012B:      {0x012B, []slot{named(1, 0), named(2, 0), named(3), named(4)}},
	statistics:  {statistics, []slot{named(1, 0), named(2, 0), named(3, 0, 0, 0x03, 0xE8)}},
	0x0133:      {0x0134, []slot{plain(), unread(1, counted), unread(2, 1), unread(3, 1)}},
	0x0135:      {0x0136, network(169, unread(6, 4))},
	0x0137:      {0x0138, []slot{plain(0)}},
	0x013F:      {0x0140, []slot{plain(0), plain(0), plain(0, 0), plain(), plain(), named(1), named(2)}},

	setBand:         {0x0204, []slot{plain(3), unread(1, 1)}},
	0x0205:          {0x0206, []slot{plain(1), option(1), unread(2, 1), unread(0xFE, 1)}},
	setUploadFilter: {0x020A, []slot{option(1, 0, 0), option(2, 0)}},
	0x020B:          {0x020C, []slot{option(1, 255), option(2, 4), option(3, 0), option(4, 2)}},
	0x020D:          {0x020E, []slot{plain(0), option(1, 0, 10), {setID: 2, getID: 1, size: 2, initial: []byte{0, 100}}}},
	notices:         {notices, []slot{named(1, 1), named(2, 1), named(3, 1)}},
	0x021C:          {0x021D, []slot{plain(0), option(1, 0, 10), option(2, 0, 100)}},
	0x02E0:          {0x02E1, []slot{named(1, 0, 0), named(2, 0, 0)}},
	0x02E2:          {0x02E3, []slot{option(1, 0x4D), option(2, 0x43), option(3, 0), option(4, 0)}},
	0x02E4:          {0x02E5, []slot{option(1, 0x45), option(2, 0x43), option(3, 0)}},
	0x0513:          {0x0514, []slot{plain(0, 0)}},
}

var triggerSlots = []slot{plain(0), plain(), plain(0), option(1, 0, 0), option(2, 0)}

// radio is the settings that are kept by antenna.
type radio struct {
	power [2][]byte // for reading and for writing
	hubs  []byte    // two bytes each
}

// files is what the reader holds besides its settings.
type files struct {
	whitelist, incoming []byte
	scanned             bool
	cells               map[cell][]byte
}

func initialValues(slots []slot) [][]byte {
	values := make([][]byte, len(slots))
	for i, s := range slots {
		values[i] = s.initial
	}
	return values
}

func (d *Device) resetSettings() {
	d.settings = map[Code][][]byte{}
	for code, s := range settings {
		d.settings[code] = initialValues(s.slots)
	}
	if server := d.options.Server; server.Addr().Is4() {
		d.settings[setEthernet][1] = server.Addr().AsSlice()
		d.settings[setTCPMode][1] = be.AppendUint16(nil, server.Port())
	}
	d.settings[setRS485][0] = []byte{byte(d.address.Or(1))}
	for i := range d.pins.triggers {
		d.pins.triggers[i] = initialValues(triggerSlots)
	}
	d.resetRadio()
	if d.files.cells == nil {
		d.files.cells = map[cell][]byte{}
	}
}

func (d *Device) resetRadio() {
	power := bytes.Repeat([]byte{30}, d.options.Antennas)
	d.radio = radio{[2][]byte{power, slices.Clone(power)}, make([]byte, 2*d.options.Antennas)}
}

// written returns the values as a setter's parameters change them.
func written(slots []slot, values [][]byte, p *params) [][]byte {
	values = slices.Clone(values)
	sizes := map[byte]int{}
	for i, s := range slots {
		if s.setID == 0 {
			values[i] = p.take(s.size)
		} else {
			sizes[s.setID] = s.size
		}
	}
	for id, value := range p.tagged(sizes) {
		values[slices.IndexFunc(slots, func(s slot) bool { return s.setID == id })] = value
	}
	return values
}

func appendValues(dst []byte, slots []slot, values [][]byte) []byte {
	for i, s := range slots {
		if s.writeOnly || s.getID != 0 && len(values[i]) == 0 {
			continue
		}
		if s.getID != 0 {
			dst = append(dst, s.getID)
		}
		if s.size == counted {
			dst = appendCounted(dst, values[i])
		} else {
			dst = append(dst, values[i]...)
		}
	}
	return dst
}

// runSetting returns nil if the code is no setting's.
func (d *Device) runSetting(code Code, p *params) []byte {
	s, isSetter := settings[code]
	if !isSetter {
		for setter, s := range settings {
			if s.get == code && code != 0 {
				return appendValues(nil, s.slots, d.settings[setter])
			}
		}
		return nil
	}
	if s.get == code && p.number(1) == 0 {
		return appendValues([]byte{0}, s.slots, d.settings[code])
	}
	values := written(s.slots, d.settings[code], p)
	if p.short || code == setBand && int(values[0][0]) >= len(firstKHz) {
		return []byte{1}
	}
	d.settings[code] = values
	d.counts.Flash++
	if code == setRS485 && d.address.Set {
		d.address.Value = int(values[0][0])
	}
	return []byte{0}
}

// maxPower is in dBm.
const maxPower = 33

func (d *Device) setPower(p *params) byte {
	asked, use := map[int]byte{}, 0
	for len(p.rest) > 0 {
		switch id, value := p.number(1), p.number(1); {
		case id == 0xFE:
			use = value
		case id == 0xFF:
		case id < 1 || id > d.options.Antennas:
			return 1
		case value > maxPower:
			return 2
		default:
			asked[id] = byte(value)
		}
	}
	for i, power := range d.radio.power {
		for antenna, dbm := range asked {
			if use == 0 || use == i+1 {
				power[antenna-1] = dbm
			}
		}
	}
	d.counts.Flash++
	return 0
}

func (d *Device) setHubs(p *params) byte {
	for len(p.rest) > 0 {
		antenna, ports := p.number(1), p.take(2)
		if antenna < 1 || antenna > d.options.Antennas {
			return 1
		}
		copy(d.radio.hubs[2*(antenna-1):], ports)
	}
	d.counts.Flash++
	return 0
}

// numbered puts an id, from 1, before each value.
func numbered(values []byte, size int) (data []byte) {
	for i := range len(values) / size {
		data = append(append(data, byte(i+1)), values[i*size:][:size]...)
	}
	return data
}

// Field returns the tags in front of the reader.
func (d *Device) Field() *sim.Field { return d.options.Field }
