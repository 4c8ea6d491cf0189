package readers_test

import (
	"bytes"
	"io"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/protocols"
	"github.com/rfid-edge/rfid-edge/internal/sim"
	"github.com/rfid-edge/rfid-edge/internal/sim/a0sim"
	"github.com/rfid-edge/rfid-edge/internal/sim/nrpsim"
	"github.com/rfid-edge/rfid-edge/internal/testkit/brokertest"
	"github.com/rfid-edge/rfid-edge/internal/testkit/readertest"
	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/a0"
	"github.com/rfid-edge/rfid-edge/readers/nrp"
)

func TestAnEchoAloneIsNoDevice(t *testing.T) {
	t.Parallel()
	var running sync.WaitGroup
	defer running.Wait()
	for _, p := range protocols.All() {
		onFakeClock(t, p.Name, func(s *site) {
			s.serve(sim.Faults{Echo: true})
			s.start(s.config(p))
			time.Sleep(time.Minute)
			if s.awaitReason(event.Offline, "echo"); s.Status().Connects > 0 {
				s.Errorf("%+v", s.Status())
			}
		})
		line := serveTCP(t)
		line.SetFaults(sim.Faults{Echo: true})
		config := readertest.Config(t, p, line.Link())
		running.Go(func() {
			if _, err := readers.Identify(t.Context(), config, protocols.All()); err == nil || !strings.Contains(err.Error(), "echo") {
				t.Errorf("identify %s: %v", p.Name, err)
			}
		})
	}
}

func TestAnAnswerThatRepeatsItsRequestIsTaken(t *testing.T) {
	t.Parallel()
	for name, echo := range map[string]bool{"plain": false, "echoing": true} {
		onFakeClock(t, name, func(s *site) {
			device := nrpsim.New(nrpsim.Options{Field: fieldWith(1), AckReply: true, Heartbeat: time.Second})
			s.serve(sim.Faults{Echo: echo}, device)
			s.start(s.config(nrp.Protocol))
			s.awaitReading()
			s.Must("nrp.ping", "")
			time.Sleep(10 * time.Second)
			s.Must("nrp.set_resume", `{"enabled":false}`)
			device.SetQuirks(nrpsim.Quirks{Ignore: []nrpsim.Code{0x0112}})
			if e := s.mustFail("nrp.ping", ""); e.Code != event.Timeout {
				s.Errorf("an unanswered ping: %v", e)
			}
			// The echo of an answer to a heartbeat must not be answered in turn.
			if beats := device.Counts().Heartbeats; beats < 10 || beats > 14 {
				s.Errorf("%d heartbeats were answered in 12 s", beats)
			}
		})
	}
}

func TestRawListsNoEcho(t *testing.T) {
	t.Parallel()
	requests := map[string]string{"nrp": "5A000101010000EBD5", "rfly": "AA550074740D", "gate": "05FF47F5C9", "a0-r2000": "A003FF72EC"}
	for _, f := range families[:4] {
		onFakeClock(t, f.name, func(s *site) {
			s.serve(sim.Faults{Echo: true, RoundTrip: 1500 * time.Millisecond}, f.device(nil))
			s.start(s.config(f.protocol))
			s.awaitReading()
			frames := s.Must("raw", `{"hex":"`+requests[f.name]+`"}`).Get("frames").List()
			if len(frames) != 1 || frames[0].Text() == requests[f.name] || s.Status().BadBytes > 0 {
				s.Errorf("got %v, %+v", frames, s.Status())
			}
		})
	}
}

func TestALineThatBeginsOrCeasesToEchoIsFollowed(t *testing.T) {
	t.Parallel()
	for _, f := range families {
		onFakeClock(t, f.name, func(s *site) {
			field := &sim.Field{}
			s.serve(sim.Faults{}, f.device(field))
			s.start(s.config(f.protocol))
			for i, echo := range []bool{false, true, false} {
				s.line.SetFaults(sim.Faults{Echo: echo})
				s.awaitTag(field, byte(i), 10*time.Second)
				for _, dbm := range []string{`"dbm":20`, `"dbm":25`, `"dbm":16`} {
					s.Must("set_power", "{"+dbm+"}")
					if got := s.Must("get_power", "").String(); !strings.Contains(got, dbm) {
						s.Errorf("echo %t: set %s, and got %s", echo, dbm, got)
					}
				}
			}
		})
	}
}

func TestABusMayEchoAndBeSlow(t *testing.T) {
	t.Parallel()
	for p, device := range buses {
		for _, roundTrip := range []time.Duration{0, 1500 * time.Millisecond} {
			onFakeClock(t, p.Name+"/"+roundTrip.String(), func(s *site) {
				s.serve(sim.Faults{Echo: true, HalfDuplex: true, RoundTrip: roundTrip}, device(1), device(3))
				var configs []readers.Config
				for address := 1; address <= 3; address++ { // the second is dead
					c := s.config(p)
					c.Name, c.Address = string(rune('0'+address)), event.Some(address)
					if p == a0.Protocol {
						c.Dialect = a0sim.R2000
					}
					configs = append(configs, c)
				}
				rigs := s.start(configs...)
				time.Sleep(10*time.Second + 100*roundTrip)
				for _, n := range []byte{1, 3} {
					if expectOnly(s.T, rigs[n-1], n); rigs[n-1].Status().Connects != 1 || rigs[n-1].Status().State != event.Online {
						s.Errorf("%+v", rigs[n-1].Status())
					}
				}
				if dead := rigs[1].Status(); dead.Connects > 0 || s.line.Collisions() > 0 {
					s.Errorf("%d collisions; the dead device: %+v", s.line.Collisions(), dead)
				}
			})
		}
	}
}

func TestADeviceMayDialInThroughAnEcho(t *testing.T) {
	t.Parallel()
	address := brokertest.FreeAddress(t)
	line := sim.Dial(address, nrpsim.New(nrpsim.Options{Field: fieldWith(1), Serial: "B"}))
	line.SetFaults(sim.Faults{Echo: true})
	t.Cleanup(line.Close)
	rig := bySerial(t, "listen://"+address)[1]
	expectOnly(t, rig, 1)
	if _, err := rig.Try("kill_tag", `{"epc":"`+event.Hex(epcOf(1)).String()+`","password":"09090909"}`); err == nil {
		t.Error("a kill with the wrong password answered ok")
	}
}

func TestAcksDoNotCollideWithReads(t *testing.T) {
	t.Parallel()
	for name, stopAndWait := range map[string]bool{"streaming": false, "stop and wait": true} {
		onFakeClock(t, name, func(s *site) {
			const stored, passing = 300, 600
			field := &sim.Field{}
			device := nrpsim.New(nrpsim.Options{Field: field, Address: event.Some(1), Round: 10 * time.Millisecond, StopAndWait: stopAndWait})
			for range stored {
				device.Store(epcOf(0), 1, -50, time.Now().Add(-time.Hour))
			}
			s.serve(sim.Faults{HalfDuplex: true}, device)
			config := s.config(nrp.Protocol)
			config.Address = event.Some(1)
			s.start(config)
			s.within(time.Minute, "the drain", func() bool { return device.Counts().Acked == stored })
			time.Sleep(time.Second)
			provoked := s.line.Collisions() // to find out what the line is
			var tags []*sim.Tag
			for i := range passing { // 100 a second, each in sight for half a second
				tags = append(tags, sim.NewTag([]byte{0x30, 0, byte(i >> 8), byte(i)}))
				if field.Put(tags[i], 1, -50); i >= 50 {
					field.Take(tags[i-50])
				}
				time.Sleep(10 * time.Millisecond)
			}
			time.Sleep(time.Second)
			for _, tag := range tags {
				field.Take(tag)
			}
			time.Sleep(time.Second)
			events, seen := s.Events(event.Tag), map[string]bool{}
			for _, e := range events {
				seen[string(e.EPC)] = true
			}
			if c := device.Counts(); len(seen) != 1+passing || len(events) != c.Reads || c.Acked != c.Reads || s.line.Collisions() > provoked {
				s.Errorf("%d tags in %d events, %d collisions; the reader has %+v", len(seen), len(events), s.line.Collisions(), c)
			}
			s.Stop()
			if s.within(time.Second, "the reader to be left reading", device.Reading); s.Status().Connects != 1 {
				s.Errorf("%+v", s.Status())
			}
		})
	}
}

// talker answers each line with OK, and then reports a tag.
type talker struct {
	mu  sync.Mutex
	out io.Writer
}

func (d *talker) Connect(out io.Writer) { d.mu.Lock(); d.out = out; d.mu.Unlock() }
func (d *talker) Tick(time.Time)        {}

func (d *talker) Receive(data []byte) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if bytes.Contains(data, []byte("ASK\n")) {
		_, _ = d.out.Write([]byte("OK\nTAG\n"))
	}
}

// plainDriver knows nothing of echoes or round trips.
type plainDriver struct{ s *readers.Session }

func (d plainDriver) Identify() (event.Device, error) {
	_, err := d.s.Exchange([]byte("ASK\n"), 200*time.Millisecond, func(line []byte) readers.Verdict {
		if string(line) == "OK\n" {
			return readers.Last
		}
		return readers.Other
	})
	return event.Device{}, err
}

func (d plainDriver) Connect() error {
	device, err := d.Identify()
	if err == nil {
		d.s.Online(device)
	}
	return err
}

func (d plainDriver) Step() (time.Duration, error) { _, err := d.Identify(); return time.Second, err }

func (d plainDriver) Frame(line []byte) {
	if string(line) != "TAG\n" {
		d.s.BadFrame()
	} else if d.s.Report(&readers.Report{Event: event.Event{Type: event.Tag, EPC: epcOf(1)}}) {
		d.s.Ack([]byte("ACK\n"))
	}
}

func (plainDriver) Commands() []readers.Command { return nil }

func TestADriverThatKnowsNothingOfLinesGainsTheirHandling(t *testing.T) {
	t.Parallel()
	onFakeClock(t, "echoing and slow", func(s *site) {
		s.serve(sim.Faults{Echo: true, RoundTrip: 1500 * time.Millisecond}, &talker{})
		s.start(s.config(&readers.Protocol{
			Name: "plain", Split: func(data []byte) int { return bytes.IndexByte(data, '\n') + 1 },
			Check: func(readers.Config) error { return nil }, New: func(s *readers.Session) readers.Driver { return plainDriver{s} },
		}))
		time.Sleep(time.Minute)
		// The first echo is what shows the line's habit.
		if status := s.Status(); status.State != event.Online || status.Connects != 1 || status.BadFrames != 1 || len(s.Events(event.Tag)) < 20 {
			s.Errorf("%d events, %+v", len(s.Events(event.Tag)), status)
		}
	})
}
