package intake

import (
	"cmp"
	"slices"
	"time"

	"github.com/rfid-edge/rfid-edge/bridge/internal/intake/counts"
	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/spelling"
	"github.com/rfid-edge/rfid-edge/readers"
)

func (c *Config) counting() counts.Options {
	return counts.Options{Calendar: counts.Calendar{Zone: cmp.Or(c.TimeZone, time.Local), DayStarts: c.DayStarts}, Interval: c.CountInterval}
}

func (c *ReaderConfig) area() string { return cmp.Or(c.Area, c.Name) }

// areas returns those of the gates, and of any other device that the settings give one.
func (c *Config) areas() (names []string) {
	for _, r := range c.Readers {
		if r.Area != "" || r.Protocol != nil && r.Protocol.Name == "gate" {
			names = append(names, r.area())
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// reverse turns round the passage in hand.
func (rd *reader) reverse() {
	e := &rd.event
	e.TotalIn, e.TotalOut = e.TotalOut, e.TotalIn
	e.Direction = map[string]string{event.In: event.Out, event.Out: event.In}[e.Direction]
}

func (rd *reader) countPassage(r *readers.Report) {
	if rd.event.Direction == event.In {
		rd.counts.PeopleIn++
	} else {
		rd.counts.PeopleOut++
	}
	rd.event.Reader = rd.Name
	rd.deltas = appendDelta(rd.deltas, trafficDelta, rd.in.traffic.add(rd.timeOf(r), rd.event.Direction))
	rd.deltas = appendDelta(rd.deltas, countsDelta, rd.in.people.Add(rd.area(), &rd.event, rd.timeOf(r)))
}

func (in *Intake) reportCounts(now time.Time) {
	if in.config.CountInterval == 0 {
		return
	}
	in.people.Report(in.config.areas(), now, func(e *event.Event, delta []byte) bool {
		refusal, _ := in.store.Refusal()
		if refusal == "" {
			in.last = in.store.Append(e, appendDelta(nil, countsDelta, delta), now)
		}
		return refusal == ""
	})
}

// Occupancy returns the people in a reader's area.
func (in *Intake) Occupancy(reader string) int {
	in.mu.Lock()
	defer in.mu.Unlock()
	if rd := in.readers[reader]; rd != nil {
		return in.people.Occupancy(rd.area(), time.Now())
	}
	return 0
}

// SetOccupancy corrects an area's count, which the next commit stores.
func (in *Intake) SetOccupancy(area string, people int) error {
	in.mu.Lock()
	defer in.mu.Unlock()
	if areas := in.config.areas(); !slices.Contains(areas, area) {
		return event.Errorf(event.BadRequest, "area: there is no %s%s", spelling.Quote(area), spelling.Hint(area, areas))
	}
	in.people.SetOccupancy(area, people, time.Now())
	in.store.Checkpoint()
	in.config.Changed()
	return nil
}

// Visitors is [counts.Counter.Visitors]. It needs no Connect.
func (in *Intake) Visitors(since, until time.Time, step counts.Step) []counts.Visits {
	in.mu.Lock()
	defer in.mu.Unlock()
	return in.people.Visitors(since, until, step)
}
