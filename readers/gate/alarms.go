package gate

import (
	"encoding/binary"
	"slices"

	"github.com/rfid-edge/rfid-edge/event"
)

const (
	// Past maxTwins, a twin is taken to be real: an extra event, never a lost one.
	maxTwins = 4096
	// maxForgotten is how many twins of the last alarm a restart is believed to have forgotten.
	maxForgotten = 16
)

// alarms tells two alarms in one second from one that was sent twice.
//
// A record with the bytes of the one before it is a twin. The gate's alarm
// counter cannot judge it on arrival, as it also counts alarms that still wait
// behind it. So the twin is noted, and when the gate next holds nothing, as many
// twins become events as the counter is ahead of the events.
type alarms struct {
	serial uint32 // rises with each alarm event
	based  bool   // base was read from the gate
	base   uint32 // the gate's counter when it last held nothing
	since  uint32 // alarm events since then
	last   string // the record that the gate may send again
	twins  []string

	loaded bool
	// forgotten is the last record before a restart. Its twins may have been
	// acknowledged after the last memo was stored.
	forgotten string
}

// recall returns the last passage, and goes back to the stored state of the
// alarms if that is not ours: at the start, or if the sink lost an event.
func (d *driver) recall() passage {
	last, stored := decodeMemo(d.s.Memo())
	if !d.alarms.loaded || d.alarms.serial != stored.serial {
		if !d.alarms.loaded && stored.based {
			stored.forgotten = stored.last
		}
		stored.loaded = true
		d.alarms = stored
	}
	return last
}

func (d *driver) takeAlarm(rec record) bool {
	last := d.recall()
	d.alarmsDue = true
	next := d.alarms
	if next.last == string(rec.data) && len(next.twins) < maxTwins && !d.forgets {
		if !d.s.Accepting() {
			return false
		}
		d.alarms.twins = append(next.twins, next.last)
		return true
	}
	next.last = string(rec.data)
	return d.reportAlarm(rec, last, next)
}

// reportAlarm makes next the state of the alarms, if the report is kept.
func (d *driver) reportAlarm(rec record, last passage, next alarms) bool {
	next.serial++
	next.since++
	r := d.newReport(event.Alarm, rec.stamp)
	r.EPC, r.Identity, r.Memo = rec.epc, identity(rec, uint64(next.serial)), encodeMemo(last, next)
	if !d.s.Report(r) {
		return false
	}
	d.alarms = next
	return true
}

// readAlarmCount gives a count that is exact if the next poll is empty.
func (d *driver) readAlarmCount() event.Optional[uint32] {
	if data := d.tryRaw(getCounts, nil); data != nil {
		return event.Some(binary.LittleEndian.Uint32(data[6:]))
	}
	d.alarmsDue = false // the twins wait for the next alarm or connection
	return event.Optional[uint32]{}
}

// settleAlarms reports the twins that the counter shows to be real. It returns
// false if the sink refused one.
func (d *driver) settleAlarms(count uint32) bool {
	last := d.recall()
	a := &d.alarms
	risen := count - a.base
	if int32(risen) < 0 {
		risen = count // it was reset
	}
	owed := int(min(max(int64(risen)-int64(a.since), 0), 2*maxTwins))
	if extra := owed - len(a.twins); extra > 0 && extra <= maxForgotten && a.forgotten != "" {
		a.twins = append(slices.Repeat([]string{a.forgotten}, extra), a.twins...)
	}
	a.forgotten, a.twins = "", a.twins[max(len(a.twins)-owed, 0):]
	for len(a.twins) > 0 {
		next := *a
		next.twins = a.twins[1:]
		if !d.reportAlarm(decodeAlarm([]byte(a.twins[0])), last, next) {
			return false
		}
	}
	a.based, a.base, a.since, a.twins = true, count, 0, nil
	return true
}
