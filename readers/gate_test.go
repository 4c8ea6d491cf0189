package readers_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim"
	"github.com/rfid-edge/rfid-edge/internal/sim/gatesim"
	"github.com/rfid-edge/rfid-edge/readers/gate"
)

// walkThrough has people pass a gate, each with the tags given, and returns the time that their records take.
func (s *site) walkThrough(device *gatesim.Device, people int, limit time.Duration, tags ...*sim.Tag) time.Duration {
	s.Helper()
	began, before := time.Now(), len(s.Events(event.Passage))
	for range people {
		device.Walk(event.In, tags...)
	}
	s.within(limit, "an empty gate", func() bool { return device.Queued() == 0 })
	passages := s.Events(event.Passage)[before:]
	for _, p := range passages {
		if p.Missed > 0 || p.CountersReset {
			s.Fatalf("%+v", p)
		}
	}
	if len(passages) != people {
		s.Errorf("%d passages of %d people", len(passages), people)
	}
	return time.Since(began)
}

func (s *site) startGate(quirks gatesim.Quirks) *gatesim.Device {
	device := gatesim.New(gatesim.Options{})
	device.SetQuirks(quirks)
	s.serve(sim.Faults{}, device)
	s.start(s.config(gate.Protocol))
	return device
}

func TestAGateThatIsBusyAfterAnAckGetsTimeEnough(t *testing.T) {
	t.Parallel()
	for _, busy := range []time.Duration{10 * time.Millisecond, 50 * time.Millisecond, 150 * time.Millisecond} {
		onFakeClock(t, fmt.Sprint(busy), func(s *site) {
			device := s.startGate(gatesim.Quirks{MinGap: busy})
			s.walkThrough(device, 100, 30*time.Second)
			device.SetQuirks(gatesim.Quirks{})
			s.walkThrough(device, 600, 2*time.Minute)
			if took := s.walkThrough(device, 100, time.Minute); took > 3*time.Second {
				s.Errorf("100 records still take %v, long after the gate was busy", took)
			}
		})
	}
}

func TestBytesThatMeanNothingInAGatesRecordsAreIgnored(t *testing.T) {
	t.Parallel()
	onFakeClock(t, "the alarm count", func(s *site) {
		s.walkThrough(s.startGate(gatesim.Quirks{Garbage: true, LoseEveryAck: 3}), 30, 30*time.Second)
	})
	for _, padding := range []string{"\x00", "\xFF", "\x00\x00\x00"} {
		onFakeClock(t, fmt.Sprintf("padding %X", padding), func(s *site) {
			s.walkThrough(s.startGate(gatesim.Quirks{Padding: []byte(padding), LoseEveryAck: 3}), 3, 30*time.Second, sim.NewTag(epcOf(1)))
			time.Sleep(3 * time.Second)
			if status := s.Status(); len(s.Events(event.Tag)) != 3 || status.State != event.Online || status.BadFrames > 0 {
				s.Errorf("%d tags; %+v", len(s.Events(event.Tag)), status)
			}
		})
	}
}
