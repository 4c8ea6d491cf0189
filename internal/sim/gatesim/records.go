package gatesim

import (
	"encoding/binary"
	"maps"
	"slices"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim"
)

// Record is one entry of a gate's queues.
type Record struct {
	Type event.Type // Tag, Passage or Alarm
	Time time.Time  // on the gate's clock, as exact as its stamp
	EPCs [][]byte   // a tag record's EPCs or TIDs, or the EPC that an alarm names

	Direction         string // event.In or event.Out
	TotalIn, TotalOut int

	status byte
	data   []byte
}

// Walk takes a person through the gate, event.In or event.Out. In inventory
// mode the tags are read; in EAS mode those that match the rule raise alarms.
func (d *Device) Walk(direction string, tags ...*sim.Tag) {
	defer d.lock()()
	d.notice(tags)
	way := d.reversed
	if direction == event.Out {
		way ^= 1
	}
	r := Record{Type: event.Passage, Time: d.now().Truncate(time.Second), Direction: event.In, status: person}
	if way == 0 {
		d.totalIn = (d.totalIn + 1) & 0xFFFFFF
	} else {
		d.totalOut, r.Direction = (d.totalOut+1)&0xFFFFFF, event.Out
	}
	r.TotalIn, r.TotalOut = d.totalIn, d.totalOut
	r.data = slices.Concat([]byte{way}, d.counters(), d.dateStamp(r.Time))
	if d.config[personsOn]&1 != 0 {
		d.enqueue(&d.messages, r)
	}
}

// Alarm raises an alarm, whatever the rule, if the gate is in EAS mode. The tag may be nil.
func (d *Device) Alarm(tag *sim.Tag) {
	defer d.lock()()
	if d.mode == EAS {
		d.alarm(tag)
	}
}

func (d *Device) alarm(tag *sim.Tag) {
	d.alarms++
	r := Record{Type: event.Alarm, Time: d.now().Truncate(time.Second)}
	r.data = append([]byte{1}, d.dateStamp(r.Time)...)
	if tag != nil && d.eas[0]&0x11 == 0x11 {
		r.EPCs, r.status, r.data = [][]byte{tag.EPC()}, alarmWithEPC, append(r.data, tag.EPC()...)
	}
	d.enqueue(&d.messages, r)
}

// scan looks at the tags that linger: ten times a second, or once in EAS mode.
func (d *Device) scan(now time.Time) {
	interval := 100 * time.Millisecond
	if d.mode == EAS {
		interval = time.Second
	}
	if now.Sub(d.scanned) < interval || d.config[beamTrigger]&1 != 0 && d.quirks.Beams == 0 {
		return
	}
	d.scanned = now
	maps.DeleteFunc(d.seen, func(_ string, until time.Time) bool { return now.After(until) })
	var tags []*sim.Tag
	for _, spot := range d.field.At(1, 2, 3, 4) {
		if !slices.Contains(tags, spot.Tag) {
			tags = append(tags, spot.Tag)
		}
	}
	d.notice(tags)
}

func (d *Device) notice(tags []*sim.Tag) {
	var ids [][]byte
	for _, tag := range tags {
		switch {
		case d.quirks.ModuleLost || tag.Killed():
		case d.mode == Inventory:
			if id := d.read(tag); id != nil {
				ids = append(ids, id)
			}
		case d.armed(tag.EPC()):
			d.alarm(tag)
		}
	}
	for len(ids) > 0 {
		ids = d.recordTags(ids)
	}
}

// armed applies the emulated rule (7.1.15). Simulated tags have no NXP EAS bit.
func (d *Device) armed(epc []byte) bool {
	switch {
	case d.eas[0]&1 == 0:
		return false
	case d.eas[1] == 1:
		return len(epc) > 0 && epc[0]&0x80 == 0
	case d.eas[1] == 2:
		return true
	}
	return len(epc) >= 12 && epc[11]>>2&3 == 1
}

// read returns what the inventory gives for a tag, or nil if its mask or filter hides it.
func (d *Device) read(tag *sim.Tag) []byte {
	q, id := d.query, tag.EPC()
	if q[7] > 0 && !tag.Matches(sim.Bank(q[4]), int(binary.BigEndian.Uint16(q[5:])), int(q[7]), q[8:]) {
		return nil
	}
	if q[3] > 0 {
		id, _ = tag.Read(sim.TID, int(q[2]), int(q[3]), nil) // nil if the TID is too short
	}
	if filter := time.Duration(d.config[tagFilter]) * time.Second; filter > 0 {
		if time.Now().Before(d.seen[string(id)]) {
			return nil
		}
		d.seen[string(id)] = time.Now().Add(filter)
	}
	return id
}

// recordTags queues one frame's worth, and returns the rest.
func (d *Device) recordTags(ids [][]byte) [][]byte {
	// No radio makes two rounds in a millisecond, however fast a test walks.
	now := d.now().Truncate(time.Millisecond)
	if behind := d.lastRound.Sub(now); behind >= 0 && behind < time.Second {
		now = d.lastRound.Add(time.Millisecond)
	}
	d.lastRound = now
	r := Record{Type: event.Tag, Time: now, data: append(d.dayStamp(now), 0)}
	for ; len(ids) > 0 && len(r.data)+1+len(ids[0]) <= 250; ids = ids[1:] {
		r.EPCs, r.data = append(r.EPCs, ids[0]), append(append(r.data, byte(len(ids[0]))), ids[0]...)
		r.data[6]++
	}
	d.enqueue(&d.tags, r)
	return ids
}

func (d *Device) enqueue(queue *[]Record, r Record) {
	if len(*queue) >= d.capacity {
		d.stats.Overflowed++
		return
	}
	*queue = append(*queue, r)
}

// poll answers C and L. People overtake tags (7.1.2), and queue with alarms (7.1.14).
func (d *Device) poll(mode Mode) (status byte, data []byte) {
	d.stats.Polls++
	d.sent = nil
	if mode != d.mode {
		return wrongMode, nil
	}
	// Alarms have no place in inventory mode.
	for mode == Inventory && len(d.messages) > 0 && d.messages[0].Type == event.Alarm {
		d.messages = d.messages[1:]
	}
	switch {
	case len(d.messages) > 0:
		d.sent = &d.messages
	case mode == EAS:
		return ok, append([]byte{0}, d.dateStamp(d.now())...)
	case len(d.tags) > 0:
		d.sent = &d.tags
	default:
		return ok, slices.Concat(d.dayStamp(d.now()), []byte{0}, d.quirks.Padding)
	}
	r := (*d.sent)[0]
	if r.Type == event.Tag {
		r.data = slices.Concat(r.data, d.quirks.Padding)
	} else if mode == Inventory && d.quirks.Garbage {
		r.data = slices.Concat(r.data[:7], binary.LittleEndian.AppendUint32(nil, uint32(d.stats.Polls)), r.data[11:])
	}
	if d.config[acksOn]&1 == 0 {
		d.deleteSent()
	}
	return r.status, r.data
}

// acknowledge deletes the record that was sent last, whether or not the host got it.
func (d *Device) acknowledge() {
	d.acked = time.Now()
	if n := d.quirks.LoseEveryAck; n > 0 && (d.stats.Acks+d.stats.LostAcks+1)%n == 0 {
		d.stats.LostAcks++
		return
	}
	d.stats.Acks++
	if d.sent == nil {
		d.stats.SpareAcks++
		return
	}
	r := (*d.sent)[0]
	d.deleteSent()
	if d.onAck != nil {
		d.onAck(r)
	}
}

func (d *Device) deleteSent() {
	*d.sent = (*d.sent)[1:]
	d.sent = nil
}

func (d *Device) now() time.Time { return time.Now().Add(d.offset).UTC() }

func (d *Device) dateStamp(t time.Time) []byte {
	if d.noClock {
		return make([]byte, 6)
	}
	return []byte{byte(t.Year() - 2000), byte(t.Month()), byte(t.Day()), byte(t.Hour()), byte(t.Minute()), byte(t.Second())}
}

func (d *Device) dayStamp(t time.Time) []byte {
	if d.noClock {
		return make([]byte, 6)
	}
	return binary.BigEndian.AppendUint16(d.dateStamp(t)[2:], uint16(t.Nanosecond()/1e6))
}

func (d *Device) counters() []byte {
	data := binary.LittleEndian.AppendUint32(nil, uint32(d.totalIn))[:3]
	data = binary.LittleEndian.AppendUint32(data, uint32(d.totalOut))[:6]
	return binary.LittleEndian.AppendUint32(data, d.alarms)
}
