package selftest

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/inspect"
	"github.com/rfid-edge/rfid-edge/internal/sim"
	"github.com/rfid-edge/rfid-edge/internal/sim/a0sim"
	"github.com/rfid-edge/rfid-edge/internal/sim/gatesim"
	"github.com/rfid-edge/rfid-edge/internal/sim/nrpsim"
	"github.com/rfid-edge/rfid-edge/internal/sim/rflysim"
	"github.com/rfid-edge/rfid-edge/internal/testkit/readertest"
	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/nrp"
)

const pass, fail, notOffered, notTried = inspect.Pass, inspect.Fail, inspect.NotOffered, inspect.NotTried

func TestEveryFamilyPassesOnEveryLineAndIsLeftAsItWas(t *testing.T) {
	t.Parallel()
	for family, setUp := range families {
		for line, faults := range map[string]sim.Faults{
			"clean": {}, "echoing": {Echo: true, Chunk: 5}, "slow": {RoundTrip: 1500 * time.Millisecond}, "heartbeats": {Heartbeat: time.Second},
		} {
			if family == "llrp" && faults.Heartbeat > 0 {
				continue // it is never behind a serial server
			}
			onBench(t, family+"/"+line, func(b *bench) {
				setUp(b)
				b.line.SetFaults(faults)
				b.Write = epcOf(1)
				b.mustPass()
				b.expect("echo", pass, map[bool]string{true: "line echoes", false: "does not echo"}[faults.Echo])
				b.expect("get_region", pass, "fcc")
				if faults.RoundTrip > 0 {
					b.expect("round trip", pass, "1.5s")
				}
				if family == "gate" {
					b.expect("stored records", pass, "of tags")
					b.expect("write a tag", notOffered)
					return
				}
				b.expect("inventory on antenna 1", pass, "of 1 tag,")
				b.expect("inventory on antenna 2", pass, "of 2 tags")
				b.expect("inventory on antenna 4", notTried, "no tag")
				b.expect("stop and start", pass)
				b.expect("read a tag", pass)
				b.expect("write a tag", pass, "from 1234 to EDCB")
				b.expect("restore the tag", pass, "holds 1234")
				if family == "nrp" {
					b.expect("packet numbers", pass, "numbered from 4 to")
					b.expect("cache", pass, "made by the test")
				}
			})
		}
	}
}

// Checks may fail here, and the device may mishear. It must still be left as it was.
func TestADamagingLineLeavesNothingChanged(t *testing.T) {
	t.Parallel()
	for family, setUp := range families {
		for line, faults := range map[string]sim.Faults{"flipped bits": {FlipEvery: 300}, "two wires": {HalfDuplex: true, Echo: true}} {
			if family == "llrp" {
				continue // it is never on a serial line
			}
			onBench(t, family+"/"+line, func(b *bench) {
				setUp(b)
				b.line.SetFaults(faults)
				b.Write = epcOf(1)
				_ = b.runHarmlessly()
				b.expect("identity", pass)
			})
		}
	}
}

// A run is interrupted at every eighth request, and at each one from the write on.
func TestAnInterruptAtAnyMomentLeavesAllAsItWas(t *testing.T) {
	t.Parallel()
	for family, setUp := range families {
		interruptAt := func(name string, from string, requests int) {
			onBench(t, fmt.Sprint(family, "/", name, requests), func(b *bench) {
				setUp(b)
				b.Write, b.Antennas = epcOf(1), []int{2}
				counting, sent := from == "", 0
				b.onLine = func(line string) {
					counting = counting || strings.Contains(line, from)
					if counting && strings.HasPrefix(line, "sent") {
						if sent++; sent > requests {
							b.interrupt()
						}
					}
				}
				if err := b.runHarmlessly(); sent > requests && fmt.Sprint(err) != "the test was interrupted" {
					b.Error(err)
				}
			})
		}
		for requests := 0; requests < 80; requests += 8 {
			interruptAt("request ", "", requests)
		}
		for requests := 0; requests < 8 && family != "gate"; requests++ {
			interruptAt("writing ", "# Writing", requests)
		}
	}
}

func TestADeviceThatWasReadingReadsAgain(t *testing.T) {
	t.Parallel()
	for family, start := range map[string]func(*bench){
		"nrp": func(b *bench) {
			b.nrp(nrpsim.Options{Resume: true})
			rig := readertest.StartAll(b.T, readertest.Setup{Configs: []readers.Config{b.Config}, Pipes: &b.pipes})[0]
			rig.AwaitReading()
			rig.Stop()
			b.harmful = func() []string { return nil } // it has heard an agent
		},
		"rfly": func(b *bench) { b.rfly(); b.askRFly(0x11, 0, 0) },
		"a0":   func(b *bench) { b.a0(a0sim.Options{Dialect: a0sim.UCchip}).Command(0x89, 2) },
	} {
		for _, interruptAt := range []string{"never", "get_region", "antenna 2"} {
			onBench(t, family+"/"+interruptAt, func(b *bench) {
				start(b)
				time.Sleep(time.Second)
				b.at(interruptAt, func() { b.interrupt() })
				if err := b.runHarmlessly(); (err == nil) != (interruptAt == "never") {
					b.Error(err)
				}
				b.expect("restore the device", pass, "reads again")
			})
		}
	}
}

func TestStoredRecordsAreNeverAtRisk(t *testing.T) {
	t.Parallel()
	onBench(t, "nrp with resume off", func(b *bench) {
		b.nrp(nrpsim.Options{})
		b.mustPass()
		b.expect("packet numbers", notTried, "resume is off")
	})
	for name, o := range map[string]nrpsim.Options{"reads are numbered": {Resume: true}, "waits for each": {Resume: true, StopAndWait: true}} {
		onBench(t, "nrp/"+name, func(b *bench) {
			d := b.nrp(o)
			for range 5000 {
				d.Store(epcOf(0x80), 1, -60, time.Now().Add(-time.Hour))
			}
			b.mustPass()
			if b.expect("cache", pass, name); d.Counts().Cached < 5000 {
				b.Errorf("%+v", d.Counts())
			}
		})
	}
	onBench(t, "a gate that deletes what it sends", func(b *bench) {
		d := b.gate()
		d.Walk(event.In)
		d.DisableAcks()
		b.mustPass()
		b.expect("stored records", notTried, "would delete")
	})
	onBench(t, "a gate that does not tell", func(b *bench) {
		d := b.gate()
		d.SetQuirks(gatesim.Quirks{Ignore: "R"})
		if b.mustPass(); d.Stats().Polls > 0 {
			b.Error("it was polled")
		}
	})
	for _, dialect := range []string{a0sim.R2000, a0sim.Draft} {
		onBench(t, "a0 with tags in its buffer/"+dialect, func(b *bench) {
			d := b.a0(a0sim.Options{Dialect: dialect})
			d.Command(0x74, 0)
			d.Command(0x80, map[string][]byte{a0sim.R2000: {1}, a0sim.Draft: {1, 0, 0, 0}}[dialect]...)
			if time.Sleep(time.Second); dialect == a0sim.Draft {
				d.Command(0x8C)
			}
			b.mustPass()
			b.expect("inventory", notTried, "holds 1 tags")
		})
	}
}

func TestAnA0ReadersMatchAndAntennaGroupArePutBack(t *testing.T) {
	t.Parallel()
	onBench(t, "16 ports", func(b *bench) {
		d := b.a0(a0sim.Options{Dialect: a0sim.R2000, Ports: 16})
		d.Command(0x85, append([]byte{0, 12}, epcOf(0)...)...)
		d.SetQuirks(a0sim.Quirks{Missing: []int{3}})
		b.field.Put(b.tags[0], 13, -50)
		b.mustPass()
		b.expect("inventory on antenna 3", notOffered, "missing")
		b.expect("inventory on antenna 13", pass)
	})
}

func TestWhatBreaksADriversAssumptionFails(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		check, words string
		setUp        func(*bench)
	}{
		"a stop with no effect": {"stop and start", "still came", func(b *bench) {
			d := b.nrp(nrpsim.Options{})
			b.at("antenna 4", func() { d.SetQuirks(nrpsim.Quirks{Pretend: []nrpsim.Code{0x2FF}}) })
		}},
		"no end to the cache":    {"cache", "no notice", func(b *bench) { b.nrp(nrpsim.Options{Resume: true}).SetQuirks(nrpsim.Quirks{NoEndMarker: true}) }},
		"a cache that forgets":   {"cache", "did not come back", func(b *bench) { b.nrp(nrpsim.Options{Resume: true, CacheSize: 5}) }},
		"a reply cut short":      {"nrp.get_mac", "does not fit", func(b *bench) { b.nrp(nrpsim.Options{}).SetQuirks(nrpsim.Quirks{Pretend: []nrpsim.Code{0x106}}) }},
		"an antenna not chosen":  {"inventory on antenna 2", "has another", func(b *bench) { b.rfly().SetQuirks(rflysim.Quirks{Pretend: []byte{0x41}}) }},
		"an inventory refused":   {"stop and start", "no antenna", func(b *bench) { b.rfly().SetQuirks(rflysim.Quirks{Refuse: map[byte]byte{0x11: 0x76}}) }},
		"a lost reader module":   {"reader module", "lost", func(b *bench) { b.gate().SetQuirks(gatesim.Quirks{ModuleLost: true}) }},
		"a poll that is refused": {"stored records", "fits no record", func(b *bench) { b.gate().SetQuirks(gatesim.Quirks{Refuse: "C"}) }},
		"no such antenna":        {"inventory", "names none", func(b *bench) { b.rfly(); b.Antennas = []int{9} }},
	} {
		onBench(t, name, func(b *bench) {
			c.setUp(b)
			if b.run() == nil {
				b.Error("it passed")
			}
			b.expect(c.check, fail, c.words)
		})
	}
}

func TestWhatADeviceRefusesOrIgnoresIsNotOffered(t *testing.T) {
	t.Parallel()
	onBench(t, "nrp module", func(b *bench) {
		b.nrp(nrpsim.Options{}).SetQuirks(nrpsim.Quirks{Ignore: []nrpsim.Code{0x105, 0x11B}, Refuse: []nrpsim.Code{0x106, 0x118}})
		b.mustPass()
		b.expect("nrp.get_ethernet", notOffered, "no answer")
		b.expect("nrp.get_mac", notOffered, "unknown command")
		b.expect("packet numbers", notOffered)
		b.expect("cache", notOffered)
	})
	onBench(t, "rfly that does not tell its antennas", func(b *bench) {
		d := b.rfly()
		b.askRFly(0x41, 1, 1)
		d.SetQuirks(rflysim.Quirks{Ignore: []byte{0x71}, NoIdleFrames: true})
		writes := d.Stats().Writes
		if b.mustPass(); d.Stats().Writes != writes {
			b.Error("its antennas were changed")
		}
		b.expect("inventory", pass)
		b.expect("idle frames", notOffered)
	})
}

func TestAnNRPReaderOnTwoWiresIsReadInRounds(t *testing.T) {
	t.Parallel()
	onBench(t, "address 5", func(b *bench) {
		b.nrp(nrpsim.Options{Resume: true, Address: event.Some(5)})
		b.line.SetFaults(sim.Faults{HalfDuplex: true, Echo: true})
		b.Config.Address = event.Some(5)
		if b.mustPass(); b.line.Collisions() > 0 {
			b.Errorf("%d collisions", b.line.Collisions())
		}
		b.expect("cache", pass)
	})
}

func TestALinkThatFailsIsOpenedAgainToPutThingsBack(t *testing.T) {
	t.Parallel()
	for _, family := range []string{"nrp", "rfly", "a0-ucchip", "a0-draft"} {
		for _, when := range []string{"antenna 2", "result\tpass\twrite a tag"} {
			onBench(t, family+"/"+when, func(b *bench) {
				families[family](b)
				b.Write = epcOf(1)
				b.at(when, b.line.Drop)
				if err := b.runHarmlessly(); (err != nil) != (when == "antenna 2") {
					b.Error(err)
				}
				b.expect("restore the device", pass)
			})
		}
	}
	onBench(t, "for good", func(b *bench) {
		b.rfly()
		b.at("antenna 2", func() { b.line.SetFaults(sim.Faults{Deaf: true}) })
		_ = b.run()
		b.expect("inventory on antenna 3", fail, "stopped answering")
		b.expect("restore the device", fail, "another antenna")
	})
	onBench(t, "interrupted in a long wait", func(b *bench) {
		b.a0(a0sim.Options{Dialect: a0sim.R2000}).SetQuirks(a0sim.Quirks{Ignore: []byte{0x81}})
		b.at("FF81", func() { b.interrupt() })
		b.at("0181", func() { b.interrupt() })
		_ = b.runHarmlessly()
		b.expect("restore the device", pass)
	})
}

// bare is a driver with no part of its own in the self-test.
type bare struct{ readers.Driver }

func TestAFamilyWithNoPlanGetsTheRest(t *testing.T) {
	t.Parallel()
	onBench(t, "nrp", func(b *bench) {
		b.nrp(nrpsim.Options{})
		p := *nrp.Protocol
		p.New = func(s *readers.Session) readers.Driver { return bare{nrp.Protocol.New(s)} }
		b.Config.Protocol = &p
		b.mustPass()
		b.expect("identity", pass, "R8008")
		b.expect("nrp.get_resume", pass)
		b.expect("round trip", pass)
		b.expect("inventory", notTried)
	})
}

// withKey is an NRP reader whose identity ends in a cloud key and whose text holds an escape.
type withKey struct {
	sim.Device
	out io.Writer
}

func (w *withKey) Connect(out io.Writer) { w.out = out; w.Device.Connect(out) }

func (w *withKey) Receive(data []byte) {
	if !slices.Equal(data[3:5], []byte{1, 0}) {
		w.Device.Receive(data)
		return
	}
	frame := []byte("\x5A\x00\x01\x01\x00\x00\x1C" + "\x00\x05R\x1B[\n1" + "\x00\x00\x00\x09\x00\x00" + "\x01\x01\x02\x03\x04" + "\x06\x00\x07hunter2")
	var crc uint16
	for _, b := range frame[1:] {
		crc ^= uint16(b) << 8
		for range 8 {
			crc = crc<<1 ^ 0x1021*(crc>>15)
		}
	}
	_, _ = w.out.Write(append(frame, byte(crc>>8), byte(crc)))
}

func TestNeitherTheRecordingNorTheTableHoldsASecret(t *testing.T) {
	t.Parallel()
	check := func(b *bench, secret string) {
		if all := b.file.String() + b.table.String(); strings.Contains(all, secret) || strings.Contains(all, fmt.Sprintf("%X", secret)) || strings.Contains(all, "\x1B") {
			b.Errorf("it holds %q, or an escape", secret)
		}
	}
	onBench(t, "nrp", func(b *bench) {
		b.serve(nrp.Protocol, &withKey{Device: nrpsim.New(nrpsim.Options{})})
		rig := readertest.StartAll(b.T, readertest.Setup{Configs: []readers.Config{b.Config}, Pipes: &b.pipes})[0]
		rig.AwaitReading()
		rig.Must("nrp.set_http_report", `{"enabled":false,"url":"http://localhost/hunter2"}`)
		rig.Stop()
		b.at("get_region", func() { _, _ = b.line.Write([]byte("\x00hunter2")) })
		if err := b.run(); err != nil {
			b.Error(err)
		}
		check(b, "hunter2")
		b.expect("identity", pass, "firmware 1.2.3.4")
		if !strings.Contains(b.file.String(), "0101020304") {
			b.Error("the identity is not in the recording")
		}
	})
	onBench(t, "rfly left reading passwords", func(b *bench) {
		b.rfly()
		_ = b.tags[0].Write(sim.Reserved, 0, []byte("kill"), nil)
		b.askRFly(0xA1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 2)
		_ = b.run()
		if check(b, "kill"); !b.Results[0].Incomplete {
			b.Error("nothing was hidden")
		}
	})
}

type fullDisk struct{}

func (fullDisk) Write([]byte) (int, error) { return 0, errors.New("no space left") }

func TestARecordingThatCannotBeWrittenIsAnError(t *testing.T) {
	t.Parallel()
	onBench(t, "gate", func(b *bench) {
		families["gate"](b)
		if err := Run(b.pipes.Context(b.Context()), b.Options, io.Discard, fullDisk{}); !strings.Contains(fmt.Sprint(err), "incomplete: no space left") {
			b.Error(err)
		}
	})
}
