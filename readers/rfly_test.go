package readers_test

import (
	"bytes"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim"
	"github.com/rfid-edge/rfid-edge/internal/sim/rflysim"
	"github.com/rfid-edge/rfid-edge/readers/rfly"
)

// triggeredRFly starts a reader that has one tag in its field, and runs an action only when input 1 rises.
func (s *site) triggeredRFly(action string, quirks rflysim.Quirks) *rflysim.Device {
	device := rflysim.New(rflysim.Options{Field: fieldWith(1)})
	device.SetQuirks(quirks)
	s.serve(sim.Faults{}, device)
	config := s.config(rfly.Protocol)
	s.start(config)
	s.awaitReading()
	s.Must("rfly.set_trigger", `{"port":1,"edge":"rising"}`)
	s.Must("rfly.set_trigger_action", `{"port":1,"action":`+action+`}`)
	s.Must("rfly.save_config", "")
	if quirks.Ignore == nil {
		s.Stop() // so that only the reader knows the action
		config.Power = event.Some(22.0)
		s.start(config)
		s.awaitReading()
	}
	s.Must("stop", "")
	time.Sleep(time.Second)
	return device
}

func (s *site) rflyStops() int {
	return bytes.Count(s.line.Received(), []byte{0xAA, 0x55, 2, 0x12})
}

func TestAnRFlyReaderIsLeftToItsTriggersAction(t *testing.T) {
	t.Parallel()
	for name, quirks := range map[string]rflysim.Quirks{"answers later": {}, "deaf": {BusyIsDeaf: true}, "does not tell it": {Ignore: []byte{0x84}}} {
		for _, duration := range []time.Duration{5 * time.Second, 20 * time.Second} {
			onFakeClock(t, fmt.Sprint(name, "/", duration), func(s *site) {
				device := s.triggeredRFly(fmt.Sprintf(`{"command":"rfly.timed_inventory","args":{"duration":"%v"}}`, duration), quirks)
				trigger := func() { device.Rise(1); device.Fall(1) }
				reads, stops := len(s.Events(event.Tag)), s.rflyStops()
				gaps := []time.Duration{1500, 2800, 100, 2000, 3500, 100}
				for _, gap := range gaps {
					trigger()
					time.Sleep(duration + gap*time.Millisecond)
				}
				if got := len(s.Events(event.Tag)) - reads; got != len(gaps) || s.rflyStops() != stops {
					s.Errorf("%d results of %d, and %d stops", got, len(gaps), s.rflyStops()-stops)
				}
				trigger()
				s.Must("get_temperature", "")
				s.wasAlwaysOnline()
				s.line.SetFaults(sim.Faults{Deaf: true, Mute: true})
				s.within(duration+10*time.Second, "the reader to be missed", func() bool { return s.Status().State == event.Offline })
			})
		}
	}
}

func TestAStoppedRFlyReaderKeepsItsSettings(t *testing.T) {
	t.Parallel()
	onFakeClock(t, "after a restart", func(s *site) {
		device := s.triggeredRFly(`{"command":"rfly.timed_inventory"}`, rflysim.Quirks{})
		s.line.Restart()
		time.Sleep(19 * time.Second)
		if got := s.Must("get_power", "").String(); !strings.Contains(got, `"dbm":22`) || device.Reading() {
			s.Errorf("got %s, reading %t", got, device.Reading())
		}
	})
	for _, deaf := range []bool{false, true} {
		onFakeClock(t, fmt.Sprint("the check ends no inventory/", deaf), func(s *site) {
			device := s.triggeredRFly(`{"command":"rfly.start_inventory"}`, rflysim.Quirks{BusyIsDeaf: deaf})
			device.Rise(1)
			time.Sleep(25 * time.Second)
			if s.wasAlwaysOnline(); !device.Reading() {
				s.Error("it was stopped")
			}
		})
	}
}

func TestOneLostRFlyReplyIsNoLastingFact(t *testing.T) {
	t.Parallel()
	for name, code := range map[string]byte{"start with TIDs": 0xA1, "start": 0x11, "serial number": 0x91, "Gen2 values": 0x75} {
		onFakeClock(t, name, func(s *site) {
			field := fieldWith(1)
			s.serve(sim.Faults{}, losing(rflysim.New(rflysim.Options{Field: field}), code, 1))
			config := s.config(rfly.Protocol)
			config.ReadTID, config.Session = code != 0x11, "s1"
			if s.start(config); config.ReadTID {
				s.awaitTID(field, 2, 3*time.Second)
			}
			time.Sleep(3 * time.Second)
			if config.ReadTID {
				s.awaitTID(field, 3, time.Second)
			}
			if s.wasAlwaysOnline(); s.Status().SerialNumber == "" || !s.Status().Reading {
				s.Errorf("%+v", s.Status())
			}
		})
	}
	onFakeClock(t, "a reader that never answers it reads without TIDs, and says so", func(s *site) {
		field := &sim.Field{}
		device := rflysim.New(rflysim.Options{Field: field})
		device.SetQuirks(rflysim.Quirks{Ignore: []byte{0xA1}})
		s.serve(sim.Faults{}, device)
		config := s.config(rfly.Protocol)
		config.ReadTID = true
		s.start(config)
		if s.awaitTag(field, 1, 5*time.Second); !strings.Contains(s.Events(event.Tag)[0].ReadError, "TID") {
			s.Errorf("%+v", s.Events(event.Tag)[0])
		}
	})
}
