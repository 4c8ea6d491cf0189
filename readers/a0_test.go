package readers_test

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim"
	"github.com/rfid-edge/rfid-edge/internal/sim/a0sim"
	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/a0"
)

// sealA0 gives an A0 frame its length and checksum.
func sealA0(frame []byte) []byte {
	frame[1] = byte(len(frame) - 1)
	var sum byte
	for _, b := range frame {
		sum -= b
	}
	return append(frame, sum)
}

// a0Site is an A0 reader with rounds of a likely length, and an empty field.
type a0Site struct {
	*site
	field  *sim.Field
	device *a0sim.Device
	config readers.Config
}

func (s *site) serveA0(dialect string, antennas int, quirks a0sim.Quirks, roundTrip time.Duration) *a0Site {
	a, round := &a0Site{site: s, field: &sim.Field{}}, 60*time.Millisecond
	if dialect == a0sim.R2000 {
		round = 30 * time.Millisecond
	}
	a.device = a0sim.New(a0sim.Options{Field: a.field, Dialect: dialect, Round: round, Ports: max(antennas, 4)})
	a.device.SetQuirks(quirks)
	s.serve(sim.Faults{RoundTrip: roundTrip}, a.device)
	a.config = s.config(a0.Protocol)
	for n := range antennas {
		a.config.Antennas = append(a.config.Antennas, n+1)
	}
	return a
}

func (a *a0Site) begin() {
	a.Helper()
	a.start(a.config)
	a.awaitReading()
}

func (a *a0Site) sent(code byte) []a0sim.Request {
	return slices.DeleteFunc(a.device.Requests(), func(r a0sim.Request) bool { return r.Code != code })
}

// looksAtLeast checks the share of the next 20 s in which the radio looks for tags.
func (a *a0Site) looksAtLeast(percent int) {
	a.Helper()
	const span = 20 * time.Second
	before := a.device.Looking()
	time.Sleep(span)
	got := int(100 * (a.device.Looking() - before) / span)
	if a.Logf("looking %d%% of the time", got); got < percent {
		a.Errorf("want %d%%", percent)
	}
}

func TestAUCchipChangeIsAnsweredByItsOneRecord(t *testing.T) {
	t.Parallel()
	onFakeClock(t, "write, lock and kill", func(s *site) {
		a := s.serveA0(a0sim.UCchip, 1, a0sim.Quirks{}, 0)
		a.field.Put(sim.NewTag(epcOf(1)), 1, -50)
		a.begin()
		tag, began := fmt.Sprintf(`{"epc":"%X",`, epcOf(1)), time.Now()
		// A stop at the very instant of the stream's start may or may not meet a read, which costs a second wait.
		settle := func() { time.Sleep(time.Millisecond) }
		settle()
		s.Must("write_tag", tag+`"bank":"reserved","data":"0101010100000000"}`)
		settle()
		s.Must("lock_tag", tag+`"bank":"user"}`)
		settle()
		if e := s.mustFail("kill_tag", tag+`"password":"09090909"}`); e.DeviceCode != event.Some(0x35) {
			s.Errorf("a wrong password: %v", e)
		}
		settle()
		s.Must("kill_tag", tag+`"password":"01010101"}`)
		if took := time.Since(began); took > time.Second || len(a.sent(0x82)) != 1 || len(a.sent(0x83)) != 1 || len(a.sent(0x84)) != 2 {
			s.Errorf("%v for %+v", took, a.device.Requests())
		}
	})
}

func TestAStatusAboutTagsCostsAUCchipReaderNoTime(t *testing.T) {
	t.Parallel()
	for name, ends := range map[string]bool{"the round goes on": false, "the round ends": true} {
		onFakeClock(t, "an unreadable TID/"+name, func(s *site) {
			a := s.serveA0(a0sim.UCchip, 1, a0sim.Quirks{Unreadable: epcOf(1), TagStatusEnds: ends}, 0)
			a.field.Put(sim.NewTag(epcOf(1)), 1, -50)
			a.config.ReadTID = true
			a.begin()
			a.looksAtLeast(90)
			s.awaitTID(a.field, 2, time.Second)
			s.wasAlwaysOnline()
		})
		for _, antennas := range []int{1, 2} {
			onFakeClock(t, fmt.Sprint("no tag/", name, "/", antennas), func(s *site) {
				a := s.serveA0(a0sim.UCchip, antennas, a0sim.Quirks{SaysNoTag: true, TagStatusEnds: ends}, 0)
				a.config.ReadTID = antennas == 1
				a.begin()
				time.Sleep(2 * time.Second)
				a.looksAtLeast(95)
				a.device.SetQuirks(a0sim.Quirks{SaysNoTag: true, TagStatusEnds: !ends})
				a.looksAtLeast(90)
				if s.awaitTag(a.field, 1, time.Second); a.config.ReadTID {
					s.awaitTID(a.field, 2, time.Second)
				}
				s.wasAlwaysOnline()
			})
		}
	}
	onFakeClock(t, "in a stream", func(s *site) {
		a := s.serveA0(a0sim.UCchip, 1, a0sim.Quirks{}, 0)
		a.field.Put(sim.NewTag(epcOf(1)), 1, -50)
		a.begin()
		for range 10 {
			_, _ = s.line.Write(sealA0([]byte{0xA0, 0, 0, 0x89, 0x37}))
			time.Sleep(300 * time.Millisecond)
		}
		if s.wasAlwaysOnline(); len(a.sent(0x89)) != 1 {
			s.Errorf("the stream was started %d times", len(a.sent(0x89)))
		}
		a.device.Command(0x8C)
		_, _ = s.line.Write(sealA0([]byte{0xA0, 0, 0, 0x89, 0x37}))
		s.awaitTag(a.field, 2, 2*time.Second)
	})
}

func TestSeveralA0AntennasShareTheTimeWell(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		dialect  string
		antennas int
		quirks   a0sim.Quirks
		session  string
		inSight  time.Duration
	}{
		"four":                  {a0sim.R2000, 4, a0sim.Quirks{}, "", 250 * time.Millisecond},
		"sixteen":               {a0sim.R2000, 16, a0sim.Quirks{}, "", 800 * time.Millisecond},
		"four of eight":         {a0sim.R2000, 4, a0sim.Quirks{EightSlots: true}, "", 250 * time.Millisecond},
		"switch refused":        {a0sim.R2000, 4, a0sim.Quirks{Refuse: map[byte]byte{0x8A: 0x41}}, "", time.Second},
		"switch ignored":        {a0sim.R2000, 4, a0sim.Quirks{Ignore: []byte{0x8A}}, "", time.Second},
		"eight, with a session": {a0sim.R2000, 8, a0sim.Quirks{}, "s1", 1500 * time.Millisecond},
		"ucchip":                {a0sim.UCchip, 4, a0sim.Quirks{}, "", time.Second},
	} {
		onFakeClock(t, name, func(s *site) {
			a := s.serveA0(c.dialect, c.antennas, c.quirks, 16*time.Millisecond)
			a.config.Session = c.session
			a.begin()
			time.Sleep(5 * time.Second)
			a.looksAtLeast(71)
			for _, antenna := range a.config.Antennas {
				tag := sim.NewTag(epcOf(byte(antenna)))
				a.field.Put(tag, antenna, -50)
				time.Sleep(c.inSight)
				a.field.Take(tag)
			}
			a.field.Put(sim.NewTag(epcOf(1)), 1, -50)
			a.looksAtLeast(71)
			seen := map[int]bool{}
			for _, e := range s.Events(event.Tag) {
				if seen[e.Antenna] = true; !bytes.Equal(e.EPC, epcOf(byte(e.Antenna))) {
					s.Fatalf("%s was read at antenna %d", e.EPC, e.Antenna)
				}
			}
			if s.wasAlwaysOnline(); len(seen) != c.antennas {
				s.Errorf("read at %v", seen)
			}
		})
	}
	onFakeClock(t, "an antenna that is pulled out or was never there", func(s *site) {
		a := s.serveA0(a0sim.R2000, 4, a0sim.Quirks{}, 0)
		a.config.Antennas = []int{1, 2, 3, 7}
		s.start(a.config)
		s.awaitReason(event.Fault, "antenna 7")
		time.Sleep(time.Second)
		a.device.SetQuirks(a0sim.Quirks{Missing: []int{2}})
		s.awaitReason(event.Fault, "antenna 2: the antenna is missing", "antenna 7")
		a.looksAtLeast(90)
		a.device.SetQuirks(a0sim.Quirks{})
		s.within(4*time.Second, "antenna 2", func() bool { return !strings.Contains(s.Status().Reason, "antenna 2") })
	})
}

func TestAnEmptyFieldTakesFewExchangesAndDelaysLittle(t *testing.T) {
	t.Parallel()
	for _, antennas := range []int{1, 4} {
		onFakeClock(t, fmt.Sprint(antennas), func(s *site) {
			a := s.serveA0(a0sim.R2000, antennas, a0sim.Quirks{}, 0)
			a.begin()
			time.Sleep(2 * time.Second)
			before := len(a.device.Requests())
			if a.looksAtLeast(95); len(a.device.Requests())-before > 20*6 {
				s.Errorf("%d requests in 20 s", len(a.device.Requests())-before)
			}
			asked := time.Now()
			s.Must("set_output", `{"port":1,"on":true,"duration":"300ms"}`)
			on := time.Now()
			for a.device.State().Outputs[0] {
				time.Sleep(10 * time.Millisecond)
			}
			if on.Sub(asked) > 250*time.Millisecond || time.Since(on) > 300*time.Millisecond+time.Duration(antennas+1)*30*time.Millisecond {
				s.Errorf("the command waited %v, and the pulse took %v", on.Sub(asked), time.Since(on))
			}
			s.awaitTag(a.field, 1, 150*time.Millisecond)
		})
	}
}

func TestAnA0ReaderThatTakesOnlyAStopIsFoundInAnEmptyField(t *testing.T) {
	t.Parallel()
	for _, dialect := range []string{a0sim.UCchip, a0sim.Draft} {
		for name, address := range map[string]event.Optional[int]{"broadcast": {}, "addressed": event.Some(0)} {
			onFakeClock(t, dialect+"/"+name, func(s *site) {
				a := s.serveA0(dialect, 1, a0sim.Quirks{DeafInStream: true}, 0)
				a.device.Command(0x89, 1)
				a.config.Address = address
				s.start(a.config)
				s.within(5*time.Second, "the reader", func() bool { return s.Status().State == event.Online })
				s.awaitTag(a.field, 1, 2*time.Second)
			})
		}
	}
}

func TestAnA0ReaderIsFollowedWhenItRulesOutTheDialect(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		set, is string
		baud    byte // the code of 115200
	}{{a0sim.R2000, a0sim.UCchip, 9}, {a0sim.Draft, a0sim.UCchip, 9}, {a0sim.UCchip, a0sim.R2000, 4}, {a0sim.Draft, a0sim.R2000, 4}, {a0sim.R2000, a0sim.Draft, 4}} {
		onFakeClock(t, c.set+" on "+c.is, func(s *site) {
			a := s.serveA0(c.is, 4, a0sim.Quirks{}, 0)
			a.field.Put(sim.NewTag(epcOf(1)), 1, -50)
			a.config.Dialect, a.config.Power = c.set, event.Some(16.0)
			if c.is == a0sim.R2000 {
				a.config.Address = event.Some(1)
			} else if c.set == a0sim.R2000 && c.is == a0sim.UCchip {
				a.config.Antennas = []int{1, 2, 3, 4, 5}
			}
			s.start(a.config)
			s.awaitReason(event.Fault, "check DIALECT")
			s.within(10*time.Second, "the dialect", func() bool { return s.Status().Dialect == c.is })
			s.awaitTag(a.field, 2, 5*time.Second)
			s.Must("a0.set_uart_baudrate", `{"baud":115200}`)
			if len(a.sent(0x97)) > 0 || a.sent(0x71)[0].Data[0] != c.baud || !strings.Contains(s.Status().Reason, "check DIALECT") {
				s.Errorf("sent %v and %v; %+v", a.sent(0x97), a.sent(0x71), s.Status())
			}
		})
	}
	onFakeClock(t, "one odd report proves nothing", func(s *site) {
		a := s.serveA0(a0sim.R2000, 1, a0sim.Quirks{}, 0)
		a.begin()
		for range 4 {
			_, _ = s.line.Write(sealA0([]byte{0xA0, 0, 1, 0x89, 1, 0x08, 0, 0x12, 0x34, 0, 9, 0, 0, 0, 0x0D, 0xBB, 0xA0}))
			time.Sleep(time.Second)
		}
		if s.wasAlwaysOnline(); s.Status().Dialect != a0sim.R2000 {
			s.Errorf("%+v", s.Status())
		}
	})
	onFakeClock(t, "a stream is not started on a shared line", func(s *site) {
		module := a0sim.New(a0sim.Options{Field: fieldWith(1), Dialect: a0sim.UCchip, Address: 1})
		s.serve(sim.Faults{}, module, a0sim.New(a0sim.Options{Field: fieldWith(2), Address: 2}))
		one, two := s.config(a0.Protocol), s.config(a0.Protocol)
		one.Dialect, one.Address = a0sim.R2000, event.Some(1)
		two.Dialect, two.Address, two.Name = a0sim.R2000, event.Some(2), "two"
		rigs := s.start(one, two)
		s.awaitReason(event.Fault, "ucchip", "share")
		if time.Sleep(5 * time.Second); module.Looking() > 0 || s.Status().Reading || len(rigs[1].Events(event.Tag)) < 20 {
			s.Errorf("%+v, %+v", module.State(), rigs[1].Status())
		}
	})
}

func TestAUCchipCarrierPausesReadingAndIsNeverLeftOn(t *testing.T) {
	t.Parallel()
	for name, end := range map[string]func(s *site){
		"off":       func(s *site) { s.Must("a0.set_carrier", `{"on":false}`) },
		"start":     func(s *site) { s.Must("start", "") },
		"stop":      func(s *site) { s.Must("stop", "") },
		"inventory": func(s *site) { s.Must("a0.real_time_inventory", "") },
		"its time":  func(*site) { time.Sleep(10 * time.Second) },
		"reconnect": func(s *site) { s.line.Drop() },
		"agent":     func(s *site) { s.Stop() },
	} {
		onFakeClock(t, name, func(s *site) {
			a := s.serveA0(a0sim.UCchip, 1, a0sim.Quirks{}, 0)
			a.begin()
			if got := s.Must("raw", `{"hex":"A003003F1E"}`).String(); got != `{"frames":["A004003F001D"]}` {
				s.Errorf("raw gave %s", got)
			}
			s.Must("a0.set_carrier", `{"on":true,"duration":"25s"}`)
			time.Sleep(15 * time.Second)
			if got := s.Must("a0.get_carrier", "").String(); got != `{"on":true}` || a.device.State().Streaming || s.Status().Reading {
				s.Errorf("%s, %+v", got, s.Status())
			}
			end(s)
			s.within(2*time.Second, "the carrier to end", func() bool { return !a.device.State().Carrier })
			if name != "stop" && name != "agent" {
				s.awaitTag(a.field, 1, time.Second)
			}
		})
	}
}

func TestEveryA0InventoryHasTheSessionAndTarget(t *testing.T) {
	t.Parallel()
	for _, dialect := range []string{a0sim.R2000, a0sim.UCchip, a0sim.Draft} {
		for _, c := range []struct {
			antennas int
			tid      bool
		}{{1, false}, {2, false}, {2, dialect != a0sim.Draft}} {
			onFakeClock(t, fmt.Sprint(dialect, c), func(s *site) {
				a := s.serveA0(dialect, c.antennas, a0sim.Quirks{}, 0)
				a.config.Session, a.config.Target, a.config.ReadTID = "s2", "b", c.tid
				a.begin()
				for n := range byte(2) {
					s.awaitTag(a.field, n, 3*time.Second)
					time.Sleep(2 * time.Second) // only now does a draft reader show its dialect
					if s.awaitTag(a.field, n+2, 3*time.Second); a.device.Gen2() != [2]byte{2, 1} {
						s.Errorf("after %d restarts: %v", n, a.device.Gen2())
					}
					s.line.Restart()
					time.Sleep(15 * time.Second)
				}
				s.wasAlwaysOnline()
			})
		}
	}
	onFakeClock(t, "ucchip keeps what it has, or what a command sets", func(s *site) {
		a := s.serveA0(a0sim.UCchip, 2, a0sim.Quirks{}, 0)
		a.device.Command(0x5B, 1, 1)
		a.begin()
		if s.awaitTag(a.field, 1, time.Second); a.device.Gen2() != [2]byte{1, 1} {
			s.Errorf("%v, %+v", a.device.Gen2(), a.device.State())
		}
		s.Must("a0.set_session_target", `{"session":"s3"}`)
		s.Must("a0.set_access_epc_match", fmt.Sprintf(`{"epc":"%X"}`, epcOf(2)))
		s.awaitTag(a.field, 2, time.Second)
		if time.Sleep(15 * time.Second); a.device.Gen2() != [2]byte{3, 0} || a.device.State().Match == nil {
			s.Errorf("%v, %+v", a.device.Gen2(), a.device.State())
		}
	})
	for name, quirks := range map[string]a0sim.Quirks{"ignores": {Ignore: []byte{0x8B}}, "refuses": {Refuse: map[byte]byte{0x8B: 0x11}}} {
		onFakeClock(t, "an r2000 reader that "+name+" them", func(s *site) {
			a := s.serveA0(a0sim.R2000, 1, quirks, 0)
			a.config.Session = "s1"
			s.start(a.config)
			s.awaitReason(event.Fault, "session")
			if s.awaitTag(a.field, 1, time.Second); strings.Contains(s.Status().Reason, "antenna") {
				s.Errorf("%+v", s.Status())
			}
		})
	}
}

func TestOneLostA0ReplyIsNoLastingFact(t *testing.T) {
	t.Parallel()
	onFakeClock(t, "a query", func(s *site) {
		device := a0sim.New(a0sim.Options{})
		device.SetQuirks(a0sim.Quirks{Pretend: []byte{0x78}})
		s.serve(sim.Faults{}, losing(device, 0x79, 1))
		config := s.config(a0.Protocol)
		config.Region = "etsi"
		s.start(config)
		s.awaitReason(event.Fault, "has another: fcc")
	})
}
