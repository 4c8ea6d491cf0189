// Package presence turns reads into arrivals, moves between zones and departures.
//
// A Tracker does no I/O, reads no clock and is not safe for concurrent use. Durations come from Time.Sub, so they follow
// the monotonic clock; wall times are only reported and stored.
//
// Each change is offered to an emit callback. If that returns false, the change has not happened and is offered again later.
package presence

import (
	"container/heap"
	"time"
)

// Options configures a Tracker. A zero field takes its default.
type Options struct {
	LeaveAfter time.Duration // unseen this long, a tag has left; 30 s by default
	MaxTags    int           // tags tracked at once; 250,000 by default
}

// Read is one sighting of a tag.
type Read struct {
	Tag          []byte // the EPC; not kept after the call
	TID          []byte // tells apart tags that share an EPC; empty if it was not read, and not kept either
	Reader, Zone string
	Antenna      int
	At           time.Time
	RSSI         float64
	HasRSSI      bool // RSSI is in dBm
	Cached       bool // replayed from a device's memory, so At may be long ago
}

// Kind says what happened to a tag.
type Kind uint8

// Arrived comes only from Observe, for the read that it was given. Moved and Left come from Observe and Tick.
const (
	Arrived Kind = iota + 1
	Moved
	Left
)

// Change is one event in a tag's visit. Tag, TID and Delta are valid only during the callback.
type Change struct {
	Kind         Kind
	Tag, TID     []byte
	Reader, Zone string
	// From is the zone that a tag Moved from. A first read can be a cross-read, so it need not be the zone of arrival.
	From                    string
	At, FirstSeen, LastSeen time.Time
	Reads                   int
	Delta                   []byte // to be stored with the event, for Restore; empty if there is nothing to restore
}

// millis is a duration, or a time on the Tracker's monotonic scale.
type millis = int64

// never is earlier than any real time, and safe to subtract from one.
const never millis = -1 << 60

// heldRecheck is the most by which a pause delays a change, beyond its own length.
const heldRecheck millis = 1000

// tag is the visit of a tag that is present.
type tag struct {
	name
	prev, next          *tag // the other visits with its EPC, if there are any
	zone                *zone
	heard               []antennaStats // in the order in which the antennas first heard it
	first, last         millis         // by the reads' own times
	firstWall, lastWall int64          // the same in Unix milliseconds
	received            millis         // when the last read reached us, which for a cached one is after last
	earlier             millis         // the last cached read that belonged to a visit before this one
	calm                millis         // averages decide nothing until then
	due                 millis         // when Tick looks at it next
	reads               int64
	slot                int32   // in Tracker.queue
	gap                 float32 // the longest recent pause between reads, in milliseconds
	opening             float32 // what a read now counts toward where the visit began; falls from 1
	unsure              bool    // zone was restored from the delta of its first read
	placed              bool    // zone rests on more than the first read
	lapsed              bool    // its last read was cached, and already LeaveAfter old when the cache was drained
	restored            bool    // not read since Restore
}

// Tracker knows which tags are present, and where.
type Tracker struct {
	leaveAfter      millis
	maxTags         int
	epoch           time.Time
	now             millis // the latest time that we were told of
	tags            index
	queue           queue
	readers         map[string]*reader
	zones           map[string]*zone
	overflow        overflow
	epc, tid, delta []byte // scratch for callbacks
}

// New returns a Tracker with no tags, whose readers are all Paused.
func New(o Options) *Tracker {
	if o.LeaveAfter <= 0 {
		o.LeaveAfter = 30 * time.Second
	}
	if o.MaxTags <= 0 {
		o.MaxTags = 250_000
	}
	return &Tracker{
		leaveAfter: max(1, o.LeaveAfter.Milliseconds()),
		maxTags:    o.MaxTags,
		now:        never,
		tags:       index{byEPC: map[string]*tag{}, byName: map[name]*tag{}},
		readers:    map[string]*reader{},
		zones:      map[string]*zone{},
	}
}

// SetLeaveAfter applies to each tag when it is next looked at, which may be as late as the old value.
func (t *Tracker) SetLeaveAfter(d time.Duration) {
	if d > 0 {
		t.leaveAfter = max(1, d.Milliseconds())
	}
}

// Len returns the number of tags that are present.
func (t *Tracker) Len() int { return len(t.queue) }

// advance returns at on the Tracker's scale, and records that it is now at least that late.
func (t *Tracker) advance(at time.Time) millis {
	if t.now == never {
		t.epoch = at
	}
	ms := at.Sub(t.epoch).Milliseconds()
	t.now = max(t.now, ms)
	return ms
}

// Observe takes one read. For a tag that is present it allocates only when a new antenna hears it, or for its first TID.
func (t *Tracker) Observe(r Read, emit func(Change) bool) {
	at := t.advance(r.At)
	if r.Cached {
		t.reader(r.Reader).drain(t.now, t.leaveAfter)
	}
	g := t.tags.find(r.Tag, r.TID)
	for ; g != nil && t.visitEnded(g, r, at); g = t.tags.find(r.Tag, r.TID) {
		if !t.leave(g, time.UnixMilli(g.lastWall+t.leaveAfter), emit) {
			return
		}
	}
	if g == nil {
		t.arrive(r, at, emit)
		return
	}
	g.adopt(r.TID)
	switch old := r.Cached && at < g.last; {
	case len(r.TID) == 0 && !g.alone() && (old || r.Zone != g.zone.name):
		// It may be any of several tags, so it neither moves one nor reports an earlier visit.
	case old:
		t.observeOld(g, r, at, emit)
	default:
		t.observeNew(g, r, at, emit)
	}
}

// observeNew takes the latest read of a visit.
func (t *Tracker) observeNew(g *tag, r Read, at millis, emit func(Change) bool) {
	// A backlog is drained faster than Tick can notice its silences.
	if r.Cached && !g.restored && at-g.last >= g.quietAfter() && !t.move(g, g.exit(whenQuiet), emit) {
		return
	}
	t.tags.touch(g)
	h := t.record(g, r, at)
	if len(g.heard) > 1 || h.source.zone != g.zone {
		t.move(g, g.judge(h, r), emit)
		if quiet := g.received + g.quietAfter(); quiet < g.due && g.exit(whenQuiet).to != nil {
			t.schedule(g, quiet)
		}
	}
}

// visitEnded reports whether g had left before r was read.
func (t *Tracker) visitEnded(g *tag, r Read, at millis) bool {
	// Still tags cause no writes, so a restored tag may have been seen long after its delta says.
	if g.restored || at-g.last < t.leaveAfter {
		return false
	}
	if !r.Cached && !g.lapsed {
		return at >= t.unseenFor(g, t.leaveAfter)
	}
	// A device that cached reads was reading, whatever its link did. Another reader's outage still holds the tag.
	return !g.blind(r)
}

func (t *Tracker) arrive(r Read, at millis, emit func(Change) bool) {
	if t.Len() >= t.maxTags {
		if !t.overflow.announced(r, at, t.leaveAfter) && emit(untrackedArrival(r)) {
			t.overflow.add(r, at)
		}
		return
	}
	g := &tag{
		name: name{string(r.Tag), string(r.TID)}, zone: t.zone(r.Zone), opening: 1,
		first: at, firstWall: r.At.UnixMilli(), last: at, earlier: never, calm: at + calmFor,
	}
	h := t.record(g, r, at)
	if emit(t.change(Arrived, g, h.source, r.At)) {
		t.add(g)
	}
}

// observeOld takes a cached read from before the tag was last seen. It says nothing of where the tag is now,
// but if it belongs to an earlier visit, that visit must not go unreported.
func (t *Tracker) observeOld(g *tag, r Read, at millis, emit func(Change) bool) {
	switch {
	case g.first-at < t.leaveAfter:
		g.reads++
	case max(at-g.earlier, g.earlier-at) < t.leaveAfter || emit(untrackedArrival(r)):
		g.earlier = at
	}
}

func untrackedArrival(r Read) Change {
	return Change{Kind: Arrived, Tag: r.Tag, TID: r.TID, Reader: r.Reader, Zone: r.Zone, At: r.At, FirstSeen: r.At, LastSeen: r.At, Reads: 1}
}

// Tick reports the changes that come from silence. Call it a few times a second. It looks at a still tag once per LeaveAfter.
func (t *Tracker) Tick(now time.Time, emit func(Change) bool) {
	ms := t.advance(now)
	for len(t.queue) > 0 && t.queue[0].due <= ms {
		g := t.queue[0]
		next := t.unseenFor(g, t.leaveAfter)
		if next <= ms {
			at := now
			if g.lapsed {
				at = time.UnixMilli(g.lastWall + t.leaveAfter)
			}
			if !t.leave(g, at, emit) {
				return
			}
			continue
		}
		if v := g.exit(whenQuiet); v.to != nil {
			if quiet := t.unseenFor(g, g.quietAfter()); quiet > ms {
				next = min(next, quiet)
			} else if !t.move(g, v, emit) {
				return
			}
		}
		t.schedule(g, next)
	}
}

// unseenFor returns when each reader that was hearing g in its zone will have looked for it in vain for d.
// While one that has not is paused, that is not known, and it returns when to ask again.
func (t *Tracker) unseenFor(g *tag, d millis) millis {
	when := g.received + d
	for i := range g.heard {
		s := g.heard[i].source
		if s.zone != g.zone {
			continue
		}
		switch r := s.reader; r.state {
		case Reading:
			when = max(when, t.now+d-r.looked(g.received, t.now))
		case Paused:
			// A long pause must not have a nearly due tag looked at in every Tick.
			if left := d - r.looked(g.received, t.now); left > 0 {
				when = max(when, t.now+max(left, min(d/4, heldRecheck)))
			}
		}
	}
	return when
}

// move carries out a decision, if it is one. It returns false if emit refused.
func (t *Tracker) move(g *tag, v decision, emit func(Change) bool) bool {
	if v.to == nil {
		return true
	}
	if v.from != nil {
		c := t.change(Moved, g, v.to, time.UnixMilli(g.lastWall))
		if c.From = v.from.name; !emit(c) {
			return false
		}
	}
	g.zone.tags--
	v.to.zone.tags++
	g.settle(v)
	return true
}

// leave ends a visit, after the move that its last reads show. It returns false if emit refused.
func (t *Tracker) leave(g *tag, at time.Time, emit func(Change) bool) bool {
	if !t.move(g, g.exit(whenLeaving), emit) || !emit(t.change(Left, g, g.lastSource(), at)) {
		return false
	}
	t.remove(g)
	return true
}

func (t *Tracker) change(kind Kind, g *tag, s *source, at time.Time) Change {
	t.epc, t.tid = append(t.epc[:0], g.epc...), append(t.tid[:0], g.tid...)
	switch kind {
	case Arrived:
		t.delta = appendArrived(t.delta[:0], g, s, t.tags.byEPC[g.epc])
	case Moved:
		t.delta = appendPresent(t.delta[:0], g, s)
	case Left:
		t.delta = appendLeft(t.delta[:0], g)
	}
	e := g.entry(s)
	return Change{
		Kind: kind, Tag: t.epc, TID: t.tid, Reader: e.Reader, Zone: e.Zone,
		At: at, FirstSeen: e.FirstSeen, LastSeen: e.LastSeen, Reads: e.Reads, Delta: t.delta,
	}
}

func (t *Tracker) add(g *tag) {
	t.tags.add(g)
	g.zone.tags++
	g.due = g.received + t.leaveAfter
	heap.Push(&t.queue, g)
}

func (t *Tracker) remove(g *tag) {
	t.tags.remove(g)
	g.zone.tags--
	heap.Remove(&t.queue, int(g.slot))
}

func (t *Tracker) schedule(g *tag, due millis) {
	g.due = due
	heap.Fix(&t.queue, int(g.slot))
}
