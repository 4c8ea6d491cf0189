package readers_test

import (
	"strings"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim"
	"github.com/rfid-edge/rfid-edge/internal/testkit/readertest"
	"github.com/rfid-edge/rfid-edge/readers"
)

func TestALineThatBecomesSlowIsFollowed(t *testing.T) {
	t.Parallel()
	for _, f := range families {
		onFakeClock(t, f.name, func(s *site) {
			field := &sim.Field{}
			s.serve(sim.Faults{}, f.device(field))
			s.start(s.config(f.protocol))
			for i, roundTrip := range []time.Duration{0, 1500 * time.Millisecond, 50 * time.Millisecond, 3 * time.Second} {
				s.line.SetFaults(sim.Faults{RoundTrip: roundTrip})
				// Whatever a command answers while the line is being learnt, it is its own answer.
				for _, dbm := range []string{`"dbm":21`, `"dbm":22`, `"dbm":23`} {
					s.within(2*time.Minute, "a command to work", func() bool { _, err := s.Try("set_power", "{"+dbm+"}"); return err == nil })
					if got, err := s.Try("get_power", ""); err == nil && !strings.Contains(got.String(), dbm) {
						s.Errorf("at %v: set %s, and got %s", roundTrip, dbm, got)
					}
				}
				s.awaitTag(field, byte(i), time.Minute)
				s.Must("get_power", "")
			}
		})
	}
}

func TestADeadDeviceIsSoonReportedAndSoonFoundAgain(t *testing.T) {
	t.Parallel()
	for _, f := range families {
		onFakeClock(t, f.name, func(s *site) {
			field := &sim.Field{}
			s.serve(sim.Faults{Deaf: true, Mute: true}, f.device(field))
			s.start(s.config(f.protocol))
			s.within(4500*time.Millisecond, "a reason", func() bool { return strings.Contains(s.Status().Reason, "heard nothing") })
			time.Sleep(10 * time.Minute)
			s.line.SetFaults(sim.Faults{})
			s.awaitTag(field, 1, 15*time.Second)
			s.line.SetFaults(sim.Faults{Deaf: true, Mute: true})
			s.within(12*time.Second, "the device to be missed", func() bool { return s.Status().State == event.Offline })
		})
	}
}

func TestAFixedTimeoutReplacesTheMeasuredOne(t *testing.T) {
	t.Parallel()
	for _, f := range families {
		onFakeClock(t, f.name+"/long", func(s *site) {
			field := &sim.Field{}
			s.serve(sim.Faults{RoundTrip: 9 * time.Second}, f.device(field))
			config := s.config(f.protocol)
			config.Timeout = 10 * time.Second
			s.start(config)
			if s.awaitTag(field, 1, 5*time.Minute); s.Status().LastError != "" {
				s.Errorf("%+v", s.Status())
			}
		})
		onFakeClock(t, f.name+"/short", func(s *site) {
			s.serve(sim.Faults{Mute: true}, f.device(nil))
			config := s.config(f.protocol)
			config.Timeout = 100 * time.Millisecond
			s.start(config)
			s.within(time.Second, "a reason", func() bool { return strings.Contains(s.Status().Reason, "heard nothing") })
		})
	}
}

func TestASlowDeviceIsIdentifiedAtTheFirstTry(t *testing.T) {
	t.Parallel()
	failures := make(chan error)
	for _, f := range families {
		line := serveTCP(t, f.device(nil))
		line.SetFaults(sim.Faults{RoundTrip: 1100 * time.Millisecond})
		config := readertest.Config(t, f.protocol, line.Link())
		go func() { _, err := readers.Identify(t.Context(), config, nil); failures <- err }()
	}
	for range families {
		if err := <-failures; err != nil {
			t.Error(err)
		}
	}
}
