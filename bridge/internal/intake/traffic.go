package intake

import (
	"encoding/binary"
	"maps"
	"slices"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
)

// TrafficStep is the span of one [Traffic] count.
const TrafficStep = 5 * time.Minute

// trafficSteps keeps two busy days.
const trafficSteps = int(48 * time.Hour / TrafficStep)

// Traffic is the people who went through all gates in one step of time.
type Traffic struct {
	Start event.Time
	In    int
	Out   int
}

// traffic is by the step's start, in Unix seconds.
type traffic map[int64]Traffic

// add counts a passage, and returns its delta.
func (t traffic) add(at time.Time, direction string) (delta []byte) {
	start := at.Truncate(TrafficStep)
	step := t[start.Unix()]
	if step.Start = event.At(start); direction == event.In {
		step.In++
	} else {
		step.Out++
	}
	if t[start.Unix()] = step; len(t) > trafficSteps {
		delete(t, slices.Min(slices.Collect(maps.Keys(t))))
	}
	return append(binary.BigEndian.AppendUint64(nil, uint64(at.UnixMilli())), direction...)
}

// Traffic returns the latest steps in which anyone passed, oldest first.
func (in *Intake) Traffic() []Traffic {
	in.mu.Lock()
	defer in.mu.Unlock()
	return slices.SortedFunc(maps.Values(in.traffic), func(a, b Traffic) int { return a.Start.Compare(b.Start.Time) })
}
