package readers_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim"
	"github.com/rfid-edge/rfid-edge/internal/sim/a0sim"
	"github.com/rfid-edge/rfid-edge/internal/sim/gatesim"
	"github.com/rfid-edge/rfid-edge/internal/sim/llrpsim"
	"github.com/rfid-edge/rfid-edge/internal/sim/nrpsim"
	"github.com/rfid-edge/rfid-edge/internal/sim/rflysim"
	"github.com/rfid-edge/rfid-edge/internal/testkit/readertest"
	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/a0"
	"github.com/rfid-edge/rfid-edge/readers/gate"
	"github.com/rfid-edge/rfid-edge/readers/nrp"
	"github.com/rfid-edge/rfid-edge/readers/rfly"
)

// pretend has a device answer success to its radio's settings, and keep the old ones.
func pretend(device sim.Device) {
	switch d := device.(type) {
	case *nrpsim.Device:
		d.SetQuirks(nrpsim.Quirks{Pretend: []nrpsim.Code{0x0201, 0x0203, 0x020B}})
	case *rflysim.Device:
		d.SetQuirks(rflysim.Quirks{Pretend: []byte{0x42, 0x44, 0x45}})
	case *llrpsim.Device:
		d.SetQuirks(llrpsim.Quirks{Pretend: true})
	case *gatesim.Device:
		d.SetQuirks(gatesim.Quirks{Pretend: "jq"})
	case *a0sim.Device:
		d.SetQuirks(a0sim.Quirks{Pretend: []byte{0x5B, 0x66, 0x76, 0x78}})
	}
}

func TestASettingThatIsAcceptedAndIgnoredIsTold(t *testing.T) {
	t.Parallel()
	natives := map[*readers.Protocol][][2]string{
		nrp.Protocol: {
			{"nrp.set_power", `{"antennas":[{"antenna":1,"dbm":20}]}`}, {"nrp.set_region", `{"region":"etsi","save":true}`}, {"nrp.set_baseband", `{"q":7}`},
		},
		rfly.Protocol: {{"rfly.set_power", `{"antennas":[{"antenna":1,"read_dbm":30,"write_dbm":20}]}`}, {"rfly.set_region", `{"region":"etsi"}`}},
		gate.Protocol: {{"gate.set_radio", `{"dbm":20}`}},
		a0.Protocol:   {{"a0.set_output_power", `{"dbm":20}`}},
	}
	for _, f := range families {
		lacks := func(command string) bool { _, has := readers.Find(f.protocol.Commands(""), command); return !has }
		onFakeClock(t, f.name+"/commands", func(s *site) {
			device := f.device(fieldWith(1))
			pretend(device)
			s.serve(sim.Faults{}, device)
			s.start(s.config(f.protocol))
			s.Await(event.Tag, 1)
			for _, c := range append(natives[f.protocol], [2]string{"set_power", `{"dbm":20}`}, [2]string{"set_region", `{"region":"etsi"}`}) {
				if c[0] == "set_region" && lacks(c[0]) {
					continue
				}
				for range 2 {
					if e := s.mustFail(c[0], c[1]); e.Code != event.DeviceError || !strings.Contains(e.Message, "has another") {
						s.Errorf("%s: %v", c[0], e)
					}
				}
			}
		})
		for name, c := range map[string]struct {
			set        func(*readers.Config)
			want, has  string
			mend, with string
		}{
			"power":  {func(c *readers.Config) { c.Power = event.Some(20.0) }, "20", "30", "set_power", `{"dbm":30}`},
			"region": {func(c *readers.Config) { c.Region = "etsi" }, "etsi", "fcc", "set_region", `{"region":"fcc"}`},
		} {
			if lacks(c.mend) {
				continue
			}
			onFakeClock(t, f.name+"/"+name, func(s *site) {
				device := f.device(fieldWith(1))
				pretend(device)
				s.serve(sim.Faults{}, device)
				config := s.config(f.protocol)
				c.set(&config)
				s.start(config)
				time.Sleep(time.Minute)
				s.awaitReason(event.Fault, name, c.want, c.has)
				s.Must(c.mend, c.with)
				time.Sleep(time.Minute)
				if s.Status().State != event.Online {
					s.Errorf("%+v", s.Status())
				}
			})
		}
	}
}

func TestSessionAndTargetAreSetOrRefused(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		family
		target, query, want string
	}{
		{families[0], "both", "nrp.get_baseband", `"q":4,"session":2,"target":"both"`},
		{families[1], "both", "rfly.get_gen2", `"q":4,"session":"s2","target":"ab","encoding":"miller4"`},
		{families[2], "", "gate.get_inventory", `"q":4,"session":"s2"`},
		{families[4], "b", "a0.get_session_target", `"session":"s2","target":"b"`},
		{families[6], "both", "llrp.get_antennas", `"session":"s2"`},
	} {
		for name, ignored := range map[string]bool{"taken": false, "ignored": true} {
			onFakeClock(t, c.name+"/"+name, func(s *site) {
				device := c.device(nil)
				if ignored {
					pretend(device)
				}
				s.serve(sim.Faults{}, device)
				config := s.config(c.protocol)
				config.Session, config.Target = "s2", c.target
				if s.start(config); ignored {
					s.awaitReason(event.Fault, "session", "2", "0")
					return
				}
				s.awaitReading()
				if got := s.Must(c.query, "").String(); !strings.Contains(got, c.want) {
					s.Errorf("got %s", got)
				}
			})
		}
	}
	for _, c := range []struct {
		protocol              *readers.Protocol
		link, session, target string
		want                  []string
	}{
		{a0.Protocol, "127.0.0.1", "s1", "a", nil},
		{a0.Protocol, "127.0.0.1", "s1", "both", []string{"TARGET"}},
		{gate.Protocol, "127.0.0.1", "s1", "a", []string{"TARGET"}},
		{nrp.Protocol, "127.0.0.1", "4", "ab", []string{"SESSION", "TARGET"}},
		{nrp.Protocol, "udp://127.0.0.1:1", "s1", "", []string{"SESSION"}},
	} {
		config := readertest.Config(t, c.protocol, c.link)
		config.Session, config.Target = c.session, c.target
		var got []string
		for _, fault := range readers.Validate([]readers.Config{config}) {
			got = append(got, fault.Setting)
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("%s with %q and %q: faults in %v, want %v", c.protocol.Name, c.session, c.target, got, c.want)
		}
	}
}

func TestARestartBehindAnOpenLinkIsMendedWithin20Seconds(t *testing.T) {
	t.Parallel()
	withQuirks := func(name string, q nrpsim.Quirks) family {
		return family{name, nrp.Protocol, func(f *sim.Field) sim.Device {
			d := nrpsim.New(nrpsim.Options{Field: f})
			d.SetQuirks(q)
			return d
		}}
	}
	all := slices.Concat(families, []family{
		withQuirks("nrp with no uptime", nrpsim.Quirks{NoUptime: true}), withQuirks("lenient nrp", nrpsim.Quirks{NoUptime: true, Lenient: true}),
	})
	// A command may hide the silence, or start the inventory again with the wrong settings.
	habits := map[string]func(s *site, second int){
		"left alone": func(*site, int) {},
		"polled":     func(s *site, _ int) { _, _ = s.Try("get_region", "") },
		"interrupted once": func(s *site, second int) {
			if second == 1 {
				_, _ = s.Try("raw", `{"hex":"00","wait":"10ms"}`)
				_, _ = s.Try("get_region", "")
			}
		},
		"asked once": func(s *site, second int) {
			if second == 1 {
				_, _ = s.Try("get_region", "")
			}
		},
	}
	for _, f := range all {
		for name, habit := range habits {
			for _, at := range []time.Duration{21 * time.Second, 26500 * time.Millisecond} {
				onFakeClock(t, fmt.Sprint(f.name, "/", name, "/", at), func(s *site) {
					field := fieldWith(0)
					s.serve(sim.Faults{}, f.device(field))
					config := s.config(f.protocol)
					config.Power = event.Some(22.0)
					s.start(config)
					time.Sleep(at)
					s.line.Restart()
					for second, end := 0, time.Now().Add(19*time.Second); time.Now().Before(end); second++ {
						habit(s, second)
						time.Sleep(min(time.Second, time.Until(end)))
					}
					s.awaitTag(field, 1, time.Second)
					if got := s.Must("get_power", "").String(); !strings.Contains(got, `"dbm":22`) {
						s.Errorf("got %s", got)
					}
				})
			}
		}
	}
}

func TestAnNRPReaderThatReadsOnIsNotPausedToBeChecked(t *testing.T) {
	t.Parallel()
	for name, field := range map[string]*sim.Field{"empty field": {}, "tags": fieldWith(1)} {
		onFakeClock(t, name, func(s *site) {
			device := nrpsim.New(nrpsim.Options{Field: field})
			device.SetQuirks(nrpsim.Quirks{NoUptime: true})
			s.serve(sim.Faults{}, device)
			s.start(s.config(nrp.Protocol))
			time.Sleep(55 * time.Second)
			if stops := len(slices.DeleteFunc(device.Heard(), func(c nrpsim.Code) bool { return c != 0x02FF })); stops != 1 {
				s.Errorf("it was stopped %d times", stops)
			}
		})
	}
}
