package a0sim

import (
	"bytes"
	"maps"
	"slices"
)

// settings is what a reader can keep in flash.
type settings struct {
	address byte
	port    int // from 0, within the group
	power   []byte
	region  []byte
	plain   map[byte][]byte // by the code that reads them
	filters map[byte][]byte // Select filters by id, as they were given
}

func (s settings) clone() settings {
	s.plain, s.filters = maps.Clone(s.plain), maps.Clone(s.filters)
	return s
}

// plainSetting is a setting that is stored and read back as it is.
type plainSetting struct {
	set, get byte
	saved    bool // it goes to flash at once
	factory  []byte
}

const getProfile, getGroup, getFastTID, getSelect, getGen2 = 0x6A, 0x6D, 0x8E, 0x8E, 0x5A

var plainSettings = map[string][]plainSetting{
	Draft: {{0x69, getProfile, true, []byte{0xD1}}},
	UCchip: {
		{0x69, getProfile, true, []byte{0xD1}},
		{0x5B, getGen2, false, []byte{0, 0}},
		{0x4E, 0x4F, false, []byte{0, 0, 0}},
		{0x8D, getSelect, false, []byte{0, 0x01, 0, 0, 0, 32, 8, 0, 0}},
	},
	R2000: {
		{0x69, getProfile, true, []byte{0xD1}},
		{0x62, 0x63, true, []byte{3}},
		{0x67, 0x68, true, bytes.Repeat([]byte{0xFF}, 12)},
		{0x6C, getGroup, false, []byte{0}},
		{0x7A, 0, true, []byte{0}},
		{0x7C, 0x7D, false, []byte{0}},
		{0x8C, getFastTID, false, []byte{0}},
		{0x8D, getFastTID, true, []byte{0}},
	},
}

func factorySettings(o Options) settings {
	s := settings{
		address: byte(o.Address), region: []byte{1, 7, 59}, plain: map[byte][]byte{}, filters: map[byte][]byte{},
		power: bytes.Repeat([]byte{byte(min(30, o.MaxPower))}, min(o.Ports, 8)),
	}
	for _, p := range plainSettings[o.Dialect] {
		s.plain[p.get] = p.factory
	}
	return s
}

// save applies a change to RAM and to flash.
func (d *Device) save(change func(*settings)) {
	change(&d.ram)
	change(&d.flash)
	d.flashWrites++
}

// keep applies a change that a ucchip reader holds in RAM, and the others save.
func (d *Device) keep(change func(*settings)) {
	if d.is(UCchip) {
		change(&d.ram)
	} else {
		d.save(change)
	}
}

func (d *Device) settingHandler(code byte) func(Request) {
	status := func(apply func(data []byte) byte) func(Request) {
		return func(r Request) { d.send(code, apply(r.Data)) }
	}
	reply := func(data ...byte) func(Request) { return func(Request) { d.send(code, data...) } }
	switch {
	case code == 0x70:
		return d.reset
	case code == 0x71:
		return d.setBaud
	case code == 0x72:
		return reply(map[string][]byte{Draft: {1, 0}, UCchip: {2, 4, 8}, R2000: {8, 2}}[d.options.Dialect]...)
	case code == 0x73:
		return status(d.setAddress)
	case code == 0x74:
		return status(d.setAntenna)
	case code == 0x75:
		return reply(byte(d.ram.port + d.firstPort()))
	case code == 0x66, code == 0x76, d.is(UCchip) && (code == 0x5E || code == 0x5F):
		return status(func(data []byte) byte { return d.setPower(code, data) })
	case code == 0x77 && d.is(UCchip), code == 0x97 && d.is(R2000) && d.options.Ports >= 8:
		return reply(d.powers(8)...)
	case code == 0x77:
		return reply(d.powers(4)...)
	case code == 0x78:
		return status(d.setRegion)
	case code == 0x79:
		return reply(d.ram.region...)
	case code == 0x7B:
		return reply(1, 36)
	case code == 0x60 && d.is(R2000):
		levels := map[bool]byte{true: 1}
		return reply(levels[d.inputs[0]], levels[d.inputs[1]])
	case code == 0x61 && d.is(R2000):
		return status(d.setOutput)
	case code == 0x7E && d.is(R2000):
		if d.portStatus(d.workAntenna()) != ok {
			return reply(1)
		}
		return reply(18)
	case code == 0x3E && d.is(UCchip):
		return status(func(data []byte) byte { d.carrier = bytes.Equal(data, []byte{1}); return ok })
	case code == 0x3F && d.is(UCchip):
		return reply(map[bool]byte{true: 1}[d.carrier])
	case code == 0x4A && d.is(UCchip):
		return status(func([]byte) byte { d.flash = d.ram.clone(); d.flashWrites++; return ok })
	case code == 0x4B && d.is(UCchip):
		return d.factoryReset
	case code == 0x51 && d.is(UCchip):
		return status(func(data []byte) byte { d.multiTag = !bytes.Equal(data, []byte{0}); return ok })
	}
	return d.plainHandler(code)
}

func (d *Device) plainHandler(code byte) func(Request) {
	for _, p := range plainSettings[d.options.Dialect] {
		switch {
		case code == p.set:
			return func(r Request) { d.setPlain(p, r.Data) }
		case code == p.get && code != 0:
			return func(Request) { d.send(code, d.ram.plain[code]...) }
		}
	}
	return nil
}

func (d *Device) setPlain(p plainSetting, data []byte) {
	valid := len(data) == len(p.factory)
	switch {
	case p.get == getSelect && d.is(UCchip):
		valid = len(data) >= 8 && len(data) == 8+(int(data[6])+7)/8
	case p.get == getGroup:
		valid = valid && int(data[0]) <= (d.options.Ports-1)/8
	case p.get == getProfile:
		valid = valid && (data[0]&^3 == 0xD0 || d.is(UCchip) && data[0] >= 0xD0 && data[0] <= 0xDC)
	}
	if !valid {
		d.send(p.set, badParameter)
		return
	}
	if d.ram.plain[p.get] = data; p.saved {
		d.save(func(s *settings) { s.plain[p.get] = data })
	}
	if d.send(p.set, ok); p.get == getProfile {
		d.boot()
	}
}

// reset is confirmed only as the draft has it: shipped readers just restart.
func (d *Device) reset(r Request) {
	if d.is(Draft) {
		d.send(r.Code, ok)
	}
	d.boot()
}

func (d *Device) factoryReset(r Request) {
	d.send(r.Code, ok)
	d.flash = factorySettings(d.options)
	d.flash.address = 0
	d.flashWrites++
	d.boot()
}

func (d *Device) setBaud(r Request) {
	rates := map[string][]byte{Draft: {4}, UCchip: {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13}, R2000: {1, 2, 3, 4}}[d.options.Dialect]
	if len(r.Data) != 1 || !slices.Contains(rates, r.Data[0]) {
		d.send(r.Code, badBaud)
		return
	}
	d.send(r.Code, ok)
	d.flashWrites++
	d.boot()
}

func (d *Device) setAddress(data []byte) byte {
	if len(data) != 1 || data[0] == 0xFF {
		return badParameter
	}
	d.save(func(s *settings) { s.address = data[0] })
	return ok
}

// firstPort is the number of the first antenna in commands 0x74 and 0x75.
func (d *Device) firstPort() int {
	if d.is(UCchip) {
		return 1
	}
	return 0
}

func (d *Device) setAntenna(data []byte) byte {
	if len(data) != 1 {
		return badParameter
	}
	port := int(data[0]) - d.firstPort()
	if port < 0 || port >= d.options.Ports || port >= 8 && d.is(R2000) {
		return badAntenna
	}
	d.ram.port = port
	return ok
}

// antennaAt returns the number, from 1, of a port of the selected group.
func (d *Device) antennaAt(port int) int {
	if d.is(R2000) {
		port += 8 * int(d.ram.plain[getGroup][0])
	}
	return port + 1
}

func (d *Device) workAntenna() int { return d.antennaAt(d.ram.port) }

func (d *Device) portStatus(antenna int) byte {
	switch {
	case antenna < 1 || antenna > d.options.Ports:
		return badAntenna
	case slices.Contains(d.quirks.Missing, antenna):
		return noAntenna
	}
	return ok
}

// powers gives one value if the first ports all have it.
func (d *Device) powers(ports int) []byte {
	powers := d.ram.power[:min(ports, len(d.ram.power))]
	if slices.Min(powers) == slices.Max(powers) {
		return powers[:1]
	}
	return powers
}

func (d *Device) setPower(code byte, data []byte) byte {
	ports := len(d.ram.power)
	forAll := len(data) == 1 && (code == 0x66 || code == 0x76)
	forEach := len(data) == ports && (code == 0x76 && d.is(R2000) || code == 0x5F && ports == 4 || code == 0x5E && ports == 8)
	switch {
	case !forAll && !forEach:
		return badParameter
	case slices.Max(data) > 33, code == 0x66 && d.is(Draft) && data[0] < 20:
		return badPower
	case int(slices.Max(data)) > d.options.MaxPower:
		return powerFailed
	}
	power := bytes.Repeat(data, ports/len(data))
	if d.ram.power = power; code != 0x66 {
		d.keep(func(s *settings) { s.power = power })
	}
	return ok
}

func (d *Device) setRegion(data []byte) byte {
	switch {
	case len(data) < 3:
		return badParameter
	case data[0] < 1 || data[0] > 4:
		return badRegion
	case data[0] == 4 && (len(data) != 6+d.firstPort() || data[len(data)-4] == 0):
		return badParameter
	case data[0] < 4 && (len(data) != 3 || data[1] > data[2] || data[2] > 59):
		return badRange
	}
	d.keep(func(s *settings) { s.region = data })
	return ok
}

func (d *Device) setOutput(data []byte) byte {
	if len(data) != 2 || data[0] < 3 || data[0] > 4 {
		return badParameter
	}
	d.outputs[data[0]-3] = data[1] != 0
	return ok
}

// nextChannel hops, and returns the channel's index and frequency.
func (d *Device) nextChannel() (index, khz int) {
	d.hop = (d.hop + 7) % 10_007
	r := d.ram.region
	if r[0] == 4 {
		end := len(r) - 4
		spacing := number(r[1:end])
		if !d.is(UCchip) {
			spacing *= 10
		}
		index = d.hop % int(r[end])
		return index & 63, number(r[end+1:]) + index*spacing
	}
	if index = int(r[1]) + d.hop%int(r[2]-r[1]+1); index < 7 {
		return index, 865_000 + 500*index
	}
	return index, 898_500 + 500*index
}

// number reads a big-endian number, and caps it to fit any int.
func number(data []byte) int {
	var n int64
	for _, b := range data {
		n = n<<8 | int64(b)
	}
	return int(min(n, 1<<28))
}

func digits(n, size int) []byte {
	data := make([]byte, size)
	for i := range data {
		data[size-1-i] = byte(n >> (8 * i))
	}
	return data
}
