package gate

import (
	"encoding/binary"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers"
)

// outcome is how a poll went.
type outcome int

const (
	more  outcome = iota // poll again at once
	empty                // the gate holds nothing
	held                 // its next record cannot be taken now
)

// cycle polls, reports, waits for the commit and acknowledges. An error means that the link is dead.
func (d *driver) cycle() (outcome, error) {
	if d.clock.doubted {
		d.readClock()
	}
	var alarmCount event.Optional[uint32]
	if d.alarmsDue && d.wasEmpty && d.poll == pollEAS {
		alarmCount = d.readAlarmCount()
	}
	if err := d.getInStep(); err != nil {
		return held, err
	}
	wasEmpty := d.wasEmpty
	d.wasEmpty = false
	r, err := d.send(d.poll, nil, replyTimeout, func(r reply) bool { return r.address() == d.address })
	if err != nil || d.outOfStep {
		return more, d.getInStep()
	}
	rec := decodeRecord(d.poll, r)
	if rec.kind == nonsense {
		return d.takeNonsense(r)
	}
	if d.nonsense > 0 {
		d.nonsense = 0
		d.s.Recover("polls")
		d.s.GoodFrame()
	}
	switch {
	case rec.kind == nothing:
		return d.takeNothing(rec, alarmCount), d.s.Err()
	case d.stopped:
		return held, nil
	case wasEmpty && !d.forgets && d.clock.surprises(rec.stamp):
		// Has someone set the clock? The record comes again once we know.
		d.clock.doubted = true
		return more, nil
	case !d.take(rec) || !d.acknowledge(rec):
		return held, d.s.Err()
	}
	return more, nil
}

func (d *driver) take(rec record) bool {
	switch rec.kind {
	case personRecord:
		return d.takePerson(rec)
	case alarmRecord:
		return d.takeAlarm(rec)
	default:
		return d.takeTags(rec)
	}
}

// acknowledge deletes the record from the gate, once it is on disk.
func (d *driver) acknowledge(rec record) bool {
	if d.forgets {
		return true
	}
	d.ack = appendFrame(d.ack[:0], d.address, acknowledge, nil)
	d.s.Ack(d.ack)
	if !d.s.Settle() {
		return false
	}
	hash := xxhash.Sum64(rec.meant())
	if hash == d.lastAcked && rec.kind != alarmRecord {
		d.gap.length = max(d.gap.length, ackGap) // the last ack was lost
	}
	d.justAcked, d.lastAcked = true, hash
	return d.gap.length == 0 || d.s.Pause(d.gap.length) == nil
}

// takeNonsense handles a refused poll, and an answer that fits no record.
func (d *driver) takeNonsense(r reply) (outcome, error) {
	const patience = 3
	refused := r.status() >= firstRefusal
	if !refused {
		d.s.BadFrame()
	}
	d.outOfStep = true // getting in step also follows a change of mode
	if d.nonsense++; d.nonsense < patience {
		return more, d.getInStep()
	}
	if refused {
		d.s.Fault("polls", "the gate refuses to be polled")
	}
	return held, nil
}

// takeNothing does what has to wait until the gate holds no records.
func (d *driver) takeNothing(rec record, alarmCount event.Optional[uint32]) outcome {
	d.wasEmpty, d.emptyAt = true, time.Now().UnixNano()
	d.alarms.last = ""
	if now := d.clock.follow(rec.stamp); !now.IsZero() {
		d.s.Drained(now)
	}
	if alarmCount.Set {
		d.alarmsDue = !d.settleAlarms(alarmCount.Value)
	} else if d.alarmsDue && d.poll == pollEAS {
		return more
	}
	if d.modePending {
		d.applyMode()
	}
	d.correctClock()
	return empty
}

func (d *driver) takeTags(rec record) bool {
	r := d.newReport(event.Tag, rec.stamp)
	// The same day and time come round every month, so the date counts too.
	when := r.DeviceTime.UnixMilli()
	if r.DeviceTime.IsZero() {
		when = d.emptyAt
	}
	for rest := rec.tags; len(rest) > 0; {
		var id []byte
		if id, rest = nextTag(rest); len(id) == 0 {
			continue
		}
		if r.EPC = id; d.readsTID {
			r.EPC, r.TID = nil, id
		}
		if r.Identity = identity(rec, uint64(when)<<8|uint64(len(rest))); !d.s.Report(r) {
			return false
		}
	}
	if !r.DeviceTime.IsZero() {
		d.s.Drained(r.DeviceTime.Time)
	}
	return true
}

func (d *driver) newReport(kind event.Type, s stamp) *readers.Report {
	d.report = readers.Report{Event: event.Event{Type: kind}, Retained: !d.forgets}
	d.clock.date(&d.report.Event, s)
	return &d.report
}

// identity is never zero. It is kept on disk, so it must not change between releases.
func identity(rec record, distinction uint64) uint64 {
	return identityOf(rec.kind, rec.meant(), distinction)
}

func identityOf(kind recordKind, data []byte, distinction uint64) uint64 {
	var key [17]byte
	key[0] = byte(kind)
	binary.BigEndian.PutUint64(key[1:], xxhash.Sum64(data))
	binary.BigEndian.PutUint64(key[9:], distinction)
	return max(xxhash.Sum64(key[:]), 1)
}
