package rflysim

import (
	"encoding/binary"
	"slices"
	"time"
)

// The codes that several files need.
const (
	stop      = 0x12
	heartbeat = 0xBF
)

// The statuses (appendix).
const (
	ok            = 0x00
	badLength     = 0x10
	badCode       = 0x11
	powerTooHigh  = 0x13
	badFrequency  = 0x14
	badValue      = 0x15
	powerTooLow   = 0x16
	badBaud       = 0x1A
	noTag         = 0x40
	tagError      = 0x48
	tooMuchData   = 0x49
	badKillWord   = 0x4A
	overrun       = 0x52
	locked        = 0x53
	transmitterOn = 0x72
	badAntenna    = 0x77
)

const ports = 4

// settings is what can be saved. Its slices are replaced, never changed.
type settings struct {
	access   byte
	sequence []byte
	power    [ports][4]byte // read and write, in hundredths of a dBm
	region   byte
	hops     []byte
	gen2     [8]byte
	edges    [2]byte
	actions  [2][3][]byte
}

// bands has each region's edges in kHz (3.3.4).
var bands = [][2]int{
	{860000, 960000}, {840000, 845000}, {920000, 925000}, {865100, 867900}, {869000, 869850}, {865600, 867600}, {917000, 927000},
	{902000, 928000}, {910000, 914000}, {917300, 920300}, {920600, 923400}, {920750, 925250}, {865200, 866800},
}

func factory() settings {
	s := settings{access: 1, sequence: []byte{1}, gen2: [8]byte{0x04, 0x00, 0x20, 0x20}}
	for i := range s.power {
		s.power[i] = [4]byte{0x0B, 0xB8, 0x0B, 0xB8}
	}
	s.setRegion(7)
	return s
}

func (s *settings) setRegion(region byte) {
	s.region, s.hops = region, nil
	low, high := bands[region][0], bands[region][1]
	for i := range 4 {
		khz := low + (high-low)*(2*i+1)/8
		s.hops = append(s.hops, byte(khz>>16), byte(khz>>8), byte(khz))
	}
}

// sizes has the data bytes of the commands that have a fixed number of them.
var sizes = map[byte]int{
	stop: 2, 0x20: 3, 0x44: 1, 0x45: 8, 0x50: 4, 0x52: 4, 0x53: 2, 0x5F: 5, heartbeat: 3,
	0x70: 1, 0x71: 1, 0x72: 0, 0x73: 0, 0x74: 0, 0x75: 0, 0x81: 0, 0x83: 1, 0x84: 2, 0x90: 0, 0x91: 0,
}

// handle runs and answers a command, from the host or from a trigger.
func (d *Device) handle(code byte, data []byte) (status byte) {
	d.busy(d.quirks.Delay[code])
	onTags := code <= 0x08 || code == 0x11 || code >= 0xA1 && code <= 0xA4
	var answer []byte
	size, sized := sizes[code]
	switch refusal, refused := d.quirks.Refuse[code]; {
	case refused:
		status = refusal
	case slices.Contains(d.quirks.Pretend, code):
	case sized && len(data) != size:
		status = badLength
	case (onTags || code >= 0x41 && code <= 0x45) && (d.scan != nil || d.carrier), code == 0x20 && d.scan != nil:
		status = transmitterOn
	case onTags:
		return d.handleTags(code, data)
	case code >= 0x70 && code <= 0x9F:
		status, answer = d.get(code, data)
	case code >= 0x41 && code <= 0x45:
		if status = d.setRadio(code, data); status == ok {
			d.stats.Writes++
		}
	case code == heartbeat:
		d.heartbeat, d.beat, answer = [2]byte(data), time.Now(), ticks(time.Now())
	default:
		status = d.control(code, data)
	}
	d.say(code, status, answer)
	return status
}

func millis(data []byte) time.Duration {
	return time.Duration(binary.BigEndian.Uint16(data)) * time.Millisecond
}

func oneOrTwo(n byte) bool { return n == 1 || n == 2 }

func (d *Device) get(code byte, data []byte) (status byte, answer []byte) {
	s := &d.settings
	texts := []string{"RFly-SIM", "1.0", "1.0.5", "1.0", "1.0.0", "rfid-edge", "simulator"}
	switch {
	case code == 0x70 && int(data[0]) < len(texts):
		return ok, []byte(texts[data[0]])
	case code == 0x71 && data[0] == 1:
		return ok, []byte{1, s.access}
	case code == 0x71 && data[0] == 2:
		return ok, append([]byte{2}, s.sequence...)
	case code == 0x72:
		for i, power := range s.power {
			answer = append(append(answer, byte(i+1)), power[:]...)
		}
		return ok, answer
	case code == 0x73:
		return ok, s.hops
	case code == 0x74:
		return ok, []byte{s.region}
	case code == 0x75:
		return ok, s.gen2[:]
	case code == 0x81:
		return ok, []byte{0x0C, d.levels}
	case code == 0x83 && oneOrTwo(data[0]):
		return ok, []byte{s.edges[data[0]-1]}
	case code == 0x84 && oneOrTwo(data[0]) && data[1] >= 1 && data[1] <= 3:
		if action := s.actions[data[0]-1][data[1]-1]; action != nil {
			return ok, append([]byte{data[1]}, action...)
		}
		return ok, []byte{data[1], 0xFF, 0xFF}
	case code == 0x90:
		return ok, []byte{36}
	case code == 0x91:
		return ok, []byte(d.options.Serial)
	}
	if _, known := sizes[code]; known {
		return badValue, nil
	}
	return badCode, nil
}

func (d *Device) setRadio(code byte, data []byte) (status byte) {
	s := &d.settings
	switch code {
	case 0x41:
		switch {
		case len(data) < 2 || len(data) > 33 || data[0] == 1 && len(data) > 2:
			return badLength
		case slices.Min(data[1:]) < 1 || slices.Max(data[1:]) > ports:
			return badAntenna
		case data[0] == 1:
			s.access = data[1]
		default:
			s.sequence = data[1:]
		}
	case 0x42:
		return s.setPower(data)
	case 0x43:
		if len(data) == 0 || len(data)%3 != 0 {
			return badLength
		}
		for hop := range slices.Chunk(data, 3) {
			if khz := int(hop[0])<<16 | int(hop[1])<<8 | int(hop[2]); khz < bands[s.region][0] || khz > bands[s.region][1] {
				return badFrequency
			}
		}
		s.hops = data
	case 0x44:
		if int(data[0]) >= len(bands) {
			return badValue
		}
		s.setRegion(data[0])
	default:
		s.gen2 = [8]byte(data)
	}
	return ok
}

func (s *settings) setPower(data []byte) (status byte) {
	if len(data) == 0 || len(data)%5 != 0 {
		return badLength
	}
	power := s.power
	for row := range slices.Chunk(data, 5) {
		read, write := binary.BigEndian.Uint16(row[1:]), binary.BigEndian.Uint16(row[3:])
		switch {
		case row[0] < 1 || row[0] > ports:
			return badAntenna
		case max(read, write) > 3300:
			return powerTooHigh
		case min(read, write) < 500:
			return powerTooLow
		}
		power[row[0]-1] = [4]byte(row[1:])
	}
	s.power = power
	return ok
}

func (d *Device) control(code byte, data []byte) (status byte) {
	switch code {
	case stop:
		d.scan = nil
	case 0x20:
		if d.carrier = data[2] == 1 && millis(data) == 0; data[2] == 1 {
			d.busy(millis(data))
		}
	case 0x50:
		baud := int(binary.BigEndian.Uint32(data))
		if !slices.Contains([]int{9600, 19200, 38400, 57600, 115200, 230400, 460800, 921600}, baud) {
			return badBaud
		}
		d.baud = baud
	case 0x51:
		return d.setOutput(data)
	case 0x52:
		if data[0] == 0 && data[1] == 1 {
			d.stats.Beeps++
		}
	case 0x53:
		if !oneOrTwo(data[0]) || data[1] > 3 {
			return badValue
		}
		d.settings.edges[data[0]-1] = data[1]
	case 0x54:
		if len(data) < 4 || !oneOrTwo(data[0]) || data[1] < 1 || data[1] > 3 || checksum(data[2:]) != 0 {
			return badValue
		}
		d.settings.actions[data[0]-1][data[1]-1] = data[2:]
	case 0x5F:
		if string(data[:4]) != "SAVE" {
			return badValue
		}
		if data[4] == 0 {
			d.settings = factory()
		}
		d.saved = d.settings
		d.stats.Saves++
	default:
		return badCode
	}
	return ok
}

// setOutput shows a blinking output as steady.
func (d *Device) setOutput(data []byte) (status byte) {
	if len(data) != 4 && len(data) != 8 {
		return badLength
	}
	if !oneOrTwo(data[0]) {
		return badValue
	}
	port := data[0] - 1
	switch data[1] {
	case 0:
		d.levels &^= 1 << port
	case 1:
		d.levels |= 1 << port
	default:
		d.levels ^= 1 << port
	}
	d.pulses[port] = time.Time{}
	if pulse := millis(data[2:]); pulse > 0 {
		d.pulses[port] = time.Now().Add(pulse)
	}
	return ok
}
