// Package counts adds passages up by area: the people inside, the totals of each
// hour, and those of each interval until they are reported.
//
// Each change is also given as a delta. Restore takes those, and Snapshot's, in order.
package counts

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
)

// keptHours is 400 days. Hours with no passage take no place, and a clock that jumps ahead drops none.
const keptHours = 400 * 25

// Options is the settings.
type Options struct {
	Calendar
	Interval time.Duration // of reports; 0 for none
}

// Counter is not safe for concurrent use.
type Counter struct {
	Options
	areas  map[string]*area
	totals map[string]tally // each gate's own, at its last passage
	latest int64            // the newest passage's time, in Unix ms
	open   time.Time        // the start of the interval that Report last saw
}

type tally struct{ in, out int }

func (t tally) plus(u tally) tally { return tally{t.in + u.in, t.out + u.out} }

// span is an interval, in Unix seconds.
type span struct{ since, until int64 }

type area struct {
	hours      map[int64]tally // by the start, in Unix seconds
	unreported map[span]tally
	occupancy
}

// New returns a counter that has seen nobody.
func New(o Options) *Counter {
	return &Counter{Options: o, areas: map[string]*area{}, totals: map[string]tally{}}
}

func (c *Counter) area(name string) *area {
	if c.areas[name] == nil {
		c.areas[name] = &area{hours: map[int64]tally{}, unreported: map[span]tally{}}
	}
	return c.areas[name]
}

// passage is what one passage event adds.
type passage struct {
	ms       int64
	people   tally
	totals   tally
	interval span // zero if there are no reports
}

// Add counts a passage, and those that the gate's totals show as missed before it.
func (c *Counter) Add(areaName string, e *event.Event, at time.Time) (delta []byte) {
	if !event.Plausible(at) && c.latest > 0 {
		at = time.UnixMilli(c.latest) // the clock is not set, and this is the best guess
	}
	p := passage{ms: at.UnixMilli(), people: tally{out: 1}, totals: tally{e.TotalIn.Value, e.TotalOut.Value}}
	if e.Direction == event.In {
		p.people = tally{in: 1}
	}
	p.people = p.people.plus(missed(e, p.people, c.totals[e.Reader]))
	if c.Interval > 0 {
		p.interval = c.spanOf(at)
	}
	c.apply(e.Reader, areaName, p)
	return p.encode(areaName)
}

// missed tells which way the missed people went. The totals may have begun again at zero, or one of them wrapped round.
func missed(e *event.Event, own, before tally) tally {
	in, out := e.TotalIn.Value-own.in, e.TotalOut.Value-own.out
	fits := func(n int) bool { return n >= 0 && n <= e.Missed }
	switch {
	case e.Missed == 0:
		return tally{}
	case in+out == e.Missed && fits(in):
		return tally{in, out}
	case fits(in - before.in):
		return tally{in - before.in, e.Missed - in + before.in}
	case fits(out - before.out):
		return tally{e.Missed - out + before.out, out - before.out}
	}
	return tally{own.in * e.Missed, own.out * e.Missed}
}

func (c *Counter) spanOf(t time.Time) span {
	start := c.round(t, c.Interval)
	return span{start.Unix(), start.Add(c.Interval).Unix()}
}

func (c *Counter) apply(gate, areaName string, p passage) {
	a, hour := c.area(areaName), c.bucket(time.UnixMilli(p.ms))
	if a.hours[hour] = a.hours[hour].plus(p.people); len(a.hours) > keptHours {
		delete(a.hours, slices.Min(slices.Collect(maps.Keys(a.hours))))
	}
	if p.interval != (span{}) {
		a.unreported[p.interval] = a.unreported[p.interval].plus(p.people)
	}
	a.add(c.Calendar, move{p.ms, p.people.in - p.people.out})
	c.totals[gate], c.latest = p.totals, max(c.latest, p.ms)
}

// Occupancy returns the people who are inside now.
func (c *Counter) Occupancy(areaName string, now time.Time) int {
	if a := c.areas[areaName]; a != nil {
		return a.at(c.Calendar, c.best(now), never)
	}
	return 0
}

// best stands in for a clock that is not set.
func (c *Counter) best(now time.Time) time.Time {
	if !event.Plausible(now) && c.latest > 0 {
		return time.UnixMilli(c.latest)
	}
	return now
}

// SetOccupancy corrects an area. It gives no delta, so a checkpoint must follow.
func (c *Counter) SetOccupancy(areaName string, people int, now time.Time) {
	ms := c.best(now).UnixMilli()
	c.area(areaName).occupancy = occupancy{base: people, baseAt: ms, correctedAt: ms}
}

// Today returns an area's day so far.
func (c *Counter) Today(areaName string, now time.Time) event.AreaStatus {
	status, start := event.AreaStatus{Area: areaName, Occupancy: c.Occupancy(areaName, now)}, c.Start(c.best(now), Day)
	if a := c.areas[areaName]; a != nil {
		for t := start; c.Start(t, Day).Equal(start); t = c.Start(t, Hour).Add(time.Hour) {
			status.In, status.Out = status.In+a.hours[t.Unix()].in, status.Out+a.hours[t.Unix()].out
		}
	}
	return status
}

// Visits is the people who went in and out of an area in one step.
type Visits struct {
	Area    string
	Start   time.Time
	In, Out int
}

// Visitors returns the steps that have passages from since up to until, oldest first. A zero until means no end.
func (c *Counter) Visitors(since, until time.Time, step Step) (all []Visits) {
	for name, a := range c.areas {
		sums := map[int64]tally{}
		for hour, people := range a.hours {
			if t := time.Unix(hour, 0); !t.Before(since) && (until.IsZero() || t.Before(until)) {
				start := c.Start(t, step).Unix()
				sums[start] = sums[start].plus(people)
			}
		}
		for start, sum := range sums {
			all = append(all, Visits{name, time.Unix(start, 0).In(c.Zone), sum.in, sum.out})
		}
	}
	slices.SortFunc(all, func(a, b Visits) int { return cmp.Or(a.Start.Compare(b.Start), cmp.Compare(a.Area, b.Area)) })
	return all
}

// Report gives a counts event for each of the areas when an interval has ended, and
// one for each earlier interval that has had passages since its last. It stops if emit refuses.
func (c *Counter) Report(areas []string, now time.Time, emit func(e *event.Event, delta []byte) bool) {
	if c.Interval == 0 || c.round(now, c.Interval).Equal(c.open) {
		return
	}
	if now.After(c.open) && now.Sub(c.open) < 2*c.Interval { // it was watching all through that one
		ended := c.spanOf(c.open)
		for _, name := range areas {
			c.area(name).unreported[ended] = c.area(name).unreported[ended] // so that it is there, even with nobody
		}
	}
	c.open = time.Time{}
	for _, name := range slices.Sorted(maps.Keys(c.areas)) {
		a := c.areas[name]
		for _, s := range slices.SortedFunc(maps.Keys(a.unreported), func(a, b span) int { return cmp.Compare(a.since, b.since) }) {
			until, people := time.Unix(s.until, 0), a.unreported[s]
			if until.After(now) {
				continue
			}
			if !emit(&event.Event{
				Type: event.Counts, Time: event.At(now), Reader: event.GatewayName, Area: name, Since: event.At(time.Unix(s.since, 0)), Until: event.At(until),
				In: event.Some(people.in), Out: event.Some(people.out), Occupancy: event.Some(a.at(c.Calendar, until.Add(-time.Millisecond), until.UnixMilli())),
			}, encode(reportedDelta, name, s.since, s.until)) {
				return
			}
			delete(a.unreported, s)
		}
	}
	c.open = c.round(now, c.Interval)
}
