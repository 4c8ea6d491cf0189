package intake

import (
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers"
)

// liveFor is how old an event may be and still be acted on.
const liveFor = 10 * time.Second

func (in *Intake) observe(e *event.Event, age time.Duration) {
	if in.config.Observe == nil || e.Cached || age > liveFor {
		return
	}
	occupancy := 0
	if rd := in.readers[e.Reader]; rd != nil {
		occupancy = in.people.Occupancy(rd.area(), time.Now())
	}
	in.config.Observe(e, occupancy)
}

// observe shows a report whatever became of it. One that was refused comes again and again, and is shown once.
func (rd *reader) observe(r *readers.Report, result outcome) {
	if rd.in.config.Observe == nil || r.Identity != 0 && r.Identity == rd.observed {
		return
	}
	if result == refused {
		rd.observed = r.Identity
	}
	if result != added {
		rd.event = r.Event
		if rd.event.Reader, rd.event.Zone = rd.Name, rd.zone(r.Antenna); r.Type == event.Passage && rd.Reversed {
			rd.reverse()
		}
	}
	rd.in.observe(&rd.event, rd.now.Sub(rd.timeOf(r)))
}

// Add stores an event of the gateway's own making, or counts it as lost.
func (in *Intake) Add(e *event.Event) {
	refusal := in.lockAndAdmit()
	defer in.mu.Unlock()
	if refusal != "" {
		in.store.Lose(refusal, 1, time.Now())
		return
	}
	in.last = in.store.Append(e, nil, time.Now())
}
