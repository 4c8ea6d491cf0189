package rflysim

import (
	"encoding/binary"
	"errors"
	"slices"
	"time"

	"github.com/rfid-edge/rfid-edge/internal/sim"
)

const maxAnswer = 248

// job is a command on tags, taken apart.
type job struct {
	code     byte
	timeout  time.Duration
	password []byte
	filter   []byte // bank, bit address, bits and mask; empty for any tag
	rest     []byte // a place and data, or a lock word
}

// scan is a continuous inventory.
type scan struct {
	job
	began, round, spoke time.Time
}

// parse finds the optional selection by which reading makes the lengths add up.
func parse(code byte, data []byte) (j job, valid bool) {
	head := 6
	if code == 0x01 || code == 0x02 || code == 0x11 {
		head = 2
	}
	if len(data) < head {
		return j, false
	}
	j, data = job{code: code, timeout: millis(data), password: data[2:head]}, data[head:]
	fits := func(rest []byte) bool {
		switch code {
		case 0x03, 0x07, 0xA3, 0xA4:
			return len(rest) > 6 && len(rest) == 6+2*int(rest[5])
		case 0x04, 0x08, 0xA1, 0xA2:
			return len(rest) == 6
		case 0x05:
			return len(rest) == 3
		}
		return len(rest) == 0
	}
	if len(data) >= 6 && !fits(data) {
		end := min(6+(int(data[5])+7)/8, len(data))
		j.filter, data = data[:end], data[end:]
	}
	j.rest = data
	return j, code != 0 && fits(data)
}

func address(b []byte) int { return int(min(binary.BigEndian.Uint32(b), 1<<24)) }

func (d *Device) find(j job, antennas ...byte) []sim.Spot {
	var numbers []int
	for _, antenna := range antennas {
		numbers = append(numbers, int(antenna))
	}
	return slices.DeleteFunc(d.options.Field.At(numbers...), func(s sim.Spot) bool {
		f := j.filter
		return len(f) > 0 && !s.Matches(sim.Bank(f[0]), address(f[1:]), int(f[5]), f[6:])
	})
}

func (d *Device) handleTags(code byte, data []byte) (status byte) {
	j, valid := parse(code, data)
	var answer []byte
	switch {
	case !valid:
		status = badLength
	case code == 0x11 || code == 0xA1 || code == 0xA3:
		now := time.Now()
		d.scan = &scan{job: j, began: now, spoke: now}
		d.stats.Starts++
	case code == 0x02 || code == 0xA2 || code == 0xA4:
		return d.timedInventory(j)
	default:
		if spots := d.find(j, d.settings.access); len(spots) == 0 {
			d.busy(j.timeout)
			status = noTag
		} else if code == 0x01 {
			answer = d.entry(j, spots[0], 1)
			answer[3], answer[4] = 0, 0 // the PC is left out (3.1.1)
		} else {
			status, answer = j.access(spots[0].Tag)
		}
	}
	d.say(code, status, answer)
	return status
}

func (j job) access(tag *sim.Tag) (status byte, answer []byte) {
	var err error
	switch r := j.rest; j.code {
	case 0x04, 0xA1, 0xA2:
		if 2*int(r[5]) > maxAnswer {
			return tooMuchData, nil
		}
		answer, err = tag.Read(sim.Bank(r[0]), address(r[1:]), int(r[5]), j.password)
	case 0x05:
		err = j.lock(tag)
	case 0x06:
		if tag.Kill(j.password) != nil {
			return badKillWord, nil
		}
	case 0x08:
		err = tag.Write(sim.Bank(r[0]), address(r[1:]), make([]byte, 2*int(r[5])), j.password)
	default:
		err = tag.Write(sim.Bank(r[0]), address(r[1:]), r[6:], j.password)
	}
	switch {
	case err == nil:
		return ok, answer
	case errors.Is(err, sim.ErrOverrun):
		return overrun, nil
	case errors.Is(err, sim.ErrLocked):
		return locked, nil
	}
	return tagError, nil
}

func (j job) lock(tag *sim.Tag) error {
	word := int(j.rest[0])<<16 | int(j.rest[1])<<8 | int(j.rest[2])
	states := []sim.Lock{sim.Unlocked, sim.PermanentlyUnlocked, sim.Locked, sim.PermanentlyLocked}
	for area := sim.KillPassword; area <= sim.UserArea; area++ {
		shift := 8 - 2*int(area)
		if mask := word >> (10 + shift) & 3; mask != 0 {
			if err := tag.SetLock(area, states[word>>shift&mask], j.password); err != nil {
				return err
			}
		}
	}
	return nil
}

// entry returns a tag's part of a report, or nil if the inventory's write failed on it.
func (d *Device) entry(j job, s sim.Spot, count byte) []byte {
	entry := slices.Concat([]byte{count, byte(s.RSSI), byte(s.Antenna)}, s.PC(), s.EPC())
	switch j.code {
	case 0xA1, 0xA2:
		_, data := j.access(s.Tag) // a tag that cannot be read is listed with no data
		entry = append(binary.BigEndian.AppendUint16(entry, uint16(8*len(data))), data...)
	case 0xA3, 0xA4:
		if status, _ := j.access(s.Tag); status != ok {
			return nil
		}
	}
	if d.out != nil {
		d.stats.Reads++
	}
	return entry
}

func (d *Device) timedInventory(j job) (status byte) {
	d.busy(j.timeout)
	frame := []byte{0}
	for _, s := range d.find(j, d.settings.sequence...) {
		entry := d.entry(j, s, byte(min(max(j.timeout/d.options.Round, 1), 255)))
		if entry == nil {
			continue
		}
		if len(frame)+len(entry) > maxAnswer {
			d.say(j.code, ok, frame)
			frame = []byte{0}
		}
		frame = append(frame, entry...)
		frame[0]++
	}
	if frame[0] == 0 {
		status, frame = noTag, nil
	}
	d.say(j.code, status, frame)
	return status
}

func (d *Device) runScan(now time.Time) {
	s := d.scan
	if s == nil || now.Sub(s.round) < d.options.Round {
		return
	}
	if s.timeout > 0 && now.Sub(s.began) > s.timeout {
		d.scan = nil
		return
	}
	s.round = now
	code, idle := s.code, d.quirks.Trouble
	if code == 0x11 {
		code = 0x01
	}
	if idle == ok {
		idle = noTag
		for _, spot := range d.find(s.job, d.settings.sequence...) {
			if entry := d.entry(s.job, spot, 1); entry != nil {
				d.say(code, ok, entry)
				s.spoke = now
			}
		}
	}
	if now.Sub(s.spoke) >= time.Second && !d.quirks.NoIdleFrames {
		d.say(code, idle, nil)
		s.spoke = now
	}
}
