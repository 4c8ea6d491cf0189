package rfly

import (
	"encoding/binary"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

// tag is one entry of an inventory. Its slices point into the frame.
type tag struct {
	reads, rssi, antenna int
	pc, epc              []byte
	data                 []byte // what an inventory with a read got
}

// tagHead is a count, the RSSI, the antenna and the PC.
const tagHead = 5

func isInventory(code int) bool {
	return code == codeOnce || code == codeTimed || code >= codeScanRead && code <= codeTimedWrite
}

// isTimed reports whether a code's frames list several tags, after their number.
func isTimed(code int) bool {
	return code == codeTimed || code == codeTimedRead || code == codeTimedWrite
}

// appendTags decodes an inventory frame's data. The checksum is weak, so a frame
// whose lengths do not add up gives no tags at all.
func appendTags(tags []tag, code int, data []byte) (_ []tag, ok bool) {
	if len(data) == 0 {
		return tags, true
	}
	start, most := len(tags), 1
	if isTimed(code) {
		// The manual leaves open whether this counts the tags of one frame or of all.
		most, data = int(data[0]), data[1:]
	}
	for len(data) > 0 {
		var t tag
		if t, data, ok = nextTag(code, data); !ok || len(tags)-start == most {
			return tags[:start], false
		}
		tags = append(tags, t)
	}
	return tags, true
}

func nextTag(code int, data []byte) (t tag, rest []byte, ok bool) {
	if len(data) < tagHead {
		return t, nil, false
	}
	t = tag{reads: int(data[0]), rssi: int(int8(data[1])), antenna: int(data[2]), pc: data[3:tagHead]}
	rest = data[tagHead:]
	size := 2 * int(t.pc[0]>>3)
	if code == codeOnce && t.pc[0]|t.pc[1] == 0 {
		t.pc, size = nil, len(rest)&^1 // a single inventory leaves the PC out (3.1.1)
	}
	if size > len(rest) {
		return t, nil, false
	}
	t.epc, rest = rest[:size], rest[size:]
	// The manual lists data for a written tag too, and its example has none (3.2.3).
	if code == codeTimedRead || (code == codeScanRead || code == codeScanWrite) && len(rest) > 0 {
		if len(rest) < 2 {
			return t, nil, false
		}
		end := 2 + (int(binary.BigEndian.Uint16(rest))+7)/8
		if end > len(rest) {
			return t, nil, false
		}
		t.data, rest = rest[2:end], rest[end:]
	}
	return t, rest, true
}

// object is the tag as a command's result has it.
func (t tag) object() wire.Object {
	o := wire.Object{wire.M("epc", t.epc)}
	if t.pc != nil {
		o = append(o, wire.M("pc", t.pc))
	}
	o = append(o, wire.M("antenna", t.antenna), wire.M("rssi_dbm", t.rssi), wire.M("reads", t.reads))
	if len(t.data) > 0 {
		o = append(o, wire.M("data", t.data))
	}
	return o
}

// Frame takes reports, whether of our inventory or of a trigger's action.
// Heartbeats and late replies need nothing but to have been heard.
func (d *driver) Frame(frame []byte) {
	r := reply(frame)
	if !isInventory(r.code()) {
		return
	}
	d.idle = false // a trigger may have started an inventory
	if r.status() >= firstRadioError {
		d.troubled = time.Now()
		d.s.Fault("radio", wire.Refusal(r.status(), failures).Message)
	}
	// The bank that a trigger's action reads is not known, and may be the reserved one.
	wanted := memory{}
	if r.code() == codeScanRead {
		wanted = d.memory
	}
	d.reported = d.reported || !isTimed(r.code())
	d.takeTags(r, wanted)
}

// takeTags reports a frame's tags and leaves them in d.tags. It returns false if the frame makes no sense.
func (d *driver) takeTags(r reply, wanted memory) (ok bool) {
	if d.tags, ok = appendTags(d.tags[:0], r.code(), r.data()); !ok {
		d.s.BadFrame()
		return false
	}
	for i := range d.tags {
		if t := &d.tags[i]; len(t.epc) > 0 {
			if t.fill(&d.report.Event, wanted); d.noTID && d.scanning && d.custom == nil {
				d.report.ReadError = noTIDReason
			}
			d.s.Report(&d.report) // the reader keeps nothing, so the sink counts a refusal as a loss
		}
	}
	return true
}

func (t *tag) fill(e *event.Event, wanted memory) {
	*e = event.Event{Type: event.Tag, EPC: t.epc, PC: t.pc, Antenna: t.antenna, RSSIdBm: event.Some(float64(t.rssi))}
	if t.reads > 1 {
		e.Reads = t.reads
	}
	switch {
	case wanted.bank != "tid" && wanted.bank != "user":
	case len(t.data) == 0:
		e.ReadError = "no data was read"
	case len(t.data) != wanted.size: // of another inventory
	case wanted.bank == "tid":
		e.TID = t.data
	default:
		e.User = t.data
	}
}
