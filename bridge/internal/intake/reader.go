package intake

import (
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/rfid-edge/rfid-edge/bridge/internal/intake/carried"
	"github.com/rfid-edge/rfid-edge/bridge/internal/intake/dedup"
	"github.com/rfid-edge/rfid-edge/bridge/internal/intake/presence"
	"github.com/rfid-edge/rfid-edge/bridge/internal/record"
	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers"
)

// reader is one device's sink. The intake's mutex guards it.
type reader struct {
	ReaderConfig
	in *Intake

	*device
	reading    bool
	observed   uint64          // the identity of the last record that was shown and not stored
	linkStored bool            // an event of this run has said which link the name stands for
	joiner     *carried.Joiner // of a gate that makes carried events
	lastWindow *dedup.Window   // of its last events before this start, if it has runs
	// ticket is this reader's last event. A folded read waits for that, which is
	// no earlier than the event it was folded into.
	ticket uint64
	counts event.ReaderStatus

	// The report in hand.
	now     time.Time
	refusal string
	repeat  bool // it is of a tag that was already there
	deltas  []byte
	event   event.Event

	changedRuns []byte
}

// outcome is what became of a report.
type outcome int

const (
	folded outcome = iota
	added
	refused
)

// Submit implements [readers.Sink].
func (rd *reader) Submit(r *readers.Report) (ticket uint64, kept bool) {
	refusal := rd.in.lockAndAdmit()
	defer rd.in.mu.Unlock()
	rd.now, rd.refusal, rd.deltas, rd.repeat = time.Now(), refusal, rd.deltas[:0], false

	result := folded
	switch repeat, probable := rd.recall(r); {
	case r.Type == event.Tag && !rd.count(r) && !probable:
		rd.note(r, folded)
		return rd.ticket, true
	case probable:
		rd.counts.Folded++
		return rd.ticket, false
	case repeat:
	case r.Type == event.Tag:
		result = rd.takeTag(r)
		rd.observe(r, result)
	case refusal != "":
		result = rd.refuse(r)
		rd.observe(r, result)
	default:
		result = rd.takeOther(r)
		rd.observe(r, result)
	}
	if result == folded {
		rd.note(r, folded)
		rd.counts.Folded++
	}
	if r.Type == event.Reader {
		rd.in.config.Changed()
	}
	return rd.ticket, result != refused
}

// lockAndAdmit takes the lock, and returns why no event can be appended, or "".
// It waits for a busy disk without the lock, which a checkpoint may need.
func (in *Intake) lockAndAdmit() string {
	for {
		in.mu.Lock()
		refusal, wait := in.store.Refusal()
		if wait == nil {
			return refusal
		}
		in.mu.Unlock()
		wait()
	}
}

// count counts a read, and reports whether it passes the read filters.
func (rd *reader) count(r *readers.Report) bool {
	rd.counts.Reads++
	rd.counts.LastRead = event.At(rd.now)
	if r.Antenna > 0 {
		rd.counts.Antennas[r.Antenna]++
	}
	weak := rd.MinRSSI.Set && r.RSSIdBm.Set && r.RSSIdBm.Value < rd.MinRSSI.Value ||
		rd.MinRSSIRaw.Set && r.RSSIRaw.Set && r.RSSIRaw.Value < int64(rd.MinRSSIRaw.Value)
	passed := !weak && (len(r.EPC) == 0 || hasPrefix(r.EPC, rd.EPCPrefixes))
	if !passed {
		rd.counts.Filtered++
	}
	rd.showWatches(r, passed)
	return passed
}

// hasPrefix compares digit by digit, as a prefix may end in the middle of a byte.
func hasPrefix(epc []byte, prefixes []string) bool {
	for _, prefix := range prefixes {
		i := 0
		for i < len(prefix) && i/2 < len(epc) && prefix[i] == "0123456789ABCDEF"[epc[i/2]>>(4-4*(i%2))&15] {
			i++
		}
		if i == len(prefix) {
			return true
		}
	}
	return len(prefixes) == 0
}

func (rd *reader) takeTag(r *readers.Report) outcome {
	// at is on the monotonic clock, which a step of the wall clock does not move.
	at := rd.now
	if !r.Time.IsZero() {
		at = at.Add(-max(at.Sub(r.Time.Time), 0))
	}
	if rd.joiner != nil {
		rd.deltas = appendDelta(rd.deltas, carriedDelta, rd.joiner.Tag(tagName(r), r.DeviceTime.Time))
	}
	switch {
	case rd.foldedBeforeStart(r, at):
		return folded
	case rd.in.config.Mode == Window:
		return rd.throughWindow(r, at)
	case rd.in.config.Mode == Presence:
		return rd.throughPresence(r, at)
	case rd.refusal != "":
		return rd.refuse(r)
	}
	return rd.addTag(r)
}

// tagName is the EPC, or the TID from a gate that is set to report only that.
func tagName(r *readers.Report) []byte {
	if len(r.EPC) == 0 {
		return r.TID
	}
	return r.EPC
}

// windowKey is stored in deltas, and so is part of the disk format.
func (rd *reader) windowKey(epc, tid []byte) uint64 {
	var buf [160]byte
	return xxhash.Sum64(append(record.AppendCounted(record.AppendCounted(buf[:0], rd.Name), epc), tid...))
}

// throughWindow tells apart tags that share an EPC by their TIDs. A read whose
// TID did not come through is folded into any event with its EPC.
func (rd *reader) throughWindow(r *readers.Report, at time.Time) outcome {
	ms, key := rd.in.steady(at), rd.windowKey(r.EPC, r.TID)
	switch {
	case rd.in.window.Covers(key, ms):
		return folded
	case rd.refusal != "":
		return rd.refuseOnce(r, ms)
	}
	rd.repeat = rd.in.window.Stayed(key, ms)
	numbers := append(make([]uint64, 0, 3), uint64(at.UnixMilli()))
	rd.deltas = appendNumbers(rd.deltas, windowDelta, rd.cover(numbers, rd.in.window, key, r, ms)...)
	return rd.addTag(r)
}

// cover adds a read to a window, under its key and as it would be without its TID. It appends those keys.
func (rd *reader) cover(keys []uint64, window *dedup.Window, key uint64, r *readers.Report, ms int64) []uint64 {
	window.Add(key, ms)
	if len(r.TID) == 0 || len(r.EPC) == 0 {
		return append(keys, key)
	}
	noTID := rd.windowKey(r.EPC, nil)
	if !window.Covers(noTID, ms) {
		window.Add(noTID, ms)
	}
	return append(keys, key, noTID)
}

func (rd *reader) throughPresence(r *readers.Report, at time.Time) outcome {
	result := folded
	read := presence.Read{
		Tag: tagName(r), TID: r.TID, Reader: rd.Name, Zone: rd.zone(r.Antenna), Antenna: r.Antenna,
		At: at, RSSI: r.RSSIdBm.Value, HasRSSI: r.RSSIdBm.Set, Cached: r.Cached,
	}
	rd.in.presence.Observe(read, func(c presence.Change) bool {
		switch {
		case rd.refusal != "":
			result = refused
		case c.Kind == presence.Arrived:
			rd.deltas = appendDelta(rd.deltas, presenceDelta, c.Delta)
			result = rd.addTag(r)
		default:
			rd.in.appendChange(c, rd.now)
		}
		return result != refused
	})
	if result == refused {
		rd.refuseOnce(r, rd.in.steady(at))
	}
	// The arrival that this read is folded into may be another reader's.
	rd.ticket = rd.in.last
	return result
}

func (rd *reader) zone(antenna int) string {
	if zone, ok := rd.Zones[antenna]; ok {
		return zone
	}
	return rd.Zone
}

func (rd *reader) addTag(r *readers.Report) outcome {
	rd.event = r.Event
	rd.event.Zone = rd.zone(r.Antenna)
	describeTag(&rd.event, rd.EPCFormat, rd.in.config.DigitalLink)
	return rd.add(r)
}

func (rd *reader) takeOther(r *readers.Report) outcome {
	rd.event = r.Event
	switch r.Type {
	case event.Alarm:
		rd.counts.AlarmCount++
	case event.Passage:
		if rd.Reversed {
			rd.reverse()
		}
		rd.countPassage(r)
	}
	return rd.add(r)
}

// add makes rd.event an event, stored together with what identifies its report.
func (rd *reader) add(r *readers.Report) outcome {
	rd.event.Reader, rd.event.Time = rd.Name, event.At(rd.timeOf(r))
	if !rd.linkStored {
		rd.deltas, rd.linkStored = appendNumbers(rd.deltas, linkDelta, rd.link), true
	}
	if r.Identity != 0 {
		rd.repeats.Add(r.Identity)
		rd.deltas = appendNumbers(rd.deltas, identityDelta, r.Identity)
	}
	rd.note(r, added)
	rd.deltas = rd.appendRuns(rd.deltas)
	if r.Memo != nil {
		rd.memo = append([]byte(nil), r.Memo...)
		rd.deltas = appendDelta(rd.deltas, memoDelta, r.Memo)
	}
	switch {
	case r.Type == event.Passage && rd.joiner != nil:
		rd.in.last = rd.in.store.AppendWithID(&rd.event, rd.withPassage, rd.now)
	case rd.repeat:
		rd.in.last = rd.in.store.AppendRepeat(&rd.event, rd.deltas, rd.now)
	default:
		rd.in.last = rd.in.store.Append(&rd.event, rd.deltas, rd.now)
	}
	rd.ticket = rd.in.last
	rd.counts.Events++
	return added
}

func (rd *reader) withPassage(id string) []byte {
	e := &rd.event
	return appendDelta(rd.deltas, carriedDelta, rd.joiner.Passage(id, e.Direction, e.DeviceTime.Time, e.Time.Time))
}

func (rd *reader) timeOf(r *readers.Report) time.Time {
	if r.Time.IsZero() {
		return rd.now
	}
	return r.Time.Time
}

// refuseOnce is refuse for a tag that is offered again at each read: it counts
// once per window. Such tags stay out of the window of events, or a later read
// would be folded into an event that does not exist.
func (rd *reader) refuseOnce(r *readers.Report, ms int64) outcome {
	if key := rd.windowKey(r.EPC, r.TID); !r.Retained && !rd.in.refused.Covers(key, ms) {
		rd.cover(nil, rd.in.refused, key, r, ms)
		rd.refuse(r)
	}
	return refused
}

// refuse counts a report as lost, unless its device will send it again.
func (rd *reader) refuse(r *readers.Report) outcome {
	if !r.Retained {
		rd.in.store.Lose(rd.refusal, 1, rd.now)
	}
	return refused
}
