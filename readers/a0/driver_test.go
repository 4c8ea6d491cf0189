package a0

import (
	"bytes"
	"errors"
	"runtime"
	"slices"
	"sync"
	"testing"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim"
	"github.com/rfid-edge/rfid-edge/internal/sim/a0sim"
	"github.com/rfid-edge/rfid-edge/internal/testkit/readertest"
	"github.com/rfid-edge/rfid-edge/readers"
)

// ambiguous are the codes that mean different things in different dialects.
var ambiguous = []byte{0x69, 0x71, 0x82, 0x8A, 0x8C, 0x8D, 0x8E, 0x94, 0x97, 0x98}

// TestSilences has the tests that wait for the driver's long timers, side by side.
func TestSilences(t *testing.T) {
	t.Parallel()
	var running sync.WaitGroup
	defer running.Wait()
	run := func(name string, spoken dialect, test func(b *bench)) {
		running.Go(func() { t.Run(name, func(t *testing.T) { inDialects(t, spoken, a0sim.Options{}, test) }) })
	}
	run("a dead link goes offline and comes back", anyDialect, func(b *bench) {
		b.start()
		b.read()
		b.line.SetFaults(sim.Faults{Deaf: true, Mute: true})
		b.AwaitState(event.Offline)
		b.line.SetFaults(sim.Faults{})
		b.AwaitState(event.Online)
		b.read()
	})
	run("a reader that lost power is set up and started again", anyDialect, func(b *bench) {
		b.config.Power = event.Some(22.0)
		b.start()
		b.read()
		b.Must("info", "")
		b.read()
		b.device.PowerCycle()
		b.until("the power", func() bool { return b.device.State().Power[0] == 22 })
		b.read()
	})
	run("an empty field is no failure, even if the reader is deaf while it reads", endless, func(b *bench) {
		b.field.Take(b.tag)
		b.config.Dialect = b.dialect
		b.device.SetQuirks(a0sim.Quirks{DeafInStream: true})
		b.start()
		b.until("two restarts", func() bool { return b.sent(codeRealTime) >= 3 })
		if events := b.Events(event.Reader); len(events) != 1 || !b.Status().Reading {
			b.Errorf("got %+v", events)
		}
	})
	run("overheating is a fault that passes", ucchip, func(b *bench) {
		b.start()
		b.read()
		b.device.Overheat()
		b.awaitFault("overheating")
		b.read()
		b.AwaitState(event.Online)
	})
	run("a reader that ignores every optional command still reads", anyDialect, func(b *bench) {
		b.device.SetQuirks(a0sim.Quirks{Ignore: []byte{0x66, 0x6A, 0x6D, 0x74, 0x75, 0x77, 0x79, 0x85, 0x86}})
		b.config.Region = "etsi"
		b.start()
		b.read()
		b.reconnect()
		b.read()
		if s := b.device.State(); s.Region[0] != 2 || s.FlashWrites > 1 || b.Status().State != event.Online {
			b.Errorf("got %+v, %+v", s, b.Status())
		}
	})
	run("a reader that never stops is a fault, and its reads still count", ucchip, func(b *bench) {
		b.device.Command(codeRealTime, 1)
		b.device.SetQuirks(a0sim.Quirks{Ignore: []byte{codeStop}})
		b.start()
		b.awaitFault("keeps reading")
		b.read()
	})
	run("a reader without antenna polling is streamed in turns", ucchip, func(b *bench) {
		b.device.SetQuirks(a0sim.Quirks{Ignore: []byte{codePolling}})
		b.field.Put(b.tag, 2, -60)
		b.config.Antennas = []int{1, 2}
		b.start()
		b.readAt(2)
		b.readAt(1)
	})
	run("a reader left streaming is stopped, though it is deaf and loses stops", endless, func(b *bench) {
		b.device.Command(codeRealTime, 1)
		b.device.SetQuirks(a0sim.Quirks{DeafInStream: true, LostStops: 2})
		b.config.Power = event.Some(20.0)
		b.start()
		b.AwaitReading()
		b.read()
		if b.device.State().Power[0] != 20 || b.Status().Dialect != b.dialect {
			b.Errorf("got %+v", b.Status())
		}
	})
	run("a wrong address gets no answer", anyDialect, func(b *bench) {
		b.config.Address = event.Some(77)
		if _, err := readers.Identify(b.Context(), b.config, nil); !errors.Is(err, readers.ErrTimeout) {
			b.Errorf("got %v", err)
		}
	})
	run("a late reply is not taken for the next", anyDialect, lateReply)
	running.Go(func() { t.Run("a silent draft reader is sent nothing ambiguous", silentDraft) })
	running.Go(func() { t.Run("a missing antenna is a fault while the others read", missingAntenna) })
	running.Go(func() { t.Run("a reader with no antenna is not reading", noAntenna) })
	running.Go(func() { t.Run("readers take turns on a line with a dead one", sharedLine) })
}

func TestLearnsTheDialectAndReads(t *testing.T) {
	t.Parallel()
	inDialects(t, anyDialect, a0sim.Options{Address: 5}, func(b *bench) {
		b.line.SetFaults(sim.Faults{Chunk: 3})
		b.start()
		e := b.read()
		if e.EPC.String() != testEPC || e.PC.String() != "3000" || e.Antenna != 1 || e.RSSIdBm != event.Some(-52.0) ||
			e.FrequencyKHz < 902_000 || e.RSSIRaw.Set || !e.Time.IsZero() {
			b.Errorf("got %+v", e)
		}
		b.expect("get_temperature", "", `{"temperature_c":36}`)
		if got := b.Must("info", "").Get("dialect").Text(); got != b.dialect || b.Status().Dialect != b.dialect {
			b.Errorf("the dialect is %q", got)
		}
		if len(b.Commands()) != len(Protocol.Commands(b.dialect)) || b.Status().BadFrames+b.Status().BadBytes > 0 {
			b.Errorf("%d commands, %+v", len(b.Commands()), b.Status())
		}
		if b.dialect == a0sim.R2000 && b.sent(ambiguous...) > 0 {
			b.Errorf("sent %+v", b.device.Requests())
		}
	})
}

func TestFollowsANewBaudRateOnASerialPort(t *testing.T) {
	t.Parallel()
	if runtime.GOOS == "windows" {
		t.Skip("no pseudo-terminals")
	}
	b := newBench(t, a0sim.Options{})
	b.line.Close()
	line, err := sim.Pty("", b.device)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(line.Close)
	b.config = readertest.Config(t, Protocol, line.Link())
	b.start()
	b.read()
	b.Must("a0.set_uart_baudrate", `{"baud":38400}`)
	b.until("the new link", func() bool { return b.Status().Link == line.Link()+"?baud=38400&parity=none" })
	b.read()
}

func silentDraft(t *testing.T) {
	b := newBench(t, a0sim.Options{Dialect: a0sim.Draft})
	b.field.Take(b.tag)
	b.config.Antennas, b.config.Power, b.config.ReadTID = []int{2}, event.Some(25.0), true
	b.start()
	b.AwaitReading()
	b.expect("get_power", "", `{"antennas":[{"antenna":2,"dbm":25}]}`)
	b.refused("write_tag", `{`+named+`,"bank":"user","data":"CAFE"}`, event.DeviceError, "set DIALECT")
	b.refused("get_inputs", "", event.Unsupported, "not known yet")
	b.Must("stop", "")
	b.Must("start", "")
	if b.sent(ambiguous...) > 0 || b.Status().Dialect != "" {
		t.Errorf("sent %+v to %+v", b.device.Requests(), b.Status())
	}
	b.field.Put(b.tag, 2, -50)
	b.readAt(2)
	b.awaitFault("cannot read TIDs")
	b.field.Take(b.tag)
	b.reconnect()
	if got := b.Status().Dialect; got != a0sim.Draft {
		t.Errorf("after a reconnect the dialect is %q", got)
	}
}

func TestIdentifyOnlyAsks(t *testing.T) {
	t.Parallel()
	inDialects(t, anyDialect, a0sim.Options{}, func(b *bench) {
		want := map[string]event.Device{
			a0sim.Draft: {Firmware: "1.0"}, a0sim.R2000: {Firmware: "8.2", Dialect: "r2000"}, a0sim.UCchip: {Model: "UCM608", Firmware: "2.4", Dialect: "ucchip"},
		}[b.dialect]
		if got, err := readers.Identify(b.Context(), b.config, nil); err != nil || got != want {
			b.Errorf("idle: got %+v, %v", got, err)
		}
		b.device.Command(codeRealTime, 1)
		if got, err := readers.Identify(b.Context(), b.config, nil); err != nil || got.Dialect != b.dialect {
			b.Errorf("reading: got %+v, %v", got, err)
		}
		if b.sent(codeVersion, codeGetID) != len(b.device.Requests()) {
			b.Errorf("sent %+v", b.device.Requests())
		}
	})
}

func TestAWrongDialectIsAFault(t *testing.T) {
	t.Parallel()
	inDialects(t, endless, a0sim.Options{}, func(b *bench) {
		b.config.Dialect = a0sim.R2000
		b.start()
		b.awaitFault("check DIALECT")
	})
}

func TestNoiseCostsOnlyItself(t *testing.T) {
	t.Parallel()
	b := newBench(t, a0sim.Options{})
	b.field.Take(b.tag)
	b.config.Address = event.Some(1)
	b.start()
	b.AwaitReading()
	report := func(address, serial byte) []byte {
		return build(address, codeSession, []byte{2, 0x08, 0, 0xA0, serial, 70})
	}
	damaged := report(1, 2)
	damaged[8]++
	_, _ = b.line.Write(slices.Concat([]byte{0xA0, 0xFF}, report(1, 1), damaged, report(2, 3), build(1, codeRealTime, []byte{1, 2, 3}), report(1, 4)))
	events := b.Await(event.Tag, 2)
	if s := b.Status(); events[0].EPC.String() != "A001" || events[1].EPC.String() != "A004" || s.BadFrames != 1 || s.BadBytes != uint64(2+len(damaged)) {
		t.Errorf("got %+v, %+v", events, s)
	}
}

func missingAntenna(t *testing.T) {
	inDialects(t, anyDialect, a0sim.Options{Ports: 16}, func(b *bench) {
		b.config.Antennas = []int{1, 2, 7, 16}
		if b.dialect == a0sim.Draft {
			b.config.Antennas = []int{1, 2, 4}
		}
		b.field.Take(b.tag)
		for _, antenna := range b.config.Antennas {
			b.field.Put(sim.NewTag([]byte{0, byte(antenna)}), antenna, -60)
		}
		b.device.SetQuirks(a0sim.Quirks{Missing: []int{1}})
		b.start()
		b.awaitFault("antenna 1: the antenna is missing")
		for _, antenna := range b.config.Antennas[1:] {
			b.readAt(antenna)
		}
		b.device.SetQuirks(a0sim.Quirks{})
		b.readAt(1)
		b.AwaitState(event.Online)
		for _, e := range b.Events(event.Tag) {
			if int(e.EPC[1]) != e.Antenna {
				b.Fatalf("%s was read at antenna %d", e.EPC, e.Antenna)
			}
		}
	})
}

func noAntenna(t *testing.T) {
	inDialects(t, anyDialect, a0sim.Options{}, func(b *bench) {
		b.start()
		b.read()
		b.device.SetQuirks(a0sim.Quirks{Missing: []int{1}})
		b.awaitFault("antenna 1")
		b.until("reading to end", func() bool { return !b.Status().Reading })
		b.device.SetQuirks(a0sim.Quirks{})
		b.AwaitState(event.Online)
		b.AwaitReading()
	})
}

func TestSettingsSpareTheFlash(t *testing.T) {
	t.Parallel()
	inDialects(t, anyDialect, a0sim.Options{}, func(b *bench) {
		b.config.Power, b.config.Region = event.Some(24.0), "etsi"
		b.start()
		b.read()
		b.reconnect()
		b.Must("set_region", `{"region":"etsi"}`)
		b.Must("set_power", `{"dbm":24}`)
		want := map[bool]int{true: 0, false: 1}[b.dialect == a0sim.UCchip] // the region
		if s := b.device.State(); s.FlashWrites != want || s.Power[0] != 24 || !bytes.Equal(s.Region, []byte{2, 0, 6}) || b.sent(0x66, 0x76, 0x78) != 2 {
			b.Errorf("got %+v after %d settings", s, b.sent(0x66, 0x76, 0x78))
		}
	})
}

func TestRefusedSettingsAreFaults(t *testing.T) {
	t.Parallel()
	inDialects(t, anyDialect, a0sim.Options{MaxPower: 20}, func(b *bench) {
		b.device.SetQuirks(a0sim.Quirks{Pretend: []byte{codeSetRegion}})
		b.config.Power, b.config.Region = event.Some(30.0), "china"
		b.start()
		b.awaitFault("could not be set to 30 dBm")
		b.awaitFault("confirmed the setting but has another")
		b.read()
		b.Must("set_power", `{"dbm":20}`)
		b.Must("set_region", `{"region":"fcc"}`)
		b.AwaitState(event.Online)
		if b.sent(codeSetRegion) != 1 {
			b.Errorf("the region was written %d times", b.sent(codeSetRegion))
		}
	})
}

func TestReadsTIDs(t *testing.T) {
	t.Parallel()
	inDialects(t, ucchip|r2000, a0sim.Options{}, func(b *bench) {
		b.config.ReadTID = true
		b.start()
		b.until("a TID", func() bool { return b.read().TID != nil })
		if e := b.read(); e.EPC.String() != testEPC || e.PC.String() != "3000" || !bytes.Equal(e.TID, b.tag.Memory(sim.TID)) || b.device.State().FlashWrites > 0 {
			b.Errorf("got %+v", e)
		}
		b.device.SetQuirks(a0sim.Quirks{Refuse: map[byte]byte{codeCustom: statusFailed}})
		if b.dialect == a0sim.R2000 {
			b.device.SetQuirks(a0sim.Quirks{Refuse: map[byte]byte{codeSetFastTID: statusFailed}})
			b.device.Command(0x8D, 0)
		}
		b.reconnect()
		b.awaitFault("come without")
		b.read()
	})
}

func TestALeftoverMatchIsCleared(t *testing.T) {
	t.Parallel()
	inDialects(t, anyDialect, a0sim.Options{}, func(b *bench) {
		b.device.Command(codeSetMatch, 0, 2, 0x12, 0x34)
		b.start()
		if e := b.read(); e.EPC.String() != testEPC {
			b.Errorf("got %+v", e)
		}
	})
}

func sharedLine(t *testing.T) {
	var devices []sim.Device
	for address := 1; address <= 2; address++ {
		field := &sim.Field{}
		field.Put(sim.NewTag([]byte{0, byte(address)}), 1, -50)
		devices = append(devices, a0sim.New(a0sim.Options{Field: field, Address: address}))
	}
	line := listen(t, devices...)
	var configs []readers.Config
	for i, name := range []string{"one", "two", "dead"} {
		c := readertest.Config(t, Protocol, line.Link())
		c.Name, c.Dialect, c.Address = name, a0sim.R2000, event.Some(i+1)
		configs = append(configs, c)
	}
	rigs := readertest.StartAll(t, readertest.Setup{Configs: configs})
	for i, rig := range rigs[:2] {
		for _, e := range rig.Await(event.Tag, 3) {
			if int(e.EPC[1]) != i+1 {
				t.Errorf("reader %d read %s", i+1, e.EPC)
			}
		}
	}
	if _, err := rigs[0].Try("a0.set_uart_baudrate", `{"baud":38400}`); err == nil || rigs[2].Status().State != event.Offline {
		t.Errorf("changing the line's baud rate: %v; the dead reader: %+v", err, rigs[2].Status())
	}
	if slices.ContainsFunc(devices[0].(*a0sim.Device).Requests(), func(r a0sim.Request) bool { return r.Address < 1 || r.Address > 3 }) {
		t.Error("a command was broadcast")
	}
}
