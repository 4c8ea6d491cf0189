package rfly

import (
	"bytes"
	"flag"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/testkit/readertest"
	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

func TestMain(m *testing.M) {
	_ = flag.Set("rapid.seed", "1") // the command line overrides it
	// Nearly all of a test's time is spent waiting for the simulator.
	_ = flag.Set("test.parallel", "16")
	m.Run()
}

func message(name string) *wire.Message {
	return messages[slices.IndexFunc(messages, func(m *wire.Message) bool { return m.Name == "rfly."+name })]
}

func deviceFrame(code, status byte, data []byte) []byte {
	frame := append([]byte{0xBB, 0xDD, byte(len(data)), code, status}, data...)
	return append(frame, xor(frame[2:]), endByte)
}

func TestTheManualsCommandsAreBuiltAndExplained(t *testing.T) {
	t.Parallel()
	codes := map[int]bool{}
	for _, c := range hostFrames {
		m, want := message(c.name), readertest.Bytes(t, c.hex)
		codes[m.Code] = true
		if got, err := build(m, readertest.Args(t, c.args)); err != nil || !bytes.Equal(got, want) {
			t.Errorf("%s: got %X, %v; want %s", c.section, got, err, c.hex)
		}
		readings, err := explain(want)
		if err != nil || readings[0].Get("message").Text() != m.Name {
			t.Fatalf("%s: got %v, %v", c.section, readings, err)
		}
		args := readings[0].Without("direction", "message", "code")
		if strings.Contains(c.args, "any_tag") {
			args = args.With(wire.M("any_tag", true))
		}
		if got, err := build(m, args); err != nil || !bytes.Equal(got, want) {
			t.Errorf("%s: its explanation %s builds %X, %v", c.section, args, got, err)
		}
	}
	if len(codes) != 38 {
		t.Errorf("the examples cover %d of 38 commands", len(codes))
	}
}

func TestTheManualsRepliesAreDecoded(t *testing.T) {
	t.Parallel()
	for _, c := range deviceFrames {
		frame := readertest.Bytes(t, c.hex)
		readings, err := explain(frame)
		if err != nil || split(frame) != len(frame) || readings[0].Without("direction", "message", "code").String() != "{"+c.want+"}" {
			t.Errorf("%s: got %v, %v; want %s", c.section, readings, err, c.want)
		}
	}
}

func TestBadFramesAreExplained(t *testing.T) {
	t.Parallel()
	for hex, want := range map[string]string{
		"BBDD000346420D": "has 42, and its bytes give 45", "AA55007002700D": "says 0 data bytes", "AA550072720A": "not 0D",
		"00": "starts with", "BBDD00": "at least 7", "AA5500EEEE0D": "no command with code EE",
	} {
		if _, err := explain(readertest.Bytes(t, hex)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", hex, err, want)
		}
	}
}

func TestNothingIsChangedOnAnUnnamedTag(t *testing.T) {
	t.Parallel()
	const write = `"bank":"user","data":"1122"`
	for _, c := range []struct{ name, args, want string }{
		{"write_tag", write, "select: is required"},
		{"block_write", write + `,"select":{}`, "select.mask: is required"},
		{"block_erase", `"bank":"user","words":1,"select":{"mask":"11","bits":0}`, "select.bits"},
		{"lock_tag", `"locks":{"epc":"lock"},"select":{"mask":""}`, "select.mask"},
		{"lock_tag", `"locks":{},"select":{"mask":"11"}`, "at least one area"},
		{"kill_tag", `"password":"00000000","select":{"mask":"11"}`, "all zeros"},
		{"start_inventory_write", write, "any_tag"},
		{"timed_inventory_write", write + `,"select":{}`, "any_tag"},
		{"set_trigger_action", `"port":1,"action":{"command":"rfly.timed_inventory_write","args":{` + write + `}}`, "any_tag"},
		{"set_trigger_action", `"port":1,"action":{"command":"rfly.timed_inventry"}`, "rfly.timed_inventory"},
		{"write_tag", `"bank":"user","select":{"mask":"11"},"data":"` + strings.Repeat("1122", 118) + `"`, "a frame holds 249"},
	} {
		if _, err := build(message(c.name), readertest.Args(t, "{"+c.args+"}")); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s %.80s: got %v, want %q", c.name, c.args, err, c.want)
		}
	}
}

func TestSecretsAreHiddenAndNeedAdmin(t *testing.T) {
	t.Parallel()
	for _, c := range hostFrames {
		m, frame := message(c.name), readertest.Bytes(t, c.hex)
		if hidden := public(frame) <= 6 && len(frame) > 6; hidden != wire.HasSecret(m.Args) {
			t.Errorf("%s: %d bytes are public", c.name, public(frame))
		}
		if args := readertest.Args(t, c.args); args.Has("bank") && m.LevelFor(args.With(wire.M("bank", "reserved"))) != event.LevelAdmin {
			t.Errorf("%s reaches the passwords below admin", c.name)
		}
	}
	for _, code := range []byte{codeRead, codeScanRead, codeTimedRead, codeGetAction} {
		if n := public(deviceFrame(code, 0, []byte("password"))); n != 5 {
			t.Errorf("%d bytes of reply %02X are public", n, code)
		}
	}
}

func TestTagListsRoundTrip(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		words := func(label string) []byte {
			b := rapid.SliceOfN(rapid.Byte(), 0, 24).Draw(t, label)
			return b[:len(b)&^1]
		}
		want := make([]tag, rapid.IntRange(1, 4).Draw(t, "tags"))
		data := []byte{byte(len(want))}
		for i := range want {
			w := tag{reads: i, rssi: int(rapid.Int8().Draw(t, "rssi")), antenna: i + 1, epc: words("epc"), data: words("data")}
			w.pc = []byte{byte(len(w.epc) / 2 << 3), rapid.Byte().Draw(t, "pc")}
			data = slices.Concat(data, []byte{byte(i), byte(w.rssi), byte(i + 1)}, w.pc, w.epc, []byte{0, byte(8 * len(w.data))}, w.data)
			want[i] = w
		}
		frame := deviceFrame(codeTimedRead, 0, data)
		if cut := rapid.IntRange(0, len(frame)-1).Draw(t, "cut"); split(frame[:cut]) != readers.NeedMore || split(append(frame, 0xBB)) != len(frame) {
			t.Fatal("the frame is not found at its length")
		}
		got, ok := appendTags(nil, codeTimedRead, reply(frame).data())
		if !ok || !slices.EqualFunc(got, want, func(a, b tag) bool { return a.object().String() == b.object().String() }) {
			t.Fatalf("got %v, want %v", got, want)
		}
		if got, ok := appendTags(nil, codeTimedRead, data[:len(data)-1]); ok || len(got) > 0 {
			t.Fatalf("a list that is cut short gave %v", got)
		}
	})
}

func FuzzFrame(f *testing.F) {
	for _, c := range hostFrames {
		f.Add(readertest.Bytes(f, c.hex))
	}
	for _, c := range deviceFrames {
		f.Add(readertest.Bytes(f, c.hex))
	}
	d := offlineDriver(&readertest.CountingSink{})
	f.Fuzz(func(t *testing.T, data []byte) {
		if n := split(data); n > len(data) || public(data) > len(data) {
			t.Fatalf("split gave %d of %d bytes", n, len(data))
		}
		_, _ = explain(data)
		if len(data) < deviceOverhead || len(data) > 256 {
			return
		}
		// With a right checksum, the decoders are reached.
		frame := deviceFrame(data[3], data[4], reply(data).data())
		_, _ = explain(frame)
		d.Frame(frame)
		_, _, _ = decodeCommand(messages, int(data[3]), data[4:len(data)-2])
	})
}

var tagFrame = deviceFrame(codeScanRead, 0, []byte("\x01\xCB\x01\x30\x00twelve bytes\x00\x60twelve again"))

// offlineDriver returns a driver that reads TIDs, with a session but no link.
func offlineDriver(sink readers.Sink) *driver {
	d := readertest.OfflineDriver(Protocol, sink).(*driver)
	d.memory = memory{"tid", 12}
	return d
}

func TestATagFrameAllocatesNothing(t *testing.T) {
	sink := &readertest.CountingSink{}
	d := offlineDriver(sink)
	if allocs := testing.AllocsPerRun(100, func() { d.Frame(tagFrame[:split(tagFrame)]) }); allocs != 0 || sink.Reports != 101 {
		t.Errorf("%v allocations, %d reports", allocs, sink.Reports)
	}
}

func BenchmarkFrame(b *testing.B) {
	for b.Loop() {
		split(tagFrame)
	}
}

func BenchmarkDecodeTag(b *testing.B) {
	d := offlineDriver(&readertest.CountingSink{})
	b.ReportAllocs()
	for b.Loop() {
		d.Frame(tagFrame)
	}
}

func TestCheckNamesEachBadSetting(t *testing.T) {
	t.Parallel()
	c := readertest.Config(t, Protocol, "127.0.0.1")
	if err := check(c); err != nil || Protocol.CheckShared(c) == nil {
		t.Fatal(err)
	}
	c.Address, c.Antennas, c.Power, c.Region, c.Trigger = event.Some(1), []int{33}, event.Some(20.001), "mars", 1
	var named []string
	for _, fault := range readers.Validate([]readers.Config{c}) {
		named = append(named, fault.Setting)
	}
	if got := strings.Join(named, " "); got != "ADDRESS ANTENNAS POWER REGION TRIGGER" {
		t.Errorf("got %s", got)
	}
}
