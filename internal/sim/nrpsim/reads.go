package nrpsim

import (
	"bytes"
	"errors"
	"time"

	"github.com/rfid-edge/rfid-edge/internal/sim"
)

// The uploads of each air protocol. The notice that a read has ended is the next code.
const (
	uploadGen2    Code = 0x0200
	upload6B      Code = 0x0220
	uploadGB      Code = 0x0230
	uploadGJB     Code = 0x0240
	uploadGB25340 Code = 0x0250
	upload6D      Code = 0x0255
	uploadMerged  Code = 0x0210
)

// Why a read ended.
const (
	endDone = iota
	endStopped
	endFault
)

// inventory is a running read command.
type inventory struct {
	antennas   []int
	continuous bool
	searches   []search
	next, end  time.Time
	nextNotice time.Time
	tally      map[*sim.Tag]*tally
	tallyFrom  time.Time
}

// search is what a read command asks of one air protocol.
type search struct {
	upload Code
	params map[byte][]byte // by the ids of the Gen2 command
}

type tally struct {
	spot        sim.Spot
	first, last time.Time
	reads       uint32
}

var (
	gen2Params = map[byte]int{1: counted, 2: 2, 3: 3, 4: 3, 5: 4, 6: 1, 7: 1, 8: 1, 9: 3, 0x0A: 2, 0x12: 1, 0x13: 1, 0x14: 1, 0x16: 1, 0x17: 4, 0xE0: counted}
	gbParams   = map[byte]int{1: counted, 2: 2, 3: 4, 5: 4, 6: 1, 9: 4, 0x17: 4}
	gjbParams  = map[byte]int{1: counted, 2: 2, 3: 3, 5: 4, 6: 1, 9: 4, 0x17: 4}
)

func parseSearch(code Code, p *params) []search {
	switch code {
	case 0x0210:
		found := []search{{uploadGen2, p.tagged(gen2Params)}}
		if found[0].params[0xE0] != nil {
			found = append(found, search{upload: upload6B})
		}
		return found
	case 0x0240:
		p.take(1)
		return []search{{upload6B, p.tagged(map[byte]int{1: 2, 2: 8, 0x17: 4})}}
	case 0x0250:
		return []search{{uploadGB, p.tagged(gbParams)}}
	case 0x0260:
		return []search{{uploadGJB, p.tagged(gjbParams)}}
	case 0x0270, 0x0271:
		return []search{{uploadGB25340, p.tagged(map[byte]int{0x17: 4})}}
	case 0x0275:
		return []search{{upload6D, p.tagged(map[byte]int{0x17: 4})}}
	}
	var found []search
	parts := p.tagged(map[byte]int{1: counted, 2: counted, 3: counted, 4: counted})
	for i, part := range []Code{0x0210, 0x0240, 0x0250, 0x0260} {
		if data, asked := parts[byte(i+1)]; asked {
			found = append(found, parseSearch(part, &params{rest: data})...)
		}
	}
	return found
}

// antennasIn returns none if the mask names a port that the reader lacks.
func (d *Device) antennasIn(mask []byte) (antennas []int) {
	for bit := range 32 {
		if be.Uint32(mask)>>bit&1 == 0 {
			continue
		}
		if bit >= d.options.Antennas {
			return nil
		}
		antennas = append(antennas, bit+1)
	}
	return antennas
}

func (d *Device) startRead(code Code, p *params) byte {
	read := &inventory{antennas: d.antennasIn(p.take(4)), continuous: p.number(1) == 1, tally: map[*sim.Tag]*tally{}, tallyFrom: time.Now()}
	read.searches = parseSearch(code, p)
	switch {
	case p.short || len(read.searches) == 0:
		return 6
	case len(read.antennas) == 0:
		return 1
	}
	if limit := number(read.searches[0].params[0x17]); limit > 0 {
		read.end = time.Now().Add(time.Duration(limit) * time.Millisecond)
	}
	d.endReplay()
	d.read = read
	return 0
}

func (d *Device) endRead(reason byte) {
	if d.read != nil {
		d.sendTally()
		d.upload(d.read.searches[0].upload+1, reason)
		d.read = nil
	}
}

func (d *Device) inventory(now time.Time) {
	read := d.read
	if read == nil || now.Before(read.next) || len(d.late) > 0 {
		return
	}
	if now.After(read.nextNotice) && read.continuous && d.settings[notices][2][0] == 1 {
		read.nextNotice = now.Add(30 * time.Second)
		d.reportTemperature()
	}
	read.next = now.Add(d.options.Round)
	for _, spot := range d.options.Field.At(read.antennas...) {
		d.readSpot(spot)
	}
	if period := number(d.settings[statistics][2]); now.Sub(read.tallyFrom) >= time.Duration(period)*time.Millisecond {
		d.sendTally()
	}
	if !read.continuous || !read.end.IsZero() && now.After(read.end) {
		d.endRead(endDone)
	}
}

// Read makes one read of a tag that need not be in the field. It returns false,
// and does nothing, unless an inventory is running.
func (d *Device) Read(tag *sim.Tag, antenna, rssi int) bool {
	d.mu.Lock()
	defer d.unlock()
	if d.read != nil {
		d.readSpot(sim.Spot{Tag: tag, Antenna: antenna, RSSI: rssi})
	}
	return d.read != nil
}

// Flood is Read for many Gen2 EPCs at once, in one write. A line drops what is
// written past 8 MiB of backlog, so pace a long flood by [sim.Line.Queued].
func (d *Device) Flood(epcs [][]byte, antenna, rssi int) bool {
	d.mu.Lock()
	defer d.unlock()
	if d.read == nil {
		return false
	}
	now, data := time.Now(), make([]byte, 0, 128)
	for _, epc := range epcs {
		d.emit(uploadGen2, d.appendPlain(data, epc, antenna, rssi), epc, now)
	}
	return true
}

// Store puts a read into the cache, as if it had been made at a time on our clock.
func (d *Device) Store(epc []byte, antenna, rssi int, made time.Time) {
	d.mu.Lock()
	defer d.unlock()
	d.counts.Reads++
	d.addToCache(d.keep(uploadGen2, d.appendPlain(nil, epc, antenna, rssi), epc, made))
}

func (d *Device) appendPlain(dst, epc []byte, antenna, rssi int) []byte {
	return d.appendSignal(append(appendCounted(dst, epc), byte(len(epc)/2<<3), 0, byte(antenna)), rssi)
}

func rawRSSI(dbm int) byte { return byte(min(max(2*(dbm+100), 0), 255)) }

// firstKHz is the lowest channel of each band.
var firstKHz = [...]uint32{920625, 840625, 840625, 902750, 865700, 916800, 922250, 923125, 866600, 802750, 916800}

func (d *Device) appendSignal(dst []byte, rssi int) []byte {
	dst = be.AppendUint32(append(dst, 0x01, rawRSSI(rssi), 0x08), firstKHz[d.settings[setBand][0][0]])
	if !d.options.NoDBm {
		dst = be.AppendUint16(append(dst, 0x14), uint16(int16(rssi)))
	}
	return dst
}

func (d *Device) emit(code Code, data, epc []byte, now time.Time) {
	d.counts.Reads++
	if d.settings[setResume][0][0] == 1 {
		r := d.keep(code, data, epc, now)
		if d.host == nil {
			d.addToCache(r)
			return
		}
		d.store.unacked = append(d.store.unacked, r)
		d.counts.Unacked++
		data = r.data
	}
	if d.host != nil {
		d.uploadRead(code, data)
	}
}

func (d *Device) uploadRead(code Code, data []byte) {
	d.upload(code, data...)
	if d.counts.Sent++; d.counts.Sent == d.quirks.DamageUpload {
		d.out[len(d.out)-3] ^= 1
	}
}

func uid(tag *sim.Tag) []byte {
	tid := tag.Memory(sim.TID)
	return tid[len(tid)-8:]
}

func (d *Device) readSpot(spot sim.Spot) {
	if int(rawRSSI(spot.RSSI)) < number(d.settings[setUploadFilter][1]) {
		return
	}
	for _, s := range d.read.searches {
		id, antenna := spot.EPC(), byte(spot.Antenna)
		var data []byte
		switch s.upload {
		case upload6B:
			if id = uid(spot.Tag); s.params[2] != nil && !bytes.Equal(s.params[2], id) {
				continue
			}
			data = append(bytes.Clone(id), antenna, 0x01, rawRSSI(spot.RSSI))
			if span, user := s.params[1], spot.Memory(sim.User); span != nil && int(span[0])+int(span[1]) <= len(user) {
				data = appendCounted(append(data, 0x02, 0, 0x03), user[span[0]:][:span[1]])
			}
		case uploadGB25340:
			data = d.appendSignal(append(appendCounted([]byte{1}, id), antenna), spot.RSSI)
		case upload6D:
			data = d.appendSignal(append(appendCounted(nil, id), antenna), spot.RSSI)
		default:
			if !selects(s.upload, s.params[1], spot.Tag) || s.upload == uploadGen2 && d.tallied(spot) {
				continue
			}
			data = d.appendSignal(append(append(appendCounted(nil, id), spot.PC()...), antenna), spot.RSSI)
			data = s.appendMemory(data, spot.Tag)
		}
		d.emit(s.upload, data, id, time.Now())
	}
}

func (s search) appendMemory(dst []byte, tag *sim.Tag) []byte {
	asked := false
	var failure error
	read := func(id byte, bank sim.Bank, word, words int) {
		asked = true
		if data, err := tag.Read(bank, word, words, s.params[5]); err != nil {
			failure = err
		} else {
			dst = appendCounted(append(dst, id), data)
		}
	}
	if p := s.params[2]; p != nil && p[0] == 0 {
		read(0x03, sim.TID, 0, min(int(p[1]), len(tag.Memory(sim.TID))/2))
	} else if p != nil {
		read(0x03, sim.TID, 0, int(p[1]))
	}
	if p := s.params[3]; p != nil {
		p = p[len(p)-3:] // GB names a user area first
		read(0x04, sim.User, number(p[:2]), int(p[2]))
	}
	if p := s.params[4]; p != nil {
		read(0x05, sim.Reserved, number(p[:2]), int(p[2]))
	}
	if p := s.params[9]; p != nil {
		read(0x0A, sim.EPC, number(p[:2]), number(p[2:]))
	}
	if asked {
		dst = append(dst, 0x02, outcome(failure, 3, 4, 5))
	}
	switch {
	case number(s.params[0x12]) == 2:
		dst = be.AppendUint16(append(dst, 0x12), 2150) // 21.5 °C
	case s.params[0x12] != nil:
		dst = be.AppendUint16(append(dst, 0x11), 1200)
	case s.params[0x16] != nil:
		dst = be.AppendUint16(append(dst, 0x13), 1300)
	}
	return dst
}

// outcome picks the result code for a tag's answer.
func outcome(err error, locked, overrun, password byte) byte {
	switch {
	case errors.Is(err, sim.ErrLocked):
		return locked
	case errors.Is(err, sim.ErrOverrun):
		return overrun
	case err != nil:
		return password
	}
	return 0
}

// tallied counts a read for the statistics, and reports whether that replaces its upload.
func (d *Device) tallied(spot sim.Spot) bool {
	mode := d.settings[statistics][0][0]
	if mode == 0 || !d.read.continuous {
		return false
	}
	t := d.read.tally[spot.Tag]
	if t == nil {
		t = &tally{first: time.Now()}
		d.read.tally[spot.Tag] = t
	}
	t.spot, t.last = spot, time.Now()
	t.reads++
	return mode == 1
}

func (d *Device) sendTally() {
	for tag, t := range d.read.tally {
		data := append(append(appendCounted(nil, tag.EPC()), tag.PC()...), 0x01, rawRSSI(t.spot.RSSI))
		data = appendStamp(append(data, 0x06), t.first.Add(d.offset))
		data = appendStamp(append(data, 0x07), t.last.Add(d.offset))
		d.upload(uploadMerged, be.AppendUint32(append(data, 0x09, byte(t.spot.Antenna), 0xFF), t.reads)...)
	}
	clear(d.read.tally)
	d.read.tallyFrom = time.Now()
}
