package a0

import (
	"bytes"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim"
	"github.com/rfid-edge/rfid-edge/internal/sim/a0sim"
	"github.com/rfid-edge/rfid-edge/internal/testkit/readertest"
)

func TestEveryNativeCommandRuns(t *testing.T) {
	t.Parallel()
	inDialects(t, anyDialect, a0sim.Options{Ports: 8}, func(b *bench) {
		b.config.Dialect = b.dialect
		b.start()
		b.AwaitReading()
		b.Must("stop", "")
		results := map[string]string{}
		for _, c := range requests {
			switch name := "a0." + c.name; {
			case c.spoken&parseDialect(b.dialect) == 0:
			case c.name == "set_output_power_4":
				b.refused(name, c.args, event.DeviceError, "parameter is invalid") // this reader has eight
			default:
				results[c.name] = b.Must(name, c.args).String()
			}
		}
		for name, want := range map[string]string{
			"get_frequency_region":           `{"region":"custom","spacing_khz":250,"channels":4,"start_khz":915000}`,
			"get_inventory_buffer_tag_count": `{"tag_count":1}`,
			"get_inventory_buffer":           testEPC,
			"get_access_epc_match":           `{"matching":true,"epc":"12345678"}`,
			"get_select":                     `"mask":"`,
			"read":                           `"data":"11602000"`,
			"inventory":                      `"tag_count":1`,
		} {
			if !strings.Contains(results[name], want) {
				b.Errorf("%s gave %s, want %s", name, results[name], want)
			}
		}
		if !b.tag.Killed() {
			b.Error("the tag lives")
		}
		b.field.Put(sim.NewTag([]byte{1, 2}), 1, -50)
		b.Must("start", "")
		b.read()
	})
}

func TestTagAccessTouchesOnlyTheNamedTag(t *testing.T) {
	t.Parallel()
	inDialects(t, anyDialect, a0sim.Options{}, func(b *bench) {
		other := sim.NewTag([]byte{0xBE, 0xEF})
		b.field.Take(b.tag)
		b.field.Put(other, 1, -50)
		b.field.Put(other, 3, -50)
		b.field.Put(b.tag, 3, -50)
		b.config.Antennas, b.config.Trace = []int{1, 3}, true
		b.start()
		b.read()
		b.Must("stop", "")
		const secured = named + `,"password":"C0FFEE42"`
		b.Must("write_tag", `{`+named+`,"bank":"user","offset":1,"data":"CAFE"}`)
		b.expect("read_tag", `{`+named+`,"bank":"user","words":2}`, `{"data":"0000CAFE"}`)
		b.Must("write_tag", `{`+named+`,"bank":"reserved","data":"DEADBEEFC0FFEE42"}`)
		b.expect("read_tag", `{`+secured+`,"bank":"reserved","words":2}`, `{"data":"DEADBEEF"}`)
		b.Must("lock_tag", `{`+secured+`,"bank":"user"}`)
		b.refused("write_tag", `{`+named+`,"bank":"user","data":"0001"}`, event.DeviceError, "locked")
		b.refused("kill_tag", `{`+secured+`}`, event.DeviceError, "could not be killed")
		b.refused("read_tag", `{"epc":"0BAD","bank":"tid","words":1}`, event.DeviceError, "no tag with this EPC")
		b.Must("kill_tag", `{`+named+`,"password":"DEADBEEF"}`)
		if untouched := slices.Max(slices.Concat(other.Memory(sim.User), other.Memory(sim.Reserved))) == 0; !untouched || !b.tag.Killed() {
			b.Error("the wrong tag was changed")
		}
		if log := b.Logs.String(); b.device.State().Match != nil || strings.Contains(log, "DEADBEEF") || strings.Contains(log, "C0FFEE42") {
			b.Error("the match was left set, or a password was logged")
		}
	})
}

func TestNoTagIsChangedUnlessTheMatchSinglesItOut(t *testing.T) {
	t.Parallel()
	inDialects(t, anyDialect, a0sim.Options{}, func(b *bench) {
		const write = `{` + named + `,"bank":"user","data":"CAFE"}`
		b.start()
		b.read()
		b.Must("stop", "")
		longer := sim.NewTag(readertest.Bytes(b, testEPC+"0001"))
		b.field.Put(longer, 1, -50)
		b.refused("write_tag", write, event.DeviceError, "2 tags answer")
		b.expect("read_tag", `{`+named+`,"bank":"epc","offset":1,"words":1}`, `{"data":"3000"}`)
		b.field.Take(b.tag)
		b.refused("write_tag", write, event.DeviceError, "no tag with this EPC")

		b.field.Take(longer)
		b.field.Put(b.tag, 1, -50)
		b.field.Put(sim.NewTag([]byte{1, 2}), 1, -50)
		b.device.SetQuirks(a0sim.Quirks{Pretend: []byte{codeSetMatch}})
		b.refused("write_tag", write, event.DeviceError, "2 tags answer")
		b.device.SetQuirks(a0sim.Quirks{Refuse: map[byte]byte{codeSetMatch: statusFailed}})
		b.refused("write_tag", write, event.DeviceError, "did not take the EPC match")
		if b.sent(0x82) > 0 {
			b.Error("a write was sent")
		}
	})
}

func TestAccessFallsBackOnSingleTagMode(t *testing.T) {
	t.Parallel()
	b := newBench(t, a0sim.Options{Dialect: a0sim.UCchip})
	b.device.SetQuirks(a0sim.Quirks{NeedsSingleTag: true})
	b.start()
	b.read()
	b.expect("read_tag", `{`+named+`,"bank":"tid","words":1}`, `{"data":"E280"}`)
	b.read()
}

func TestChangesOutlastAReconnect(t *testing.T) {
	t.Parallel()
	inDialects(t, anyDialect, a0sim.Options{Address: 3}, func(b *bench) {
		b.config.Power, b.config.Region, b.config.Address = event.Some(30.0), "fcc", event.Some(3)
		b.start()
		b.read()
		b.Must("stop", "")
		b.Must("set_power", `{"dbm":21}`)
		b.Must("set_region", `{"region":"china"}`)
		b.Must("a0.set_reader_address", `{"address":200}`)
		b.Must("reboot", "")
		started := b.sent(codeRealTime)
		b.reconnect()
		b.expect("get_power", "", `{"antennas":[{"antenna":1,"dbm":21}]}`)
		b.expect("get_region", "", `{"region":"china"}`)
		if b.Status().Reading || b.sent(codeRealTime) != started {
			b.Error("the reader was started")
		}
		b.Must("start", "")
		if e := b.read(); e.FrequencyKHz < 920_000 {
			b.Errorf("got %+v", e)
		}
	})
}

func TestPowerOfOneAntenna(t *testing.T) {
	t.Parallel()
	for ports, want := range map[int][]int{1: {17}, 4: {17, 30, 30, 30}, 8: {17, 30, 30, 30, 30, 30, 30, 30}} {
		inDialects(t, anyDialect, a0sim.Options{Ports: ports}, func(b *bench) {
			want := want
			b.config.Dialect = b.dialect
			b.start()
			b.read()
			b.refused("set_power", `{"dbm":17.5}`, event.BadRequest, "dbm")
			b.refused("set_power", `{"dbm":17,"antenna":9}`, event.Unsupported, "antenna 9")
			b.Must("set_power", `{"dbm":17,"antenna":1}`)
			if b.dialect == a0sim.Draft {
				want = slices.Repeat([]int{17}, ports)
			}
			first := b.Must("get_power", "").Get("antennas").List()[0].String()
			if got := b.device.State().Power; !slices.Equal(got, want) || first != `{"antenna":1,"dbm":17}` {
				b.Errorf("got %v and %s, want %v", got, first, want)
			}
		})
	}
}

func TestPins(t *testing.T) {
	t.Parallel()
	b := newBench(t, a0sim.Options{})
	b.device.SetInputs([2]bool{false, true})
	b.start()
	b.read()
	b.expect("get_inputs", "", `{"inputs":[{"port":1,"high":false},{"port":2,"high":true}]}`)
	b.refused("set_output", `{"port":5,"on":true}`, event.BadRequest, "port")
	b.Must("set_output", `{"port":1,"on":true}`)
	b.Must("set_output", `{"port":2,"on":true,"duration":"50ms"}`)
	b.until("the pulse to end", func() bool { return b.sent(0x61) == 3 && b.device.State().Outputs == [2]bool{true, false} })
}

func TestRawIsUndone(t *testing.T) {
	t.Parallel()
	inDialects(t, anyDialect, a0sim.Options{Address: 7}, func(b *bench) {
		b.start()
		b.read()
		frames := b.Must("raw", `{"hex":"`+event.Hex(framed(b, "85 00 02 1234")).String()+`"}`).Get("frames").List()
		if len(frames) != 1 || !bytes.Equal(frames[0].Bytes(), framed(b, "85 10")) {
			b.Errorf("got %v", frames)
		}
		b.read()
	})
}

func lateReply(b *bench) {
	b.start()
	b.read()
	b.Must("stop", "")
	b.device.SetQuirks(a0sim.Quirks{Delay: map[byte]time.Duration{codeSetPower: replyTimeout + time.Second}})
	b.refused("a0.set_output_power", `{"dbm":25}`, event.Timeout, "may have run")
	b.device.SetQuirks(a0sim.Quirks{Refuse: map[byte]byte{codeSetPower: 0x25}})
	b.refused("a0.set_output_power", `{"dbm":26}`, event.DeviceError, "power could not be set")
}
