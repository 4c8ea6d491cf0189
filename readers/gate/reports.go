package gate

import (
	"encoding/binary"
	"slices"
	"time"
)

// recordKind is what a poll brought.
type recordKind byte

// These go into identities, which are on disk.
const (
	nonsense recordKind = iota
	nothing
	tagRecord
	personRecord
	alarmRecord
)

// record is the answer to a poll. Its slices point into the frame.
type record struct {
	kind  recordKind
	data  []byte // without any padding
	stamp stamp

	tags []byte // each EPC or TID after its length
	epc  []byte // of the tag that raised an alarm, if the gate gives it

	reverse bool
	totals  totals
}

// meant returns all that stays the same when the gate sends a record again. Of a
// person record that leaves out the reserved bits, and the alarm count, which is
// invalid in inventory mode (7.1.2).
func (r record) meant() []byte {
	if r.kind != personRecord {
		return r.data
	}
	data := slices.Clone(r.data)
	data[0] &= 1
	clear(data[7:11])
	return data
}

type totals struct{ in, out int }

const (
	stampSize  = 6
	personSize = 17
)

// decodeRecord reads the answer to a poll (7.1.2, 7.1.14, 7.1.15).
func decodeRecord(poll byte, r reply) record {
	data, status := r.data(), r.status()
	switch {
	case status == statusPerson && len(data) == personSize:
		return record{
			kind: personRecord, data: data, stamp: dated(data[11:]),
			reverse: data[0]&1 != 0, totals: totals{uint24(data[1:]), uint24(data[4:])},
		}
	case len(data) <= stampSize:
	case poll == pollInventory && status == statusOK:
		return decodeTags(data)
	case poll == pollEAS && status == statusOK && len(data) == 1+stampSize && data[0] == 0:
		return record{kind: nothing, stamp: dated(data[1:])}
	case poll == pollEAS && data[0] == 1 && (status == statusAlarmEPC || status == statusOK && len(data) == 1+stampSize):
		return decodeAlarm(data)
	}
	return record{}
}

func decodeAlarm(data []byte) record {
	return record{kind: alarmRecord, data: data, stamp: dated(data[1:]), epc: data[1+stampSize:]}
}

// decodeTags takes as many tags as the record says, and the rest for padding.
func decodeTags(data []byte) record {
	count, rest := data[stampSize], data[stampSize+1:]
	startsWithTag := func() bool { return len(rest) > 0 && int(rest[0]) < len(rest) }
	for range count {
		if !startsWithTag() {
			return record{}
		}
		_, rest = nextTag(rest)
	}
	data = data[:len(data)-len(rest)]
	rec := record{kind: tagRecord, data: data, stamp: stamp{raw: [stampSize]byte(data), dayOnly: true}, tags: data[stampSize+1:]}
	if count == 0 {
		if startsWithTag() && rest[0] > 0 {
			return record{} // taken for empty, it would hold up the rest unseen
		}
		rec.kind = nothing
	}
	return rec
}

// nextTag takes the first tag off a list that decodeTags has checked.
func nextTag(tags []byte) (id, rest []byte) {
	end := 1 + int(tags[0])
	return tags[1:end], tags[end:]
}

func uint24(b []byte) int { return int(b[0]) | int(b[1])<<8 | int(b[2])<<16 }

// stamp is a time on the gate's clock, in plain binary.
type stamp struct {
	raw [stampSize]byte
	// dayOnly marks day, hour, minute, second and milliseconds, where other
	// stamps have year, month, day, hour, minute and second.
	dayOnly bool
}

func dated(b []byte) stamp { return stamp{raw: [stampSize]byte(b)} }

func stampOf(t time.Time) []byte {
	t = t.UTC()
	return []byte{byte(t.Year() - 2000), byte(t.Month()), byte(t.Day()), byte(t.Hour()), byte(t.Minute()), byte(t.Second())}
}

// time returns the zero time for a stamp that is no time. One that lacks its
// month is put in the last month that has it by a day after the gate's time now.
func (s stamp) time(now time.Time) time.Time {
	b := s.raw
	if !s.dayOnly {
		if b[0] > 99 || b[1] < 1 || b[1] > 12 {
			return time.Time{}
		}
		return date(2000+int(b[0]), time.Month(b[1]), b[2:], 0)
	}
	ms := int(binary.BigEndian.Uint16(b[4:]))
	if now.IsZero() || ms > 999 {
		return time.Time{}
	}
	latest := now.Add(24 * time.Hour)
	year, month, _ := latest.Date()
	for back := range time.Month(3) { // on 1 March, the last 30th was in January
		if t := date(year, month-back, b[:4], ms); !t.IsZero() && !t.After(latest) {
			return t
		}
	}
	return time.Time{}
}

// date takes day, hour, minute and second from b. It returns zero if the month has no such time.
func date(year int, month time.Month, b []byte, ms int) time.Time {
	t := time.Date(year, month, int(b[0]), int(b[1]), int(b[2]), int(b[3]), ms*1e6, time.UTC)
	if t.Day() != int(b[0]) || b[1] > 23 || b[2] > 59 || b[3] > 59 {
		return time.Time{}
	}
	return t
}
