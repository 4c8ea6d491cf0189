package gate

import (
	"time"

	"github.com/rfid-edge/rfid-edge/event"
)

const (
	counterSpan = 1 << 24
	// wrapZone is how near its end a counter must have been for a fall to be a wrap.
	wrapZone = 1 << 16
	// No doorway takes more people a second than this.
	peoplePerSecond = 3
	// jumpSlack allows for a wrong idea of the time between two passages.
	jumpSlack = 1000
)

// passage is the last one that made an event.
type passage struct {
	identity   uint64 // zero if there was none
	generation uint32
	totals     totals
	at         int64 // Unix seconds by our clock
}

func (d *driver) takePerson(rec record) bool {
	// The memo changes only with an event, so a repeat cannot disturb it.
	last := d.recall()
	this := passage{generation: max(last.generation, d.generation), totals: rec.totals, at: time.Now().Unix()}
	if this.identity = identity(rec, uint64(this.generation)); this.identity == last.identity {
		return true
	}
	r := d.newReport(event.Passage, rec.stamp)
	if !r.Time.IsZero() {
		this.at = r.Time.Unix()
	}
	if last.identity != d.lastPerson && last.storedWhole(this, rec, r.Cached) {
		return true
	}
	if r.Direction = event.In; rec.reverse {
		r.Direction = event.Out
	}
	r.TotalIn, r.TotalOut = event.Some(rec.totals.in), event.Some(rec.totals.out)
	if last.identity != 0 {
		r.Missed, r.CountersReset = compareTotals(last.totals, rec, this.at-last.at)
	}
	r.Identity, r.Memo = this.identity, encodeMemo(this, d.alarms)
	kept := d.s.Report(r)
	if kept {
		d.lastPerson = this.identity
	}
	return kept
}

// storedWhole reports whether a passage from before this start is that record.
// The first release made identities of all a record's bytes, and the gate may
// have changed those that mean nothing. But no other passage has the same
// totals, unless they were reset within seconds.
func (last passage) storedWhole(this passage, rec record, old bool) bool {
	const slack = int64((liveAge + tolerance) / time.Second)
	return last.identity == identityOf(rec.kind, rec.data, uint64(this.generation)) ||
		old && last.generation == this.generation && last.totals == this.totals && max(last.at-this.at, this.at-last.at) <= slack
}

// compareTotals works out what happened in the seconds between earlier totals and a passage.
func compareTotals(was totals, rec record, seconds int64) (missed int, reset bool) {
	possible := int(min(max(seconds, 0)*peoplePerSecond, counterSpan))
	in, out := rise(was.in, rec.totals.in), rise(was.out, rec.totals.out)
	own := in
	if rec.reverse {
		own = out
	}
	if in >= 0 && out >= 0 && own > 0 && in+out <= possible+jumpSlack {
		return in + out - 1, false
	}
	// Totals that began again at zero show the passages since. Any others show nothing.
	if since := rec.totals.in + rec.totals.out; since <= possible+10 {
		return max(since-1, 0), true
	}
	return 0, true
}

// rise is negative if the counter fell.
func rise(from, to int) int {
	if to < from && from >= counterSpan-wrapZone {
		to += counterSpan
	}
	return to - from
}
