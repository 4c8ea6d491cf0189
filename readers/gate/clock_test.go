package gate

import (
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim/gatesim"
)

func TestABacklogIsDatedByTheClocksOffsetAndThenTheClockIsSet(t *testing.T) {
	t.Parallel()
	const off = -3000 * 24 * time.Hour
	gate, line := serve(t, 0)
	walked := time.Now()
	gate.SetClockOffset(off - time.Hour)
	gate.Walk(event.In, book(1))
	gate.SetClockOffset(off) // an hour passes
	rig := start(t, line)
	for _, e := range []event.Event{rig.Await(event.Passage, 1)[0], rig.Await(event.Tag, 1)[0]} {
		if !e.Cached || e.Time.Sub(walked.Add(-time.Hour)).Abs() > 5*time.Second || e.DeviceTime.Sub(walked.Add(off-time.Hour)).Abs() > 5*time.Second {
			t.Errorf("got %+v", e)
		}
	}
	awaitIdle(t, gate)
	if gate.Stats().ClockSets != 1 || gate.ClockOffset().Abs() > tolerance {
		t.Errorf("%+v, offset %v", gate.Stats(), gate.ClockOffset())
	}
}

func TestAClockChangedByOthersDoesNotMisdateALiveRecord(t *testing.T) {
	t.Parallel()
	gate, line := serve(t, 0)
	rig := start(t, line)
	awaitIdle(t, gate)
	gate.SetClockOffset(-8 * time.Hour)
	gate.Walk(event.In)
	if p := rig.Await(event.Passage, 1)[0]; p.Cached {
		t.Errorf("got %+v", p)
	}
	eventually(t, "the clock to be put right", func() bool { return gate.ClockOffset().Abs() < tolerance })
}

func TestAnInvalidClockLosesNoRecord(t *testing.T) {
	t.Parallel()
	gate, line := serve(t, 0)
	gate.LoseClock()
	gate.SetQuirks(gatesim.Quirks{Refuse: "@", LoseEveryAck: 2})
	rig := start(t, line)
	for range 2 {
		gate.Walk(event.In, book(1))
		awaitIdle(t, gate)
	}
	checkPassages(t, rig, 2)
	if tags := rig.Events(event.Tag); len(tags) != 2 || !tags[0].DeviceTime.IsZero() || !tags[0].Time.IsZero() {
		t.Errorf("got %+v", tags)
	}
	gate.SetQuirks(gatesim.Quirks{})
	line.Drop()
	eventually(t, "the clock to be set", func() bool { return gate.Stats().ClockSets == 1 })
}
