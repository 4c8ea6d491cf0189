package nrp

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim"
	"github.com/rfid-edge/rfid-edge/internal/sim/nrpsim"
	"github.com/rfid-edge/rfid-edge/internal/testkit/readertest"
	"github.com/rfid-edge/rfid-edge/readers"
)

var eventually = readertest.Eventually

// bench is a driver, a simulated reader and the line between them.
type bench struct {
	*readertest.Rig
	t      *testing.T
	device *nrpsim.Device
	line   *sim.Line
}

type configure = func(*readers.Config)

var listen = readertest.Serve

func terminal(t *testing.T, device sim.Device) *sim.Line {
	t.Helper()
	line, err := sim.Pty("", device)
	if err != nil {
		t.Skip(err)
	}
	t.Cleanup(line.Close)
	return line
}

func attach(t *testing.T, device *nrpsim.Device, line *sim.Line, changes ...configure) *bench {
	t.Helper()
	config := readertest.Config(t, Protocol, line.Link())
	for _, change := range changes {
		change(&config)
	}
	return &bench{readertest.Start(t, config), t, device, line}
}

// running returns once the driver has started the reader's inventory.
func running(t *testing.T, device *nrpsim.Device, changes ...configure) *bench {
	t.Helper()
	b := attach(t, device, listen(t, device), changes...)
	b.AwaitReading()
	return b
}

func (b *bench) reconnect() {
	b.t.Helper()
	connects := b.Status().Connects
	b.line.Drop()
	b.awaitConnect(connects + 1)
}

func (b *bench) awaitConnect(n uint64) {
	b.t.Helper()
	eventually(b.t, "a new connection", func() bool { return b.Status().Connects >= n })
	b.Must("info", "") // runs only once the connect sequence is over
}

func (b *bench) awaitAcked(n int) {
	b.t.Helper()
	eventually(b.t, "the acks", func() bool { return b.device.Counts().Acked >= n })
}

func (b *bench) awaitFault(words string) {
	b.t.Helper()
	eventually(b.t, "a fault about "+words, func() bool {
		status := b.Status()
		return status.State == event.Fault && strings.Contains(status.Reason, words)
	})
}

func (b *bench) heard(code nrpsim.Code) int {
	return len(slices.DeleteFunc(b.device.Heard(), func(c nrpsim.Code) bool { return c != code }))
}

func (b *bench) expect(name, args, want string) {
	b.t.Helper()
	if got := b.Must(name, args).String(); got != want {
		b.t.Errorf("%s %s = %s, want %s", name, args, got, want)
	}
}

func (b *bench) refuse(name, args string, code event.Code, words string) {
	b.t.Helper()
	_, err := b.Try(name, args)
	if e, ok := errors.AsType[*event.Error](err); !ok || e.Code != code || !strings.Contains(e.Message, words) {
		b.t.Errorf("%s %s: got %#v, want %s about %q", name, args, err, code, words)
	}
}

func epcOf(n int) []byte { return be.AppendUint32([]byte{0x30, 0x74, 0, 0, 0, 0, 0, 0}, uint32(n)) }

func epcs(n int) [][]byte {
	all := make([][]byte, n)
	for i := range all {
		all[i] = epcOf(i)
	}
	return all
}

func fieldOf(tags ...*sim.Tag) *sim.Field {
	field := &sim.Field{}
	for _, tag := range tags {
		field.Put(tag, 1, -50)
	}
	return field
}

func TestConnectSequence(t *testing.T) {
	t.Parallel()
	b := running(t, nrpsim.New(nrpsim.Options{}), func(c *readers.Config) { c.Power, c.Region = event.Some(20.0), "etsi" })
	want := []nrpsim.Code{0x02FF, 0x0100, 0x0204, 0x0203, 0x0204, 0x0202, 0x0201, 0x0202, 0x0118, 0x0117, 0x0118, 0x0111, 0x011B, 0x0110, 0x0204, 0x0202, 0x0210}
	if got := b.device.Heard(); !slices.Equal(got[:len(want)], want) {
		t.Errorf("heard %04X, want %04X", got, want)
	}
	if got, want := b.Status().Device, (event.Device{Model: "R8008", SerialNumber: "R8008000026010000001", Firmware: "0.1.2.0"}); got != want {
		t.Errorf("device %+v, want %+v", got, want)
	}
	writes := b.device.Counts().Flash
	if b.reconnect(); b.device.Counts().Flash != writes {
		t.Error("a reconnect rewrote settings that were right")
	}
}

func TestTagsArriveAndAreAcknowledged(t *testing.T) {
	t.Parallel()
	for name, serve := range map[string]func(*testing.T, sim.Device) *sim.Line{
		"tcp": func(t *testing.T, d sim.Device) *sim.Line { return listen(t, d) },
		"pty": terminal,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			device := nrpsim.New(nrpsim.Options{AckReply: true})
			b := attach(t, device, serve(t, device), func(c *readers.Config) { c.ReadTID, c.Antennas = true, []int{1, 2} })
			b.line.SetFaults(sim.Faults{Chunk: 3})
			b.AwaitReading()
			tag := sim.NewTag(epcOf(7))
			_, _ = b.line.Write([]byte{0x5A, 0, 1, 0x12, 0, 0, 9, 0xFF}) // noise that looks like a frame
			device.Read(tag, 2, -61)
			device.Flood(epcs(300), 1, -50)
			e := b.Await(event.Tag, 301)[0]
			if !bytes.Equal(e.EPC, tag.EPC()) || !bytes.Equal(e.TID, tag.Memory(sim.TID)) || e.Antenna != 2 || e.RSSIdBm != event.Some(-61.0) || e.Cached || !e.Time.IsZero() {
				t.Errorf("got %+v", e)
			}
			if b.awaitAcked(301); b.Status().BadBytes != 8 {
				t.Errorf("%d bad bytes, want 8", b.Status().BadBytes)
			}
		})
	}
}

func TestHeartbeatsAreAnswered(t *testing.T) {
	t.Parallel()
	b := running(t, nrpsim.New(nrpsim.Options{Heartbeat: 20 * time.Millisecond}))
	eventually(t, "answers", func() bool { return b.device.Counts().Heartbeats >= 3 })
}

var optionalSteps = []nrpsim.Code{0x0100, 0x0101, 0x0117, 0x0118, 0x0110, 0x0111, 0x011B, 0x0202, 0x0201}

func TestReaderWithoutOptionalStepsStillReads(t *testing.T) {
	t.Parallel()
	for name, quirks := range map[string]nrpsim.Quirks{"ignores": {Ignore: optionalSteps}, "refuses": {Refuse: optionalSteps}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			device := nrpsim.New(nrpsim.Options{Field: fieldOf(sim.NewTag(epcOf(1)))})
			device.SetQuirks(quirks)
			b := running(t, device)
			if b.Await(event.Tag, 1); b.Status().State != event.Online || b.Status().Connects != 1 {
				t.Errorf("status %+v", b.Status())
			}
		})
	}
}

func TestTagsPassWhileOnlyStopIsAnswered(t *testing.T) {
	t.Parallel()
	device := nrpsim.New(nrpsim.Options{})
	device.SetQuirks(nrpsim.Quirks{Ignore: append([]nrpsim.Code{0x0210}, optionalSteps...)})
	b := attach(t, device, listen(t, device))
	eventually(t, "the stop", func() bool { return b.heard(0x02FF) > 0 })
	_, _ = b.line.Write(uploadOf(t, uploadGen2, "0002 1234 0800 01 22 00000007"))
	b.Await(event.Tag, 1)
	ack := readertest.Bytes(t, "5A 0001011D 0004 00000007")
	eventually(t, "the ack", func() bool { return bytes.Contains(b.line.Received(), ack) })
}

func TestRefusedSettingsAreFaultsUntilMended(t *testing.T) {
	t.Parallel()
	b := running(t, nrpsim.New(nrpsim.Options{}), func(c *readers.Config) { c.Power = event.Some(36.0) })
	b.awaitFault("does not support this power")
	b.Must("set_power", `{"dbm":30}`)
	b.AwaitState(event.Online)

	device := nrpsim.New(nrpsim.Options{})
	b = attach(t, device, listen(t, device), func(c *readers.Config) { c.Antennas = []int{9} })
	if b.awaitFault("no such antenna"); b.Status().Reading {
		t.Error("said to be reading")
	}
}

func TestReadThatEndsIsRestarted(t *testing.T) {
	t.Parallel()
	b := running(t, nrpsim.New(nrpsim.Options{Field: fieldOf(sim.NewTag(epcOf(1)))}))
	b.device.BreakRead()
	states := b.Await(event.Reader, 3)
	if states[1].State != event.Fault || !strings.Contains(states[1].Reason, "hardware") || states[2].State != event.Online {
		t.Errorf("states %+v", states)
	}
	// An end notice from a reader that reads on must not leave it stopped either.
	starts := b.heard(0x0210)
	_, _ = b.line.Write(uploadOf(t, uploadGen2+1, "01"))
	eventually(t, "a restart", func() bool { return b.heard(0x0210) >= starts+2 && b.device.Reading() })
}

func TestAntennaAndTemperatureFaultsRecover(t *testing.T) {
	t.Parallel()
	b := running(t, nrpsim.New(nrpsim.Options{}))
	b.device.ReportAntenna(2, nrpsim.Bad)
	b.awaitFault("antenna 2")
	b.device.ReportAntenna(2, nrpsim.Good)
	b.AwaitState(event.Online)
	b.device.ReportTemperature(90)
	b.awaitFault("90 °C")
	b.expect("get_temperature", "", `{"temperature_c":90}`)
	b.device.ReportTemperature(60)
	b.AwaitState(event.Online)
}

func TestQuietLinkIsProbedAndADeadOneDropped(t *testing.T) {
	t.Parallel()
	b := running(t, nrpsim.New(nrpsim.Options{}))
	eventually(t, "a probe", func() bool { return b.heard(0x0101) > 0 })
	if b.Must("info", ""); b.Status().Connects != 1 {
		t.Error("silence alone dropped the link")
	}
	b.line.SetFaults(sim.Faults{Mute: true})
	b.AwaitState(event.Offline)
}

func TestReaderThatIgnoresProbesStaysOnline(t *testing.T) {
	t.Parallel()
	b := running(t, nrpsim.New(nrpsim.Options{}))
	b.device.SetQuirks(nrpsim.Quirks{Ignore: optionalSteps})
	eventually(t, "a second start", func() bool { return b.heard(0x0210) == 2 })
	if connects := b.Status().Connects; connects != 1 {
		t.Errorf("%d connects", connects)
	}
}

func TestRestartBehindASerialLinkIsNoticed(t *testing.T) {
	t.Parallel()
	device := nrpsim.New(nrpsim.Options{})
	b := attach(t, device, terminal(t, device))
	b.AwaitReading()
	device.Restart()
	eventually(t, "the read to start again", device.Reading)
}

func TestEachStandardIsRead(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		standards []string
		refused   []nrpsim.Code
	}{
		{standards: []string{"6b"}}, {standards: []string{"gb"}}, {standards: []string{"gjb"}}, {standards: []string{"gb25340"}}, {standards: []string{"6d"}},
		{standards: []string{"gen2", "6b"}}, {standards: []string{"gen2", "6b", "gb", "gjb"}}, {standards: []string{"gen2", "6d"}},
		{standards: []string{"gb", "gjb"}, refused: []nrpsim.Code{0x02A0}},
	} {
		t.Run(fmt.Sprint(c.standards), func(t *testing.T) {
			t.Parallel()
			device := nrpsim.New(nrpsim.Options{Field: fieldOf(sim.NewTag(epcOf(1)))})
			device.SetQuirks(nrpsim.Quirks{Refuse: c.refused})
			b := running(t, device, func(config *readers.Config) { config.Standards = c.standards })
			for _, standard := range c.standards {
				eventually(t, standard, func() bool {
					return slices.ContainsFunc(b.Events(event.Tag), func(e event.Event) bool { return e.Standard == strings.TrimPrefix(standard, gen2) })
				})
			}
			b.awaitAcked(len(c.standards))
		})
	}
}

func TestSensorAndStatistics(t *testing.T) {
	t.Parallel()
	b := running(t, nrpsim.New(nrpsim.Options{Field: fieldOf(sim.NewTag(epcOf(1))), Round: time.Millisecond}), func(c *readers.Config) { c.Sensor = "ltu31" })
	if e := b.Await(event.Tag, 1)[0]; e.TemperatureC != event.Some(21.5) {
		t.Errorf("got %+v", e)
	}
	b.Must("nrp.set_statistics", `{"mode":"only","period":"100ms"}`)
	eventually(t, "merged reads", func() bool {
		return slices.ContainsFunc(b.Events(event.Tag), func(e event.Event) bool { return e.Reads > 1 && e.Antenna == 1 })
	})
}

func TestTriggerStartsAndStopsTheRead(t *testing.T) {
	t.Parallel()
	device := nrpsim.New(nrpsim.Options{Field: fieldOf(sim.NewTag(epcOf(1)))})
	b := attach(t, device, listen(t, device), func(c *readers.Config) { c.Trigger = 2 })
	if b.awaitConnect(1); device.Reading() || b.Status().Reading {
		t.Fatal("reading while the input is low")
	}
	device.SetInput(2, nrpsim.High)
	b.Await(event.Tag, 1)
	b.Must("set_power", `{"dbm":11}`)
	eventually(t, "the read to resume", device.Reading)
	writes := device.Counts().Flash
	if b.reconnect(); !device.Reading() || device.Counts().Flash != writes {
		t.Error("a reconnect stopped the read or rewrote the trigger")
	}
	device.SetInput(2, nrpsim.Low)
	changes := b.Await(event.Input, 2)
	if changes[0].Port != 2 || changes[0].High != event.Some(true) || changes[1].High != event.Some(false) {
		t.Errorf("inputs %+v", changes)
	}
	eventually(t, "the read to end", func() bool { return !b.Status().Reading && !device.Reading() })

	b.Must("stop", "")
	if device.SetInput(2, nrpsim.High); device.Reading() {
		t.Error("the trigger undid stop")
	}
	b.Must("start", "")
	eventually(t, "the read to start", device.Reading)
}

func TestReadersShareALine(t *testing.T) {
	t.Parallel()
	var devices []*nrpsim.Device
	for address := range 2 {
		devices = append(devices, nrpsim.New(nrpsim.Options{Address: event.Some(address), Field: fieldOf(sim.NewTag(epcOf(address)))}))
	}
	line := listen(t, devices[0], devices[1])
	var configs []readers.Config
	for address := range 3 { // the third is dead
		c := readertest.Config(t, Protocol, line.Link())
		c.Name, c.Address = fmt.Sprint("r", address), event.Some(address)
		configs = append(configs, c)
	}
	rigs := readertest.StartAll(t, readertest.Setup{Configs: configs})
	for address, device := range devices {
		for _, e := range rigs[address].Await(event.Tag, 5) {
			if !bytes.Equal(e.EPC, epcOf(address)) {
				t.Fatalf("reader %d got %v", address, e.EPC)
			}
		}
		eventually(t, "the acks", func() bool { return device.Counts().Acked >= 5 })
	}
	rigs[1].Must("nrp.set_rs485", `{"address":9}`)
	rigs[1].Await(event.Tag, len(rigs[1].Events(event.Tag))+2)
	if state := rigs[2].Status().State; state != event.Offline {
		t.Errorf("the dead reader is %s", state)
	}
}

func TestIdentifyLeavesAReaderReading(t *testing.T) {
	t.Parallel()
	b := running(t, nrpsim.New(nrpsim.Options{Serial: "M1234X", Field: fieldOf(sim.NewTag(epcOf(1)))}))
	b.Stop()
	device, err := readers.Identify(t.Context(), readertest.Config(t, Protocol, b.line.Link()), nil)
	if err != nil || device.SerialNumber != "M1234X" || !b.device.Reading() {
		t.Errorf("got %+v, %v; reading %t", device, err, b.device.Reading())
	}
}

func TestCheckNamesTheSetting(t *testing.T) {
	t.Parallel()
	for setting, change := range map[string]configure{
		"":          func(*readers.Config) {},
		"POWER":     func(c *readers.Config) { c.Power = event.Some(20.5) },
		"REGION":    func(c *readers.Config) { c.Region = "korea" },
		"ANTENNAS":  func(c *readers.Config) { c.Antennas = []int{33} },
		"ADDRESS":   func(c *readers.Config) { c.Address = event.Some(256) },
		"STANDARDS": func(c *readers.Config) { c.Standards = []string{"6a"} },
		"SENSOR":    func(c *readers.Config) { c.Sensor, c.Standards = "ltu31", []string{"6b"} },
		"TRIGGER":   func(c *readers.Config) { c.Trigger, c.Standards = 1, []string{"gen2", "6d"} },
		"MODE":      func(c *readers.Config) { c.Mode = "eas" },
		"READ_TID":  func(c *readers.Config) { c.ReadTID, c.Link.Scheme = true, readers.UDP },
	} {
		c := readertest.Config(t, Protocol, "127.0.0.1")
		change(&c)
		var got []string
		for _, fault := range readers.Validate([]readers.Config{c}) {
			got = append(got, fault.Setting)
		}
		if strings.Join(got, ",") != setting {
			t.Errorf("faults in %v, want in %q", got, setting)
		}
	}
}
