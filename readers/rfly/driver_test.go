package rfly

import (
	"bytes"
	"context"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim"
	"github.com/rfid-edge/rfid-edge/internal/sim/rflysim"
	"github.com/rfid-edge/rfid-edge/internal/testkit/readertest"
	"github.com/rfid-edge/rfid-edge/readers"
)

var eventually = readertest.Eventually

// bench is a simulated reader, and once started, its driver.
type bench struct {
	*readertest.Rig
	t      *testing.T
	field  *sim.Field
	device *rflysim.Device
	line   *sim.Line
	config readers.Config
}

func newBench(t *testing.T) *bench {
	t.Helper()
	b := &bench{t: t, field: &sim.Field{}}
	b.device = rflysim.New(rflysim.Options{Field: b.field, Round: 20 * time.Millisecond})
	line, err := sim.Listen("127.0.0.1:0", b.device)
	if err != nil {
		t.Fatal(err)
	}
	return b.on(line)
}

func (b *bench) on(line *sim.Line) *bench {
	b.t.Cleanup(line.Close)
	b.line, b.config = line, readertest.Config(b.t, Protocol, line.Link())
	return b
}

func (b *bench) onPty() *bench {
	line, err := sim.Pty("", b.device)
	if err != nil {
		b.t.Skip(err)
	}
	return b.on(line)
}

func (b *bench) start() *bench {
	b.t.Helper()
	b.Rig = readertest.Start(b.t, b.config)
	b.AwaitReading()
	return b
}

func (b *bench) put(epc string, antenna int) *sim.Tag {
	tag := sim.NewTag(readertest.Bytes(b.t, epc))
	b.field.Put(tag, antenna, -50-antenna)
	return tag
}

// next returns the first read that the reader makes from now on.
func (b *bench) next() event.Event {
	b.t.Helper()
	n := b.device.Stats().Reads
	return b.Await(event.Tag, n+1)[n]
}

func (b *bench) awaitStarts(n int) {
	b.t.Helper()
	n += b.device.Stats().Starts
	eventually(b.t, "the inventory to start", func() bool { return b.device.Stats().Starts >= n })
}

func TestTagsAreReadOverAPtyWithTheirTID(t *testing.T) {
	t.Parallel()
	b := newBench(t).onPty()
	b.line.SetFaults(sim.Faults{Chunk: 3})
	tag := b.put("30000D0D", 2)
	b.config.Antennas, b.config.ReadTID = []int{1, 2}, true
	e := b.start().Await(event.Tag, 1)[0]
	if e.EPC.String() != "30000D0D" || e.PC.String() != "1000" || !bytes.Equal(e.TID, tag.Memory(sim.TID)) ||
		e.Antenna != 2 || e.RSSIdBm != event.Some(-52.0) || e.Reads != 0 || !e.Time.IsZero() {
		t.Errorf("got %+v", e)
	}
	if got := b.Status().Device; got != (event.Device{Model: "RFly-SIM", SerialNumber: "26010100000000001", Firmware: "1.0.5"}) {
		t.Errorf("got %+v", got)
	}
}

func TestUnsolicitedFramesAmongNoiseGiveTheirTags(t *testing.T) {
	t.Parallel()
	b := newBench(t).start()
	b.line.SetFaults(sim.Faults{Chunk: 3})
	_, _ = b.line.Write(deviceFrame(codeOnce, 0, []byte("\x01\xCB\x01\x30\x00short")))
	for _, c := range deviceFrames {
		_, _ = b.line.Write(readertest.Bytes(t, "0DBB"+c.hex))
	}
	tags := b.Await(event.Tag, 11)
	if len(tags) != 11 || tags[0].PC != nil || tags[2].Reads != 3 || tags[2].EPC.String() != "E2004137460901392740074C" ||
		slices.ContainsFunc(tags, func(e event.Event) bool { return e.TID != nil || e.User != nil }) {
		t.Errorf("got %+v", tags)
	}
	if s := b.Status(); s.BadFrames != 1 || s.BadBytes == 0 || s.State != event.Online {
		t.Errorf("got %+v", s)
	}
}

func TestSettingsAreWrittenOnceAndCommandsOutlastAReconnect(t *testing.T) {
	t.Parallel()
	b := newBench(t)
	b.config.Antennas, b.config.Power, b.config.Region = []int{2, 3}, event.Some(20.25), "etsi"
	b.start()
	b.Must("set_power", `{"dbm":11,"antenna":2}`)
	b.Must("set_region", `{"region":"japan"}`)
	b.Must("rfly.set_antennas", `{"use":"inventory","antennas":[4,4,1]}`)
	b.Must("stop", "")
	b.line.Drop()
	eventually(t, "a reconnect", func() bool { return b.Status().Connects == 2 })
	b.gives("get_region", "", `{"region":"japan"}`)
	if s := b.device.Stats(); s.Writes != 6 || s.Saves != 0 || b.device.Reading() || b.Status().Reading {
		t.Errorf("%+v, %+v", s, b.Status())
	}
	b.device.PowerCycle()
	b.Must("start", "")
	b.gives("get_region", "", `{"region":"japan"}`)
	eventually(t, "reading", b.device.Reading)
	b.device.PowerCycle()
	b.put("3001", 4)
	b.Await(event.Tag, 1)
	b.gives("get_power", "", `{"antennas":[{"antenna":1,"dbm":20.25},{"antenna":2,"dbm":11},{"antenna":3,"dbm":20.25},{"antenna":4,"dbm":20.25}]}`)
}

func TestIdleFramesKeepTheInventoryAndSilenceEndsTheLink(t *testing.T) {
	t.Parallel()
	b := newBench(t).start()
	sent, until := len(b.line.Received()), time.Now().Add(quietAfter+2*stepInterval)
	eventually(t, "longer than a quiet link is left alone", func() bool { return time.Now().After(until) })
	if len(b.line.Received()) != sent {
		t.Errorf("sent %X to a reader that was reading", b.line.Received()[sent:])
	}
	b.line.SetFaults(sim.Faults{Mute: true})
	b.AwaitState(event.Offline)
	b.line.SetFaults(sim.Faults{})
	b.AwaitReading()
}

func TestAReaderWithNoIdleFramesStaysOnline(t *testing.T) {
	t.Parallel()
	b := newBench(t)
	b.device.SetQuirks(rflysim.Quirks{NoIdleFrames: true})
	b.start().awaitStarts(2)
	if got := b.Events(event.Reader); len(got) != 1 {
		t.Errorf("got %+v", got)
	}
}

func TestAStoppedReaderIsStillProbed(t *testing.T) {
	t.Parallel()
	b := newBench(t).start()
	b.Must("stop", "")
	b.line.SetFaults(sim.Faults{Deaf: true})
	b.AwaitState(event.Offline)
}

func TestAReaderThatLacksOptionalCommandsStillReads(t *testing.T) {
	t.Parallel()
	b := newBench(t)
	b.device.SetQuirks(rflysim.Quirks{Ignore: []byte{0x91, 0x71}, Refuse: map[byte]byte{0x70: 0x12, 0x41: 0x12, 0x12: 0x15, codeScanRead: 0x11}})
	b.config.ReadTID = true
	b.put("3001", 1)
	if e := b.start().Await(event.Tag, 1)[0]; e.TID != nil || b.Status().State != event.Online || !strings.Contains(b.Logs.String(), "TIDs") {
		t.Errorf("%+v, %+v", e, b.Status())
	}
}

func TestRefusalsAndRadioTroubleAreFaultsInWords(t *testing.T) {
	t.Parallel()
	b := newBench(t)
	b.config.Power = event.Some(35.0)
	b.start()
	awaitFault := func(words string) {
		t.Helper()
		eventually(t, words, func() bool { return strings.Contains(b.Status().Reason, words) })
	}
	awaitFault("the power is too high")
	b.Must("set_power", `{"dbm":30}`)
	b.AwaitState(event.Online)

	b.device.SetQuirks(rflysim.Quirks{Refuse: map[byte]byte{codeScan: 0x74}})
	b.fails("start", "", event.DeviceError, "too hot")
	awaitFault("too hot")
	b.device.SetQuirks(rflysim.Quirks{Trouble: 0x73})
	awaitFault("not connected")
	b.device.SetQuirks(rflysim.Quirks{})
	b.AwaitState(event.Online)
}

func TestIdentifyLeavesABusyReaderReading(t *testing.T) {
	t.Parallel()
	b := newBench(t)
	b.put("3001", 1)
	b.start().Stop()
	if device, err := readers.Identify(context.Background(), b.config, nil); err != nil || device.SerialNumber == "" {
		t.Errorf("got %+v, %v", device, err)
	}
	b.device.SetQuirks(rflysim.Quirks{BusyIsDeaf: true})
	if _, err := readers.Identify(context.Background(), b.config, nil); err != nil || !b.device.Reading() {
		t.Errorf("got %v, reading %t", err, b.device.Reading())
	}
	b.line.SetFaults(sim.Faults{Mute: true})
	if _, err := readers.Identify(context.Background(), b.config, nil); err == nil {
		t.Error("silence was identified")
	}
	b.line.SetFaults(sim.Faults{})
	if b.start().Status().SerialNumber == "" {
		t.Error("a connect should stop the reader before it asks")
	}
}

func TestATriggersActionGivesTagEvents(t *testing.T) {
	t.Parallel()
	b := newBench(t).start()
	b.Must("stop", "")
	b.put("3001", 1)
	const action = `{"command":"rfly.timed_inventory_read","args":{"duration":"60ms","password":"00000000","bank":"reserved","offset":0,"words":4}}`
	b.Must("rfly.set_trigger", `{"port":2,"edge":"rising"}`)
	b.Must("rfly.set_trigger_action", `{"port":2,"action":`+action+`}`)
	b.Must("rfly.set_trigger_action", `{"port":2,"step":"on_success","action":{"command":"rfly.set_output","args":{"port":1,"level":"high"}}}`)
	b.gives("rfly.get_trigger_action", `{"port":2}`, `{"step":"main","action":`+action+`}`)
	b.device.Rise(2)
	if e := b.Await(event.Tag, 1)[0]; e.Reads != 3 || e.TID != nil || e.User != nil || !b.device.Output(1) {
		t.Errorf("got %+v", e)
	}
	b.gives("get_inputs", "", `{"inputs":[{"port":3,"high":false},{"port":4,"high":true}]}`)
	b.Must("rfly.set_trigger_action", `{"port":2,"action":{"command":"none"}}`)
	b.gives("rfly.get_trigger_action", `{"port":2}`, `{"step":"main","action":{"command":"none"}}`)
}
