package readers_test

import (
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim"
	"github.com/rfid-edge/rfid-edge/internal/sim/nrpsim"
	"github.com/rfid-edge/rfid-edge/internal/sim/rflysim"
	"github.com/rfid-edge/rfid-edge/internal/testkit/brokertest"
	"github.com/rfid-edge/rfid-edge/internal/testkit/readertest"
	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/nrp"
	"github.com/rfid-edge/rfid-edge/readers/rfly"
)

func TestAPinnedReaderTakesNoOtherDevice(t *testing.T) {
	t.Parallel()
	for p, device := range map[*readers.Protocol]sim.Device{
		nrp.Protocol:  nrpsim.New(nrpsim.Options{Field: fieldWith(1), Serial: "R1111"}),
		rfly.Protocol: rflysim.New(rflysim.Options{Field: fieldWith(1), Serial: "R1111"}),
	} {
		line := serveTCP(t, device)
		config := readertest.Config(t, p, line.Link())
		config.Serial = "R2222"
		if _, err := readers.Identify(t.Context(), config, nil); err == nil || !strings.Contains(err.Error(), "R1111") {
			t.Errorf("identify %s: %v", p.Name, err)
		}
	}
	onFakeClock(t, "nrp", func(s *site) {
		device := nrpsim.New(nrpsim.Options{Field: fieldWith(1), Serial: "R1111"})
		s.serve(sim.Faults{}, device)
		config := s.config(nrp.Protocol)
		config.Serial = "R1111"
		s.start(config)
		s.Await(event.Tag, 5)
		s.Stop() // which leaves the reader reading
		right, before, heard := s.Sink, device.Counts(), len(device.Heard())

		config.Serial = "R2222"
		s.start(config)
		time.Sleep(time.Minute)
		s.awaitReason(event.Fault, "R1111", "R2222")
		if e := s.mustFail("stop", ""); e.Code != event.DeviceOffline || !strings.Contains(e.Message, "R1111") {
			s.Errorf("a command got %v", e)
		}
		if told := s.Events(event.Reader); len(told) != 1 || told[0].State != event.Fault || s.Status().Reading || s.Status().Connects > 0 {
			s.Errorf("events %+v, status %+v", told, s.Status())
		}
		s.Stop()
		asked := slices.Compact(device.Heard()[heard:])
		if len(s.Events(event.Tag)) > 0 || device.Counts().Acked != before.Acked || !slices.Equal(asked, []nrpsim.Code{0x0100}) {
			s.Errorf("%d events; the reader heard %04X, and has %+v", len(s.Events(event.Tag)), asked, device.Counts())
		}

		config.Serial = "R1111"
		s.start(config)
		s.awaitReading()
		s.Must("stop", "")
		if got := len(right.Events(event.Tag)) + len(s.Events(event.Tag)); got != device.Counts().Reads {
			s.Errorf("%d events of %d reads", got, device.Counts().Reads)
		}
	})
	for serial, state := range map[string]event.State{"R1111": event.Online, "R2222": event.Fault} {
		onFakeClock(t, "rfly that tells only when stopped/"+serial, func(s *site) {
			device := rflysim.New(rflysim.Options{Field: fieldWith(1), Serial: "R1111"})
			device.SetQuirks(rflysim.Quirks{BusyIsDeaf: true})
			s.serve(sim.Faults{}, device)
			config := s.config(rfly.Protocol)
			s.start(config)
			s.awaitReading()
			s.Stop()
			config.Serial = serial
			s.start(config)
			time.Sleep(time.Minute)
			if s.awaitReason(state); (len(s.Events(event.Tag)) > 0) != (state == event.Online) {
				s.Errorf("%d events", len(s.Events(event.Tag)))
			}
		})
	}
}

func TestTheFaultOfAWrongDeviceFollowsWhatIsOnTheLink(t *testing.T) {
	t.Parallel()
	onFakeClock(t, "nrp", func(s *site) {
		wrong := nrpsim.New(nrpsim.Options{Serial: "R1111"})
		s.serve(sim.Faults{}, wrong)
		config := s.config(nrp.Protocol)
		config.Serial = "R2222"
		s.start(config)
		s.awaitReason(event.Fault, "R1111")

		wrong.SetQuirks(nrpsim.Quirks{Ignore: []nrpsim.Code{0x0100}})
		s.awaitReason(event.Offline, "heard nothing")
		wrong.SetQuirks(nrpsim.Quirks{})
		s.awaitReason(event.Fault, "R1111")
		if asked := slices.Compact(wrong.Heard()); len(asked) != 1 {
			s.Errorf("one lost answer had the wrong device hear %04X", asked)
		}

		s.line.Close()
		s.serve(sim.Faults{}, nrpsim.New(nrpsim.Options{Serial: "R2222"}))
		s.awaitReading()
		if status := s.Status(); status.Connects != 1 || status.SerialNumber != "R2222" {
			s.Errorf("%+v", status)
		}
	})
}

func TestAStrangerOnAReadersOwnPortIsAFault(t *testing.T) {
	t.Parallel()
	address := brokertest.FreeAddress(t)
	config := readertest.Config(t, nrp.Protocol, "listen://"+address)
	config.Serial = "A"
	rig := readertest.Start(t, config)
	stranger := sim.Dial(address, nrpsim.New(nrpsim.Options{Serial: "C"}))
	reason := rig.AwaitState(event.Fault).Reason
	if stranger.Close(); !strings.Contains(reason, `"A"`) || !strings.Contains(reason, `"C"`) {
		t.Error(reason)
	}
	t.Cleanup(sim.Dial(address, nrpsim.New(nrpsim.Options{Serial: "A"})).Close)
	rig.AwaitState(event.Online)
}

func TestPinnedReadersShareABus(t *testing.T) {
	t.Parallel()
	onFakeClock(t, "nrp", func(s *site) {
		s.serve(sim.Faults{HalfDuplex: true},
			nrpsim.New(nrpsim.Options{Field: fieldWith(1), Serial: "A", Address: event.Some(1)}),
			nrpsim.New(nrpsim.Options{Field: fieldWith(2), Serial: "B", Address: event.Some(2)}))
		one, two := s.config(nrp.Protocol), s.config(nrp.Protocol)
		one.Name, one.Serial, one.Address = "one", "A", event.Some(1)
		two.Name, two.Serial, two.Address = "two", "C", event.Some(2)
		rigs := s.start(one, two)
		time.Sleep(time.Minute)
		if expectOnly(s.T, rigs[0], 1); rigs[0].Status().Connects != 1 || !strings.Contains(rigs[1].Status().Reason, `"B"`) {
			s.Errorf("%+v\n%+v", rigs[0].Status(), rigs[1].Status())
		}
	})
}

func TestAReaderThatWaitsForItsDeviceNamesTheStranger(t *testing.T) {
	t.Parallel()
	address := brokertest.FreeAddress(t)
	rig := bySerial(t, "listen://"+address)[0]
	t.Cleanup(sim.Dial(address, nrpsim.New(nrpsim.Options{Serial: "C"})).Close)
	eventually(t, "both numbers", func() bool {
		reason := rig.Status().Reason
		return strings.Contains(reason, `"A"`) && strings.Contains(reason, `"C"`)
	})
}

// telnet is a serial server that negotiates, and takes a byte FF for the start of a command.
type telnet struct{ sim.Device }

func (t telnet) Connect(out io.Writer) {
	if out != nil {
		_, _ = out.Write([]byte{0xFF, 0xFB, 0x03, 0xFF, 0xFD, 0x03, 0xFF, 0xFB, 0x01, 0xFF, 0xFD, 0x2C})
	}
	t.Device.Connect(out)
}

func (t telnet) Receive(data []byte) {
	t.Device.Receive(slices.DeleteFunc(slices.Clone(data), func(b byte) bool { return b == 0xFF }))
}

func TestASerialServerInTelnetModeIsNamed(t *testing.T) {
	t.Parallel()
	for _, f := range families {
		onFakeClock(t, f.name, func(s *site) {
			s.serve(sim.Faults{Chunk: 2}, telnet{f.device(fieldWith(1))})
			s.start(s.config(f.protocol))
			time.Sleep(time.Minute)
			if status := s.Status(); status.State == event.Online || !strings.Contains(status.Reason, "telnet") || !strings.Contains(status.Reason, "raw TCP") {
				s.Errorf("%+v", status)
			}
		})
	}
}
