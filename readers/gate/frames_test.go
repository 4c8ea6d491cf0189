package gate

import (
	"bytes"
	"context"
	"flag"
	"slices"
	"strings"
	"testing"
	"time"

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

// The manual prints no frames. These were computed apart from the driver, by its CRC example.
var computed = []struct{ hex, want string }{
	{"0500431170", `{"direction":"host","message":"gate.poll_inventory","address":0}`},
	{"0500410353", `{"direction":"host","message":"gate.acknowledge","address":0}`},
	{"05004CE688", `{"direction":"host","message":"gate.poll_eas","address":0}`},
	{"05FF47F5C9", `{"direction":"host","message":"gate.get_info","address":255}`},
	{"0C0000140A1E2D01F4001326", `"message":"gate.tags","address":0,"status":0,"blocked_beams":[],"day":20,"time_of_day":"10:30:45.500","tags":[]}`},
	{"0C0000001A0C140A1E2DED6E", `"message":"gate.eas","address":0,"status":0,"blocked_beams":[],"time":"2026-12-20T10:30:45.000Z","alarm":false}`},
}

func explains(t *testing.T, frame []byte, want string) {
	t.Helper()
	readings, err := explain(frame)
	if err != nil || !slices.ContainsFunc(readings, func(o wire.Object) bool { return strings.Contains(o.String(), want) }) {
		t.Errorf("%X: got %v, %v; want %s", frame, readings, err, want)
	}
}

func TestComputedFrames(t *testing.T) {
	t.Parallel()
	for _, c := range computed {
		frame := readertest.Bytes(t, c.hex)
		if got := appendFrame(nil, frame[1], frame[2], reply(frame).data()); !bytes.Equal(got, frame) {
			t.Errorf("built %X, want %X", got, frame)
		}
		explains(t, frame, c.want)
	}
	if got := crc([]byte("123456789")); got != 0x6F91 {
		t.Errorf("CRC-16/MCRF4XX's check value is 6F91, not %04X", got)
	}
}

// examples has every native command, with the letter and data that the manual's tables give it.
var examples = []struct{ name, args, hex, result string }{
	{"get_info", ``, "47", `{"product":"90","major":1,"minor":66}`},
	{"get_module", ``, "5A", `{"connected":true}`},
	{"set_mode", `{"mode":"eas"}`, "4D 81", `{"mode":"eas"}`},
	{"get_mode", ``, "4D 00", `{"mode":"eas"}`},
	{"pulse_relay", `{"duration":"2.5s"}`, "4F 19", `{}`},
	{"signal", `{"buzzer_on":"100ms","buzzer_off":"200ms","beeps":3,"light_on":"400ms","light_off":"500ms","flashes":6}`, "42 010203040506", `{}`},
	{"set_time", `{"time":"2031-02-03T05:05:06+01:00"}`, "40 1F0203040506", `{"time":"2031-02-03T04:05:`},
	{"get_time", ``, "40 000000000000", `{"time":"2031-02-03T04:05:`},
	{"clear_records", ``, "44", `{}`},
	{
		"set_config", `{"beam_trigger":true,"trigger_hold":"2s","tag_filter":"3s","alarm_signal":false,"alarm_relay":"500ms","person_messages":true,"acknowledge":true}`,
		"46 01020300050101", `{}`,
	},
	{"get_config", ``, "52", `{"beam_trigger":true,"trigger_hold":"2s","tag_filter":"3s","alarm_signal":false,"alarm_relay":"500ms","person_messages":true,"acknowledge":true}`},
	{"set_address", `{"address":9}`, "4B 0109", `{}`},
	{"get_address", ``, "4B 0000", `{"address":9}`},
	{"set_direction", `{"reversed":true}`, "4E 81", `{}`},
	{"get_direction", ``, "4E 00", `{"reversed":true}`},
	{"set_eas_rule", `{"detection":"emulated","report_epc":true,"rule":"first_bit_clear"}`, "73 1101", `{}`},
	{"get_eas_rule", ``, "67", `{"report_epc":true,"detection":"emulated","rule":"first_bit_clear"}`},
	{"set_inventory", ``, "71 04 00 00 00 01 0020 00", `{}`},
	{"set_inventory", `{"q":5,"session":"auto","mask_bank":"user","mask_offset_bits":258,"mask_bits":12,"mask":"ABC0"}`, "71 05 FF 00 00 03 0102 0C ABC0", `{}`},
	{"get_inventory", ``, "69", `{"q":5,"session":"auto","tid_offset":0,"tid_words":0,"mask_bank":"user","mask_offset_bits":258,"mask_bits":12,"mask":"ABC0"}`},
	{"set_radio", `{"dbm":20,"band":{"region":"korea"},"beep":false}`, "6A 14 1F C0 00", `{}`},
	{"set_radio", `{"dbm":26,"band":{"region":"etsi","first_channel":2},"beep":true}`, "6A 1A 4E 02 01", `{}`},
	{"get_radio", ``, "6B", `{"dbm":26,"band":{"region":"etsi","first_channel":2,"last_channel":14},"beep":true}`},
	{"reset_counts", ``, "75", `{}`},
	{"get_counts", ``, "74", `{"total_in":0,"total_out":0,"alarms":0}`},
}

func TestCommandsFollowTheManualsTables(t *testing.T) {
	t.Parallel()
	commands, covered := Protocol.Commands(""), map[string]bool{}
	for _, e := range examples {
		m, _ := readers.Find(commands, "gate."+e.name)
		covered[m.Name] = true
		data, err := m.Encode(readertest.Args(t, e.args))
		if got := append([]byte{byte(m.Code)}, data...); err != nil || !bytes.Equal(got, readertest.Bytes(t, e.hex)) {
			t.Errorf("%s: got %X, %v; want %s", e.name, got, err, e.hex)
		}
		explains(t, appendFrame(nil, 0, byte(m.Code), data), `"direction":"host","message":"`+m.Name+`"`)
	}
	if len(covered) != len(messages) {
		t.Errorf("the examples cover %d of %d commands", len(covered), len(messages))
	}
}

func TestRepliesAreExplained(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		status     byte
		data, want string
	}{
		{0x51, "01 030201 060504 0A090807 1A0C140A1E2D", `"blocked_beams":[1,3],"way":"out","total_in":66051,"total_out":263430,"alarms":117967114,"time":"2026-12-20T10:30:45.000Z"`},
		{0x00, "1F173B3B03E7 02 04AABBCCDD 021122", `"day":31,"time_of_day":"23:59:59.999","tags":["AABBCCDD","1122"]`},
		{0x00, "01 1A0C140A1E2D", `"alarm":true}`},
		{0x02, "01 1A0C140A1E2D 30001122", `"alarm":true,"epc":"30001122"`},
		{0x02, "01 000000000000 3000", `"invalid_time":"000000000000"`},
		{0xF9, "", `"blocked_beams":[1,2,3,4],"error":"the gate is in the wrong mode`},
		{0x00, "1E318000", `"dbm":30,"band":{"region":"fcc","first_channel":0,"last_channel":49},"beep":false`},
		{0x00, "04000000010020 08 30", `"mask_bits":8,"mask":"30"`},
	} {
		explains(t, appendFrame(nil, 3, c.status, readertest.Bytes(t, c.data)), c.want)
	}
	if _, err := explain(readertest.Bytes(t, "0500431171")); err == nil || !strings.Contains(err.Error(), "7111") || !strings.Contains(err.Error(), "7011") {
		t.Errorf("a bad checksum should give both values: %v", err)
	}
}

func TestRecordsThatDoNotAddUpAreNonsense(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		poll, status byte
		data         string
	}{
		{'C', 0, "140A1E2D01F4 02 021122"}, {'C', 0, "140A1E2D01F4 00 021122"}, {'C', 0, "140A1E2D01F4 01 031122"}, {'C', 0, "140A1E2D01F4"},
		{'C', 1, "00 010000 000000 00000000 1A0C140A1E"}, {'C', 2, "01 1A0C140A1E2D 1122"}, {'L', 0, "02 1A0C140A1E2D"}, {'L', 0, "01 1A0C140A1E2D 00"},
	} {
		if rec := decodeRecord(c.poll, appendFrame(nil, 0, c.status, readertest.Bytes(t, c.data))); rec.kind != nonsense {
			t.Errorf("%v decoded as %+v", c, rec)
		}
	}
}

func TestTagStampsGetTheirMonthAndYear(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ now, stamp, want string }{
		{"2026-12-20T10:31:00Z", "140A1E2D01F4", "2026-12-20T10:30:45.500Z"},
		{"2027-01-01T00:00:01Z", "1F173B3B03E7", "2026-12-31T23:59:59.999Z"},
		{"2026-12-31T23:59:59Z", "010000000000", "2027-01-01T00:00:00.000Z"},
		{"2027-03-01T00:00:01Z", "1C173B3B0000", "2027-02-28T23:59:59.000Z"},
		{"2028-03-01T00:00:01Z", "1D173B3B0000", "2028-02-29T23:59:59.000Z"},
		{"2027-03-01T00:00:01Z", "1E0000000000", "2027-01-30T00:00:00.000Z"},
		{"2027-05-20T00:00:00Z", "190000000000", "2027-04-25T00:00:00.000Z"},
		{"2027-05-20T00:00:00Z", "000000000000", "0001-01-01T00:00:00.000Z"},
		{"2027-05-20T00:00:00Z", "01003C000000", "0001-01-01T00:00:00.000Z"},
		{"2027-05-20T00:00:00Z", "0100000003E8", "0001-01-01T00:00:00.000Z"},
	} {
		s := stamp{raw: [stampSize]byte(readertest.Bytes(t, c.stamp)), dayOnly: true}
		if got := event.At(s.time(wire.V(c.now).Time())).String(); got != c.want {
			t.Errorf("%s at %s: got %s, want %s", c.stamp, c.now, got, c.want)
		}
	}
}

func TestTagFramesRoundTrip(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		at := time.UnixMilli(rapid.Int64Range(1e12, 4e12).Draw(t, "at")).UTC()
		age := time.Duration(rapid.Int64Range(0, int64(26*24*time.Hour)).Draw(t, "age"))
		ids := rapid.SliceOfN(rapid.SliceOfN(rapid.Byte(), 1, 30), 1, 7).Draw(t, "ids")
		ms := at.Nanosecond() / 1e6
		data := append(stampOf(at)[2:], byte(ms>>8), byte(ms), byte(len(ids)))
		for _, id := range ids {
			data = append(append(data, byte(len(id))), id...)
		}
		frame := appendFrame(nil, 7, rapid.Byte().Draw(t, "beams")<<4, data)
		if cut := rapid.IntRange(0, len(frame)-1).Draw(t, "cut"); split(frame[:cut]) != readers.NeedMore || split(append(frame, 9)) != len(frame) {
			t.Fatal("the frame is not found at its length")
		}
		rec := decodeRecord(pollInventory, frame)
		if got := rec.stamp.time(at.Add(age)); !got.Equal(at) {
			t.Fatalf("got %v", got)
		}
		for _, want := range ids {
			var id []byte
			if id, rec.tags = nextTag(rec.tags); !bytes.Equal(id, want) {
				t.Fatalf("got %X, want %X", id, want)
			}
		}
	})
}

func FuzzFrame(f *testing.F) {
	for _, c := range computed {
		f.Add(readertest.Bytes(f, c.hex))
	}
	f.Add(tagFrame)
	f.Fuzz(func(t *testing.T, data []byte) {
		if n := split(data); n > len(data) || n > 0 && n < overhead {
			t.Fatalf("split gave %d of %d bytes", n, len(data))
		}
		_, _ = explain(data)
		if len(data) < overhead || len(data) > 255 {
			return
		}
		// With a right CRC, the decoders are reached.
		frame := appendFrame(nil, data[1], data[2], reply(data).data())
		_, _ = explain(frame)
		for _, poll := range []byte{pollInventory, pollEAS} {
			decodeRecord(poll, frame).stamp.time(time.Now())
		}
	})
}

func FuzzMemo(f *testing.F) {
	f.Add(encodeMemo(passage{identity: 1}, alarms{last: "1234567", twins: []string{"1234567"}}))
	f.Fuzz(func(_ *testing.T, memo []byte) {
		_, a := decodeMemo(memo)
		for _, twin := range a.twins {
			decodeAlarm([]byte(twin))
		}
	})
}

var tagFrame = appendFrame(nil, 0, 0, append([]byte{20, 10, 30, 45, 1, 244, 1, 12}, "twelve bytes"...))

// offlineDriver returns a driver with a session but no link.
func offlineDriver(sink readers.Sink) *driver {
	d := readertest.OfflineDriver(Protocol, sink).(*driver)
	d.clock.reading = reading{time.Date(2026, 12, 20, 10, 31, 0, 0, time.UTC), time.Now()}
	return d
}

func TestATagFrameAllocatesNothing(t *testing.T) {
	sink := &readertest.CountingSink{}
	d := offlineDriver(sink)
	allocs := testing.AllocsPerRun(100, func() { d.take(decodeRecord(pollInventory, tagFrame[:split(tagFrame)])) })
	if allocs != 0 || sink.Reports != 101 {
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
		d.take(decodeRecord(pollInventory, tagFrame))
	}
}

func TestCheckNamesEachBadSetting(t *testing.T) {
	t.Parallel()
	c := readertest.Config(t, Protocol, "127.0.0.1")
	if err := check(c); err != nil {
		t.Fatal(err)
	}
	c.Address, c.Power, c.Region, c.Mode, c.ReadTID, c.Antennas = event.Some(255), event.Some(20.5), "japan", "x", true, []int{2}
	var named []string
	for _, fault := range readers.Validate([]readers.Config{c}) {
		named = append(named, fault.Setting)
	}
	if got := strings.Join(named, " "); got != "ANTENNAS ADDRESS POWER REGION MODE READ_TID" {
		t.Errorf("got %s", got)
	}
}

func TestIdentifyOnlyAsks(t *testing.T) {
	t.Parallel()
	_, line := serve(t, 5)
	device, err := readers.Identify(context.Background(), readertest.Config(t, Protocol, line.Link()), nil)
	if err != nil || device != (event.Device{Model: "RRU-CH-WL", Firmware: "1.42"}) || event.Hex(line.Received()).String() != "05FF47F5C9" {
		t.Errorf("got %v, %v after sending %X", device, err, line.Received())
	}
}
