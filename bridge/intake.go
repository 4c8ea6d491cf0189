package bridge

import (
	"encoding/binary"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/rfid-edge/rfid-edge/bridge/internal/intake/carried"
	"github.com/rfid-edge/rfid-edge/bridge/internal/intake/dedup"
	"github.com/rfid-edge/rfid-edge/bridge/internal/intake/epc"
	"github.com/rfid-edge/rfid-edge/bridge/internal/intake/presence"
	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers"
)

// intake is one reader's sink. The store's mutex guards it.
type intake struct {
	Reader
	memory *memory
	store  *store

	repeats *dedup.Repeats
	memo    []byte
	joiner  *carried.Joiner // of a gate that makes carried events
	// ticket is this reader's last event. A folded read waits for that, which is
	// no earlier than the event it was folded into.
	ticket uint64
	counts event.ReaderStatus

	// The report in hand.
	now     time.Time
	refusal string
	notes   []byte
	event   event.Event
}

// outcome is what became of a report.
type outcome int

const (
	folded outcome = iota
	added
	refused
)

// Submit implements [readers.Sink].
func (in *intake) Submit(r *readers.Report) (ticket uint64, kept bool) {
	in.store.mu.Lock()
	defer in.store.mu.Unlock()
	refusal := in.store.admit()
	in.now, in.refusal, in.notes = time.Now(), refusal, in.notes[:0]

	result := folded
	switch {
	case r.Type == event.Tag && !in.count(r):
		return in.ticket, true
	case r.Identity != 0 && in.repeats.Has(r.Identity):
	case r.Type == event.Tag:
		result = in.takeTag(r)
	case refusal != "":
		result = in.refuse(r)
	default:
		result = in.takeOther(r)
	}
	if result == folded {
		in.counts.Folded++
	}
	if r.Type == event.Reader {
		in.store.news.send()
	}
	return in.ticket, result != refused
}

// count counts a read, and reports whether it passes the read filters.
func (in *intake) count(r *readers.Report) bool {
	in.counts.Reads++
	in.counts.LastRead = event.At(in.now)
	if r.Antenna > 0 {
		in.counts.Antennas[r.Antenna]++
	}
	weak := in.MinRSSI.Set && r.RSSIdBm.Set && r.RSSIdBm.Value < in.MinRSSI.Value
	if weak || len(r.EPC) > 0 && !hasPrefix(r.EPC, in.EPCPrefixes) {
		in.counts.Filtered++
		return false
	}
	return true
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

func (in *intake) takeTag(r *readers.Report) outcome {
	// at is on the monotonic clock, which a step of the wall clock does not move.
	at := in.now
	if !r.Time.IsZero() {
		at = at.Add(-max(at.Sub(r.Time.Time), 0))
	}
	if in.joiner != nil {
		in.notes = appendNote(in.notes, carriedNote, in.joiner.Tag(tagName(r), r.DeviceTime.Time))
	}
	switch {
	case in.memory.config.Dedup == DedupWindow:
		return in.throughWindow(r, at)
	case in.memory.config.Dedup == DedupPresence:
		return in.throughPresence(r, at)
	case in.refusal != "":
		return in.refuse(r)
	}
	return in.addTag(r)
}

// tagName is the EPC, or the TID from a gate that is set to report only that.
func tagName(r *readers.Report) []byte {
	if len(r.EPC) == 0 {
		return r.TID
	}
	return r.EPC
}

// windowKey is stored in notes, and so is part of the disk format.
func (in *intake) windowKey(epc, tid []byte) uint64 {
	var buf [160]byte
	return xxhash.Sum64(append(appendCounted(appendCounted(buf[:0], in.Name), epc), tid...))
}

// throughWindow tells apart tags that share an EPC by their TIDs. A read whose
// TID did not come through is folded into any event with its EPC.
func (in *intake) throughWindow(r *readers.Report, at time.Time) outcome {
	window, ms, key := in.memory.window, in.memory.steady(at), in.windowKey(r.EPC, r.TID)
	switch {
	case window.Covers(key, ms):
		return folded
	case in.refusal != "" && r.Retained:
		return refused
	}
	window.Add(key, ms)
	numbers := append(make([]uint64, 0, 3), uint64(at.UnixMilli()), key)
	if len(r.TID) > 0 && len(r.EPC) > 0 {
		numbers = append(numbers, in.windowKey(r.EPC, nil))
		if !window.Covers(numbers[2], ms) {
			window.Add(numbers[2], ms)
		}
	}
	if in.refusal != "" {
		return in.refuse(r) // it is in the window, so its repeats are not counted as lost too
	}
	in.notes = appendNumbers(in.notes, windowNote, numbers...)
	return in.addTag(r)
}

func (in *intake) throughPresence(r *readers.Report, at time.Time) outcome {
	result := folded
	read := presence.Read{
		Tag: tagName(r), Reader: in.Name, Zone: in.zone(r.Antenna), Antenna: r.Antenna,
		At: at, RSSI: r.RSSIdBm.Value, HasRSSI: r.RSSIdBm.Set, Cached: r.Cached,
	}
	in.memory.presence.Observe(read, func(c presence.Change) bool {
		switch {
		case in.refusal != "":
			result = refused
		case c.Kind == presence.Arrived:
			in.notes = appendNote(in.notes, presenceNote, c.Delta)
			result = in.addTag(r)
		default:
			in.memory.addChange(c, in.now)
		}
		return result != refused
	})
	// A tag is offered again at each read. Count it as lost once per window.
	if result == refused && !r.Retained {
		if key, ms := in.windowKey(read.Tag, nil), in.memory.steady(at); !in.memory.window.Covers(key, ms) {
			in.memory.window.Add(key, ms)
			in.refuse(r)
		}
	}
	// The arrival that this read is folded into may be another reader's.
	in.ticket = in.store.last
	return result
}

func (in *intake) zone(antenna int) string {
	if zone, ok := in.Zones[antenna]; ok {
		return zone
	}
	return in.Zone
}

func (in *intake) addTag(r *readers.Report) outcome {
	in.event = r.Event
	in.event.Zone = in.zone(r.Antenna)
	if r.Standard == "" && (len(r.PC) != 2 || !epc.IsISO(binary.BigEndian.Uint16(r.PC))) {
		describeEPC(&in.event)
	}
	return in.add(r)
}

func describeEPC(e *event.Event) {
	if identity, ok := epc.Decode(e.EPC); ok {
		e.EPCURI, e.GTIN, e.Serial = identity.URI, identity.GTIN, identity.Serial
	}
}

func (in *intake) takeOther(r *readers.Report) outcome {
	in.event = r.Event
	switch r.Type {
	case event.Alarm:
		in.counts.AlarmCount++
	case event.Passage:
		at := r.Time.Time
		if at.IsZero() {
			at = in.now
		}
		if r.Direction == event.In {
			in.counts.PeopleIn++
		} else {
			in.counts.PeopleOut++
		}
		in.notes = appendNote(in.notes, trafficNote, in.memory.traffic.add(at, r.Direction))
		if in.joiner != nil {
			in.notes = appendNote(in.notes, carriedNote, in.joiner.Passage(in.store.nextID(), r.Direction, r.DeviceTime.Time, at))
		}
	}
	return in.add(r)
}

// add makes in.event an event, stored together with what identifies its report.
func (in *intake) add(r *readers.Report) outcome {
	if in.event.Reader = in.Name; in.event.Time.IsZero() {
		in.event.Time = event.At(in.now)
	}
	if r.Identity != 0 {
		in.repeats.Add(r.Identity)
		in.notes = appendNumbers(in.notes, identityNote, r.Identity)
	}
	if r.Memo != nil {
		in.memo = append([]byte(nil), r.Memo...)
		in.notes = appendNote(in.notes, memoNote, r.Memo)
	}
	in.store.add(&in.event, in.notes, in.now)
	in.ticket = in.store.last
	in.counts.Events++
	return added
}

// refuse counts a report as lost, unless its device will send it again.
func (in *intake) refuse(r *readers.Report) outcome {
	if !r.Retained {
		in.store.ledger.lose(in.refusal, 1, in.now, in.now)
	}
	return refused
}
