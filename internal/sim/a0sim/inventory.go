package a0sim

import (
	"bytes"
	"math"
	"slices"
	"time"

	"github.com/rfid-edge/rfid-edge/internal/sim"
)

const bufferSize = 1000

// run is an inventory of the draft or ucchip dialect. Commands are answered during it.
type run struct {
	command  byte
	code     byte // of its reports
	antennas []int
	closing  byte     // the status that ends it after its rounds; 0 if only a stop does
	bank     sim.Bank // what a custom inventory also reads
	words    int
	repeat   int // rounds on each antenna
	due      time.Time

	done, found int  // rounds and tags so far
	unread      bool // a tag's memory could not be read
}

// record is a tag in the reader's buffer.
type record struct {
	spot         sim.Spot
	identity     []byte
	channel, khz int
	reads        int
}

func (d *Device) inventoryHandler(code byte) func(Request) {
	switch {
	case code == 0x90, code == 0x91:
		return d.listBuffer
	case code == 0x92:
		return func(Request) { d.send(code, digits(len(d.buffer), 2)...) }
	case code == 0x93:
		return func(Request) { d.buffer = nil; d.send(code, ok) }
	case d.is(R2000) && code == 0x8A:
		return d.fastSwitch
	case d.is(R2000) && (code == 0x80 || code == 0x89 || code == 0x8B):
		return d.round
	case d.is(R2000):
	case code == 0x8C:
		return func(Request) { d.run = nil }
	case code == 0x80, code == 0x89, code == 0x8B, d.is(UCchip) && (code == 0x87 || code == 0x8A):
		return d.start
	}
	return nil
}

// round is an r2000 inventory on the work antenna.
func (d *Device) round(r Request) {
	status := d.portStatus(d.workAntenna())
	if size := len(r.Data); r.Code == 0x8B && (size < 3 || size > 5) || r.Code != 0x8B && size != 1 {
		status = badParameter
	}
	if status != ok {
		d.send(r.Code, status)
		return
	}
	if d.gen2 = [2]byte{}; r.Code == 0x8B {
		d.gen2 = [2]byte(r.Data)
	}
	rounds, reads := repeats(r.Data[len(r.Data)-1]), 0
	d.inRounds(rounds, func(int) { reads += d.sweep(&run{code: r.Code}, d.workAntenna()) }, func() {
		summary := []byte{byte(d.ram.port)}
		if r.Code == 0x80 {
			summary = append(summary, digits(len(d.buffer), 2)...)
		}
		rate := min(int(float64(reads)/float64(rounds)/d.options.Round.Seconds()), math.MaxUint16)
		d.send(r.Code, slices.Concat(summary, digits(rate, 2), digits(reads, 4))...)
	})
}

// repeats reads an r2000 repeat count, where 255 asks for one short round.
func repeats(count byte) int { return max(int(count)%255, 1) }

// inRounds keeps the reader busy for so many rounds. It calls each at the end of every one, and then done.
func (d *Device) inRounds(rounds int, each func(round int), done func()) {
	var next func(round int)
	next = func(round int) {
		if round == rounds {
			done()
			return
		}
		d.after(d.options.Round, func() { each(round); next(round + 1) })
	}
	next(0)
}

// fastSwitch passes over a port that the reader does not have, without a word.
func (d *Device) fastSwitch(r Request) {
	slots := map[int]int{10: 4, 18: 8, 29: 8}[len(r.Data)]
	if slots == 0 || slots == 4 && d.quirks.EightSlots {
		d.send(r.Code, badParameter)
		return
	}
	if d.gen2 = [2]byte{}; len(r.Data) == 29 {
		d.gen2 = [2]byte(r.Data[22:])
	}
	var ports []byte
	for slot := range slices.Chunk(r.Data[:2*slots], 2) {
		if slot[0] < 8 && d.antennaAt(int(slot[0])) <= d.options.Ports {
			ports = append(ports, bytes.Repeat(slot[:1], int(slot[1]))...)
		}
	}
	rounds, reads := len(ports)*repeats(r.Data[len(r.Data)-1]), 0
	d.inRounds(rounds, func(round int) {
		port := ports[round%len(ports)]
		if d.ram.port = int(port); d.portStatus(d.workAntenna()) == noAntenna {
			d.send(r.Code, port, noAntenna)
		} else {
			reads += d.sweep(&run{code: r.Code}, d.workAntenna())
		}
	}, func() {
		d.send(r.Code, append(digits(reads, 3), digits(rounds*int(d.options.Round.Milliseconds()), 4)...)...)
	})
}

// start begins an inventory of the draft or ucchip dialect, in place of any that runs.
func (d *Device) start(r Request) {
	d.run = nil
	next := d.parseRun(r)
	if next == nil || len(next.antennas) == 0 {
		d.send(r.Code, badParameter)
		return
	}
	for _, antenna := range next.antennas {
		if status := d.portStatus(antenna); status != ok {
			d.send(r.Code, status)
			return
		}
	}
	if d.is(UCchip) {
		d.send(r.Code, ok)
	}
	next.due = d.now.Add(d.options.Round)
	d.run = next
}

func (d *Device) parseRun(r Request) *run {
	next, data := &run{command: r.Code, code: r.Code}, r.Data
	if d.gen2 = [2]byte{}; d.is(UCchip) {
		d.gen2 = [2]byte(d.ram.plain[getGen2])
	}
	switch size := len(data); {
	case r.Code == 0x80 && d.is(Draft):
		for i, on := range data {
			if on != 0 && size == 4 {
				next.antennas = append(next.antennas, i+1)
			}
		}
	case size == 1 && (r.Code == 0x80 || r.Code == 0x89), size == 3 && r.Code == 0x8B:
		next.antennas = []int{int(data[size-1])}
		if r.Code == 0x8B {
			d.gen2 = [2]byte(data)
		}
		if r.Code == 0x8B && d.is(UCchip) {
			next.code = 0x89
		}
	case r.Code == 0x87 && size > 0 && size == 2*int(data[0])+5:
		for i := range int(data[0]) {
			if antenna := data[1+2*i]; antenna != 0 {
				next.antennas = append(next.antennas, int(antenna))
			}
		}
		next.closing, next.repeat, d.gen2 = pollingDone, int(data[size-1]), [2]byte(data[size-3:])
	case r.Code == 0x8A && size == 4 && data[2] <= 3:
		next.antennas, next.words = []int{int(data[0])}, int(data[3])
		next.code = [...]byte{0x8A, 0x53, 0x54, 0x55}[data[2]]
		next.bank = [...]sim.Bank{sim.Reserved, sim.TID, sim.EPC, sim.User}[data[2]]
		if data[1] != 0xFF {
			next.closing, next.repeat = customDone, int(data[1])
		}
	default:
		return nil
	}
	return next
}

// stream runs the rounds that are due, each on the next antenna.
func (d *Device) stream() {
	for r := d.run; r != nil && !d.now.Before(r.due); r = d.run {
		if r.due = r.due.Add(d.options.Round); r.closing == 0 {
			r.due = d.now.Add(d.options.Round) // an endless run does not catch up
		}
		antenna := r.antennas[r.done%len(r.antennas)]
		if status := d.portStatus(antenna); status != ok {
			d.send(r.code, status)
			d.run = nil
			return
		}
		r.found += d.sweep(r, antenna)
		if r.code == 0x80 {
			d.send(r.code, digits(len(d.buffer), 2)...)
		}
		if r.done++; r.closing != 0 && r.done >= r.repeat*len(r.antennas) {
			d.finish(r)
		}
	}
}

func (d *Device) finish(r *run) {
	d.run = nil
	switch {
	case r.found == 0 && d.quirks.SaysNoTag:
		d.send(r.command, noTag)
	case r.unread && d.quirks.TagStatusEnds:
		d.send(r.command, readFailed)
	default:
		d.send(r.code, r.closing)
		return
	}
	if !d.quirks.TagStatusEnds {
		d.send(r.code, r.closing)
	}
}

// sweep reads each tag at an antenna once, and returns how many there were.
func (d *Device) sweep(r *run, antenna int) int {
	if r.code != 0x80 {
		d.buffer = nil
	}
	d.looking += d.options.Round
	spots := d.answering(antenna)
	for _, spot := range spots {
		channel, khz := d.nextChannel()
		switch {
		case r.code == 0x80:
			d.store(spot, channel, khz)
		case d.is(R2000):
			d.send(r.code, slices.Concat([]byte{packed(channel, antenna)}, d.backscatter(spot.Tag), d.rssi(spot))...)
		case d.is(Draft):
			d.send(r.code, slices.Concat([]byte{byte(antenna)}, spot.PC(), spot.EPC(), d.rssi(spot), digits(khz, 4))...)
		default:
			var extra []byte
			if r.bank != sim.Reserved {
				memory, err := spot.Read(r.bank, 0, r.words, nil)
				if err != nil || bytes.Equal(spot.EPC(), d.quirks.Unreadable) {
					if r.unread = true; !d.quirks.TagStatusEnds {
						d.send(r.command, readFailed)
					}
					continue
				}
				extra = slices.Concat(spot.CRC(), []byte{byte(len(memory))}, memory)
			}
			d.send(r.code, slices.Concat([]byte{byte(antenna)}, spot.PC(), spot.EPC(), extra, d.rssi(spot), digits(khz, 3))...)
		}
	}
	return len(spots)
}

func packed(channel, antenna int) byte { return byte(channel<<2 | (antenna-1)&3) }

// backscatter is a tag's PC and EPC. With FastTID its CRC and TID follow, and the PC counts them.
func (d *Device) backscatter(tag *sim.Tag) []byte {
	sent := slices.Concat(tag.PC(), tag.EPC())
	if d.ram.plain[getFastTID][0] == 0x8D && len(tag.EPC()) <= 48 {
		sent[0] += 7 << 3
		sent = slices.Concat(sent, tag.CRC(), tag.Memory(sim.TID)[:12])
	}
	return sent
}

// rssi inverts each dialect's formula, aiming at the middle of the decibel that is cut off.
func (d *Device) rssi(spot sim.Spot) []byte {
	dbm := float64(min(max(spot.RSSI, -88), -10)) - 0.5
	switch d.options.Dialect {
	case R2000:
		return []byte{byte(min(max(spot.RSSI+129, 0), 127) | (spot.Antenna-1)&4<<5)}
	case Draft:
		offset := [...]float64{167, 164, 163, 162}[d.ram.plain[getProfile][0]&3]
		return digits(int(math.Pow(10, (dbm+offset)/20))+6144, 4)
	}
	// Mode 7 on hardware 3, as in every capture.
	data := digits(min(int(math.Pow(10, (dbm+283)/43))*max(len(spot.EPC()), 1), 1<<25-1), 4)
	data[0] |= 0xE6
	return data
}

func identity(tag *sim.Tag) []byte { return slices.Concat(tag.PC(), tag.EPC(), tag.CRC()) }

func (d *Device) store(spot sim.Spot, channel, khz int) {
	id := identity(spot.Tag)
	if i := slices.IndexFunc(d.buffer, func(r *record) bool { return bytes.Equal(r.identity, id) }); i >= 0 {
		d.buffer[i].reads++
	} else if len(d.buffer) < bufferSize {
		d.buffer = append(d.buffer, &record{spot, id, channel, khz, 1})
	}
}

func (d *Device) listBuffer(r Request) {
	if d.run != nil {
		return
	}
	if len(d.buffer) == 0 {
		d.send(r.Code, bufferEmpty)
	}
	for _, each := range d.buffer {
		data := slices.Concat([]byte{byte(len(each.identity))}, each.identity, d.rssi(each.spot))
		if d.is(R2000) {
			data = slices.Concat(digits(len(d.buffer), 2), data, []byte{packed(each.channel, each.spot.Antenna)})
		} else {
			data = slices.Concat(data, digits(each.khz, 3), []byte{byte(each.spot.Antenna)})
		}
		d.send(r.Code, append(data, byte(min(each.reads, 255)))...)
	}
	if r.Code == 0x91 {
		d.buffer = nil
	}
}
