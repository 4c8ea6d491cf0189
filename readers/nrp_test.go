package readers_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim"
	"github.com/rfid-edge/rfid-edge/internal/sim/nrpsim"
	"github.com/rfid-edge/rfid-edge/internal/testkit/readertest"
	"github.com/rfid-edge/rfid-edge/readers/nrp"
)

// holding returns an NRP reader whose cache has so many reads, the last made an hour ago.
func holding(reads int, options nrpsim.Options, quirks nrpsim.Quirks) *nrpsim.Device {
	device := nrpsim.New(options)
	device.SetQuirks(quirks)
	for i := range reads {
		epc := binary.BigEndian.AppendUint32(make([]byte, 8), uint32(i))
		device.Store(epc, 1, -50, time.Now().Add(-time.Hour-time.Duration(reads-i)*time.Second))
	}
	return device
}

func (s *site) startNRP(faults sim.Faults, device *nrpsim.Device, address event.Optional[int]) {
	s.serve(faults, device)
	config := s.config(nrp.Protocol)
	config.Address = address
	s.start(config)
}

func (s *site) awaitAcks(device *nrpsim.Device, n int, limit time.Duration) {
	s.Helper()
	s.within(limit, fmt.Sprint(n, " acks"), func() bool { return device.Counts().Acked >= n })
	if events := len(s.Events(event.Tag)); events != n {
		s.Errorf("%d events of %d reads", events, n)
	}
}

func TestALongDrainLeavesTimeToRead(t *testing.T) {
	t.Parallel()
	bus := event.Some(1)
	for name, c := range map[string]struct {
		reads int
		nrpsim.Options
		sim.Faults
		blind time.Duration
	}{
		"streaming":                    {12_000, nrpsim.Options{ReplayRate: 270}, sim.Faults{}, 20 * time.Second},
		"stop and wait":                {400, nrpsim.Options{StopAndWait: true}, sim.Faults{RoundTrip: 100 * time.Millisecond}, 20 * time.Second},
		"two wires, with gaps":         {2000, nrpsim.Options{ReplayRate: 50, Address: bus}, sim.Faults{HalfDuplex: true}, 20 * time.Second},
		"two wires, stop and wait":     {800, nrpsim.Options{StopAndWait: true, Address: bus}, sim.Faults{HalfDuplex: true}, 20 * time.Second},
		"two wires, with no gap":       {3000, nrpsim.Options{Address: bus}, sim.Faults{HalfDuplex: true}, time.Minute},
		"it starts from the top":       {2000, nrpsim.Options{ReplayRate: 50, AckKeeps: true}, sim.Faults{}, time.Minute},
		"from the top, which it loses": {2000, nrpsim.Options{ReplayRate: 50, AckKeeps: true, KeepsAll: true, CacheSize: 2000}, sim.Faults{}, time.Minute},
	} {
		onFakeClock(t, name, func(s *site) {
			c.Field, c.ClockOffset = &sim.Field{}, -24*time.Hour
			c.Field.Put(sim.NewTag(epcOf(1)), 1, -50)
			device := holding(c.reads, c.Options, nrpsim.Quirks{})
			s.startNRP(c.Faults, device, c.Address)
			reads, readAt := c.reads, time.Now()
			s.within(2*time.Minute, "the clock to be set", func() bool {
				if n := device.Counts().Reads; n > reads {
					reads, readAt = n, time.Now()
				} else if time.Since(readAt) > c.blind {
					s.Fatalf("blind for %v", c.blind)
				}
				return time.Since(device.Clock()) < time.Minute
			})
			stored := 0
			for _, e := range s.Events(event.Tag) {
				if !bytes.Equal(e.EPC, epcOf(1)) {
					if stored++; !e.Cached || time.Since(e.Time.Time) < time.Hour || time.Since(e.Time.Time) > 6*time.Hour {
						s.Fatalf("%+v", e)
					}
				}
			}
			if stored != c.reads || s.Status().Connects != 1 {
				s.Errorf("%d of %d stored reads; %+v", stored, c.reads, s.Status())
			}
		})
	}
}

func TestAReplayThatPausesIsNotAbandoned(t *testing.T) {
	t.Parallel()
	for _, pause := range []time.Duration{3 * time.Second, 5 * time.Second, time.Hour} {
		for _, keeps := range []bool{false, true} {
			if keeps && pause == time.Hour {
				continue // it would never send more than the first hundred
			}
			onFakeClock(t, fmt.Sprint(pause, keeps), func(s *site) {
				device := holding(500, nrpsim.Options{AckKeeps: keeps}, nrpsim.Quirks{PauseEvery: 100, PauseFor: pause})
				s.startNRP(sim.Faults{}, device, event.Optional[int]{})
				s.awaitAcks(device, 500, 40*time.Second)
			})
		}
	}
}

func TestADamagedReadIsFetched(t *testing.T) {
	t.Parallel()
	onFakeClock(t, "the last live one", func(s *site) {
		device := holding(0, nrpsim.Options{}, nrpsim.Quirks{DamageUpload: 3})
		s.startNRP(sim.Faults{}, device, event.Optional[int]{})
		s.awaitReading()
		device.Flood([][]byte{epcOf(1), epcOf(2), epcOf(3)}, 1, -50)
		s.awaitAcks(device, 3, 50*time.Second)
	})
	onFakeClock(t, "in a replay", func(s *site) {
		device := holding(10, nrpsim.Options{ClockOffset: -24 * time.Hour}, nrpsim.Quirks{DamageUpload: 5})
		s.startNRP(sim.Faults{}, device, event.Optional[int]{})
		s.awaitAcks(device, 10, 40*time.Second)
		if last := s.Events(event.Tag)[9]; time.Since(last.Time.Time).Round(time.Hour) != time.Hour {
			s.Errorf("dated %v", last.Time)
		}
	})
	for noise, most := range map[string]int{"HEARTBEAT\r\n": 1, "\x00\x01\x02": 6} {
		onFakeClock(t, fmt.Sprintf("none for %q", noise), func(s *site) {
			device := nrpsim.New(nrpsim.Options{})
			s.startNRP(sim.Faults{}, device, event.Optional[int]{})
			for range 60 {
				time.Sleep(5 * time.Second)
				_, _ = s.line.Write([]byte(noise))
			}
			if fetches := strings.Count(fmt.Sprintf("%04X", device.Heard()), "011B"); fetches > most {
				s.Errorf("%d fetches in 5 minutes", fetches)
			}
		})
	}
}

func TestAnUnknownFieldDoesNotHideThePacketNumber(t *testing.T) {
	t.Parallel()
	read := func(s *site, quirks nrpsim.Quirks) *nrpsim.Device {
		device := holding(0, nrpsim.Options{}, quirks)
		s.startNRP(sim.Faults{}, device, event.Optional[int]{})
		s.awaitReading()
		for n := range byte(20) {
			device.Read(sim.NewTag(epcOf(n)), 1, -50)
		}
		return device
	}
	onFakeClock(t, "ahead of it", func(s *site) {
		s.awaitAcks(read(s, nrpsim.Quirks{BeforeNumber: []byte{0x17, 1, 2}, AfterNumber: []byte{0x09, 5}}), 20, time.Second)
	})
	onFakeClock(t, "on both sides", func(s *site) {
		device := read(s, nrpsim.Quirks{BeforeNumber: []byte{0x17, 1, 2}, AfterNumber: []byte{0x18, 1}})
		s.awaitReason(event.Fault, "packet number", "17")
		device.SetQuirks(nrpsim.Quirks{})
		device.Read(sim.NewTag(epcOf(99)), 1, -50)
		if s.awaitReading(); len(s.Events(event.Tag)) != 21 || device.Counts().Acked > 1 {
			s.Errorf("%d events; %+v", len(s.Events(event.Tag)), device.Counts())
		}
	})
}

func TestAReaderOnFourWiresReadsOnThroughAKill(t *testing.T) {
	t.Parallel()
	for name, faults := range map[string]sim.Faults{"clean": {}, "slow": {RoundTrip: time.Second}, "heartbeats": {Heartbeat: 50 * time.Millisecond}} {
		onFakeClock(t, name, func(s *site) {
			field := &sim.Field{}
			device := nrpsim.New(nrpsim.Options{Field: field, Address: event.Some(1)})
			s.startNRP(faults, device, event.Some(1))
			s.awaitReading()
			s.awaitTag(field, 1, 5*time.Second)
			s.line.SetFaults(sim.Faults{Deaf: true, Mute: true})
			if time.Sleep(5 * time.Second); !device.Reading() {
				s.Error("the reader is idle")
			}
		})
	}
}

func TestInputLevelsAndUnknownUploads(t *testing.T) {
	t.Parallel()
	onFakeClock(t, "nrp", func(s *site) {
		s.startNRP(sim.Faults{}, nrpsim.New(nrpsim.Options{}), event.Optional[int]{})
		s.awaitReading()
		for _, frame := range []string{"5A000111020004000000016880", "5A000111020004000000016880", "5A00011102000400000800F108", "5A00011280000101FB51", "5A00011280000101FB51"} {
			_, _ = s.line.Write(readertest.Bytes(s.T, frame))
		}
		time.Sleep(time.Second)
		var got []string
		for _, e := range s.Events(event.Input) {
			got = append(got, fmt.Sprint(e.Port, e.High.Value))
		}
		if strings.Join(got, ", ") != "1 true, 1 false, 12 true" || strings.Count(s.Logs.String(), "0280") != 1 {
			s.Errorf("inputs %q, log %s", got, s.Logs)
		}
	})
}
