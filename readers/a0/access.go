package a0

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

const (
	maxRecords = 4096
	// recordGap is the silence that ends a reply with no count of its frames.
	recordGap = 200 * time.Millisecond

	singleTagMode, multiTagMode = 0, 1
)

// collect sends a command whose reply is a frame per tag or record.
func (d *driver) collect(m *message, request []byte) ([]wire.Object, error) {
	var frames [][]byte
	judge := func(reply []byte) readers.Verdict {
		frames = append(frames, slices.Clone(reply))
		if len(reply) == 1 || len(frames) == maxRecords || m.shape == byTags && len(frames) >= d.recordCount(m, reply) {
			return readers.Last
		}
		return readers.Part
	}
	wait := tagTimeout
	if m.shape == byRecords {
		wait = recordGap
	}
	began := time.Now()
	_, err := d.converse(byte(m.Code), request, wait, judge)
	for had := 0; errors.Is(err, readers.ErrTimeout) && (len(frames) > had || had == 0 && time.Since(began) < replyTimeout); {
		had = len(frames)
		_, err = d.await(nil, byte(m.Code), wait, judge)
	}
	if err != nil && (m.shape != byRecords || len(frames) == 0 || d.s.Err() != nil) {
		return nil, err
	}
	d.unsure = d.unsure || m.Code != codeRead // some firmware adds a status
	records := []wire.Object{}
	for _, data := range frames {
		if len(data) == 1 && (data[0] <= statusOK || data[0] == statusEmpty) {
			break
		}
		record, err := m.decode(data)
		if err != nil {
			return nil, err
		}
		if status := record.Get("status"); status.Present() && status.Int() != statusOK {
			return nil, refusal(byte(status.Int()))
		}
		records = append(records, record)
	}
	return records, nil
}

// recordCount returns how many records a reply has, by the number that leads each.
// On ucchip that is no count after a change: a write has its words there, and a
// lock or a kill 0100. A change goes to one tag, and a status in its record tells how it went.
func (d *driver) recordCount(m *message, record []byte) int {
	if d.dialect == ucchip && (m.Code != codeRead || record[0] == 1 && record[1] == 0) {
		return 1
	}
	return int(bigEndian(record[:2]))
}

// access runs a read, write, lock or kill on the tag with this EPC. These act on
// every tag in the field unless a match is set, so nothing is sent without one.
func (d *driver) access(m *message, request, epc []byte) ([]wire.Object, error) {
	if !d.dialect.known() {
		return nil, event.Errorf(event.DeviceError, "the reader has read no tag yet, so its dialect is unknown (%s); set DIALECT", d.dialect)
	}
	// A match that stayed would hide every other tag from the inventory.
	defer func() { d.dirty = d.clearMatch() != nil || d.dirty }()
	if err := d.order(codeSetMatch, replyTimeout, append([]byte{0, byte(len(epc))}, epc...)...); err != nil {
		return nil, fmt.Errorf("no tag was touched, as the reader did not take the EPC match: %w", err)
	}
	tags, err := d.search(m, request, epc)
	// Some ucchip firmware finds no tag to access unless it is in single-tag mode.
	if d.dialect == ucchip && errors.Is(err, errNotFound) && d.order(codeTagMode, optionalTimeout, singleTagMode) == nil {
		tags, err = d.search(m, request, epc)
		_ = d.order(codeTagMode, optionalTimeout, multiTagMode)
	}
	return tags, err
}

var errNotFound = wire.Refusal(statusNoTag, map[int]string{statusNoTag: "no tag with this EPC answered"})

// search runs the command at the first antenna that has the tag.
func (d *driver) search(m *message, request, epc []byte) ([]wire.Object, error) {
	isNamed := func(tag wire.Object) bool { return bytes.Equal(tag.Get("epc").Bytes(), epc) }
	// The match may take a longer EPC that starts the same, or not hold at all. So
	// before anything is changed, a read of the PC shows who would answer.
	look, lookRequest := m, request
	if m.Code != codeRead {
		look = lookup(d.dialect, "a0.read")
		lookRequest, _ = look.Encode(wire.Object{wire.M("bank", "epc"), wire.M("offset", 1), wire.M("words", 1)})
	}
	var failure error
	for _, a := range d.antennas {
		if a.faulty() && len(d.antennas) > 1 {
			continue
		}
		if err := d.switchTo(a.number); err != nil {
			failure = err
			continue
		}
		answered, err := d.collect(look, lookRequest)
		named := slices.DeleteFunc(slices.Clone(answered), func(tag wire.Object) bool { return !isNamed(tag) })
		switch {
		case refusedWith(err, statusNoAntenna):
			failure = err
		case err != nil && !refusedWith(err, statusNoTag):
			return nil, err
		case len(named) == 0:
		case look == m:
			return atAntenna(named, a.number), nil
		case len(answered) > 1:
			return nil, event.Errorf(event.DeviceError, "no tag was touched, as %d tags answer to this EPC (another's may start the same); take the others away", len(answered))
		default:
			tags, err := d.collect(m, request)
			return atAntenna(tags, a.number), err
		}
	}
	if failure != nil && (len(d.antennas) == 1 || d.broken() != nil) {
		return nil, failure
	}
	return nil, errNotFound
}

// atAntenna gives tags their antenna's full number, of which a reply holds two bits.
func atAntenna(tags []wire.Object, number int) []wire.Object {
	for i, tag := range tags {
		tags[i] = tag.With(wire.M("antenna", number))
	}
	return tags
}
