package rfly

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim"
	"github.com/rfid-edge/rfid-edge/internal/sim/rflysim"
	"github.com/rfid-edge/rfid-edge/internal/testkit/readertest"
)

func (b *bench) gives(name, args, want string) {
	b.t.Helper()
	if got := b.Must(name, args).String(); got != want {
		b.t.Errorf("%s: got %s, want %s", name, got, want)
	}
}

func (b *bench) fails(name, args string, code event.Code, words string) {
	b.t.Helper()
	_, err := b.Try(name, args)
	if e, ok := errors.AsType[*event.Error](err); !ok || e.Code != code || !strings.Contains(e.Message, words) {
		b.t.Errorf("%s %s: got %v, want %s with %q", name, args, err, code, words)
	}
}

func TestEveryNativeCommandRuns(t *testing.T) {
	t.Parallel()
	b := newBench(t)
	for range 2 { // one is killed
		if err := b.put("E2004137460901392740074C", 1).Write(sim.Reserved, 0, []byte{0x11, 0x22, 0x33, 0x44}, nil); err != nil {
			t.Fatal(err)
		}
	}
	b.start()
	b.Must("set_region", `{"region":"open"}`)
	b.Must("rfly.save_config", "")
	getters := map[string]string{"set_power": "get_power", "set_hop_table": "get_hop_table", "set_region": "get_region", "set_gen2": "get_gen2"}
	ran := map[string]bool{"save_config": true}
	for _, c := range hostFrames {
		b.Must("rfly."+c.name, c.args)
		if ran[c.name] = true; getters[c.name] != "" {
			b.gives("rfly."+getters[c.name], "", c.args)
		}
	}
	if len(ran) != len(messages) || b.Status().Connects != 1 {
		t.Errorf("ran %d of %d commands, %+v", len(ran), len(messages), b.Status())
	}
}

func TestCommandsLoseNoRead(t *testing.T) {
	t.Parallel()
	b := newBench(t)
	b.device.SetQuirks(rflysim.Quirks{BusyIsDeaf: true})
	for i := range 40 {
		b.put(fmt.Sprintf("%024X", i), 1)
	}
	b.start()
	for range 5 {
		b.next()
		b.gives("get_temperature", "", `{"temperature_c":36}`)
		b.fails("read_tag", `{"epc":"FFFF","bank":"user","words":1}`, event.DeviceError, "no tag found")
	}
	if tags := b.Must("rfly.timed_inventory", `{"duration":"50ms"}`).Get("tags").List(); len(tags) != 40 {
		t.Errorf("a list in three frames gave %d tags", len(tags))
	}
	b.gives("rfly.single_inventory", `{"timeout":"10ms","select":{"mask":"FF"}}`, `{"tags":[]}`)
	b.gives("info", "", `{"protocol":"rfly","model":"RFly-SIM","serial_number":"26010100000000001","firmware":"1.0.5"}`)
	b.Must("stop", "")
	if got, want := len(b.Events(event.Tag)), b.device.Stats().Reads; got != want {
		t.Errorf("%d events of %d reads", got, want)
	}
}

func TestTagAccessTouchesOnlyTheNamedTag(t *testing.T) {
	t.Parallel()
	b := newBench(t)
	longer, named := b.put("300011112222", 2), b.put("30001111", 2)
	b.config.Antennas, b.config.Trace = []int{1, 2}, true
	b.start()
	const epc, password = `{"epc":"30001111",`, `"password":"A1B2C3D4"}`
	b.Must("write_tag", epc+`"bank":"user","offset":1,"data":"BEEF"}`)
	b.gives("read_tag", epc+`"bank":"user","words":2}`, `{"data":"0000BEEF"}`)
	b.Must("write_tag", epc+`"bank":"reserved","data":"A1B2C3D4A1B2C3D4"}`)
	b.gives("read_tag", epc+`"bank":"reserved","words":2}`, `{"data":"A1B2C3D4"}`)
	b.Must("lock_tag", epc+`"bank":"user",`+password)
	b.fails("write_tag", epc+`"bank":"user","data":"0001"}`, event.DeviceError, "memory is locked")
	b.Must("write_tag", epc+`"bank":"user","data":"0001",`+password)
	b.fails("kill_tag", epc+`"password":"00000000"}`, event.BadRequest, "all zeros")
	b.Must("kill_tag", epc+password)
	b.fails("write_tag", epc+`"bank":"user","data":"0001"}`, event.DeviceError, "no tag found")
	if !named.Killed() || longer.Killed() || !bytes.Equal(longer.Memory(sim.User), make([]byte, 64)) {
		t.Error("the wrong tag was touched")
	}
	b.gives("rfly.get_antennas", `{"use":"access"}`, `{"use":"access","antennas":[1]}`)
	if logs := b.Logs.String(); strings.Contains(logs, "A1B2") || !strings.Contains(logs, "hidden_bytes") {
		t.Error("the trace shows a password, or nothing")
	}

	longest := strings.Repeat("AB", longestEPC)
	b.put(longest, 1)
	b.Must("write_tag", `{"epc":"`+longest+`","bank":"user","data":"0001"}`)
	b.fails("write_tag", `{"epc":"`+longest+`0000","bank":"user","data":"0001"}`, event.BadRequest, "at most 14 words")
}

func TestALateReplyIsNotTakenForTheNextCommands(t *testing.T) {
	t.Parallel()
	b := newBench(t).start()
	b.device.SetQuirks(rflysim.Quirks{Delay: map[byte]time.Duration{0x70: replyTimeout * 3 / 2}})
	b.Must("stop", "")
	b.fails("rfly.get_info", `{"item":"model"}`, event.Timeout, "")
	b.device.SetQuirks(rflysim.Quirks{})
	b.gives("rfly.get_info", `{"item":"firmware"}`, `{"text":"1.0.5"}`)
}

func TestNativeInventoriesReplaceTheUsualOne(t *testing.T) {
	t.Parallel()
	b := newBench(t)
	tag := b.put("3001", 1)
	b.start()
	b.Must("rfly.start_inventory_read", `{"bank":"user","words":1}`)
	b.Must("beep", "")
	if e := b.next(); e.User.String() != "0000" || b.device.Stats().Beeps != 1 {
		t.Errorf("it should be resumed after a command: %+v", e)
	}
	b.Must("rfly.start_inventory_read", `{"bank":"reserved","words":4}`)
	if e := b.next(); e.User != nil || e.TID != nil {
		t.Errorf("passwords in an event: %+v", e)
	}
	b.Must("rfly.start_inventory_read", `{"bank":"tid","words":99}`)
	if e := b.next(); e.ReadError == "" {
		t.Errorf("got %+v", e)
	}
	b.Must("start", "")
	b.Must("rfly.start_inventory_write", `{"select":{"mask":"30"},"bank":"user","data":"BEEF"}`)
	eventually(t, "the write", func() bool { return tag.Memory(sim.User)[0] == 0xBE })
	b.Must("get_region", "")
	later := b.put("3002", 1)
	b.next()
	if b.next(); later.Memory(sim.User)[0] != 0 {
		t.Error("a writing inventory was resumed")
	}
	starts := b.device.Stats().Starts
	b.Must("rfly.start_inventory", `{"duration":"100ms","select":{"mask":"FF"}}`)
	eventually(t, "the usual inventory", func() bool { return b.device.Stats().Starts == starts+2 })
}

func TestAnEndlessCarrierEndsWithTheNextCommandOrConnect(t *testing.T) {
	t.Parallel()
	b := newBench(t).start()
	for _, end := range []func(){func() { b.Must("get_region", "") }, b.line.Drop} {
		if b.Must("rfly.set_carrier", `{"on":true}`); !b.device.Carrier() || b.Status().Reading {
			t.Fatalf("carrier %t, %+v", b.device.Carrier(), b.Status())
		}
		end()
		if b.AwaitReading(); b.device.Carrier() {
			t.Error("the carrier is still on")
		}
	}
	b.Must("rfly.set_carrier", `{"on":true}`)
	b.Stop()
	b.start() // a new agent knows nothing of it
}

func TestOutputsSwitchBack(t *testing.T) {
	t.Parallel()
	b := newBench(t).start()
	b.Must("set_output", `{"port":1,"on":false,"duration":"50ms"}`)
	eventually(t, "the output to rise", func() bool { return b.device.Output(1) })
	eventually(t, "reading to go on", b.device.Reading)
	b.Must("set_output", `{"port":1,"on":true,"duration":"50ms"}`)
	eventually(t, "the output to fall", func() bool { return !b.device.Output(1) })
	if b.Must("set_output", `{"port":2,"on":true,"duration":"10m"}`); !b.device.Output(2) {
		t.Error("the output is low")
	}
	if b.Stop(); b.device.Output(2) {
		t.Error("a long pulse outlived the agent")
	}
}

func TestTheLinkFollowsTheBaudRateAndGoesBackAfterPowerOff(t *testing.T) {
	t.Parallel()
	b := newBench(t).onPty().start()
	b.Must("rfly.set_baud", `{"baud":57600}`)
	eventually(t, "a reconnect", func() bool { return b.Status().Connects == 2 })
	if b.AwaitReading(); !strings.Contains(b.Status().Link, "baud=57600") || b.device.Baud() != 57600 {
		t.Errorf("got %+v", b.Status())
	}
	b.line.SetFaults(sim.Faults{Deaf: true, Mute: true}) // as at the wrong speed
	eventually(t, "the speed at power-on", func() bool { return strings.Contains(b.Status().Link, "baud=115200") })
}

func TestRawIsUndone(t *testing.T) {
	t.Parallel()
	b := newBench(t)
	b.config.Region = "etsi"
	b.start()
	if frames := b.Must("raw", `{"hex":"AA55014401440D"}`).Get("frames").List(); len(frames) != 1 || !bytes.Equal(frames[0].Bytes(), readertest.Bytes(t, "BBDD004400440D")) {
		t.Errorf("got %v", frames)
	}
	b.gives("get_region", "", `{"region":"etsi"}`)
	b.fails("set_power", `{"dbm":20,"antenna":5}`, event.BadRequest, "no antenna 5")
	b.fails("set_region", `{"region":"russia"}`, event.BadRequest, "region")
	eventually(t, "reading to go on", b.device.Reading)
}
