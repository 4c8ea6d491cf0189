package nrp

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/testkit/readertest"
	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

func message(t *testing.T, name string) *wire.Message {
	t.Helper()
	command, ok := readers.Find(Protocol.Commands(""), name)
	if !ok {
		t.Fatalf("no command %s", name)
	}
	return command.Message
}

func TestManualFrames(t *testing.T) {
	t.Parallel()
	for _, c := range manualFrames {
		raw := readertest.Bytes(t, c.hex)
		if c.direction == "command" {
			m := message(t, c.message)
			data, err := m.Encode(readertest.Args(t, c.values))
			if got := appendFrame(nil, m.Code, event.Optional[int]{}, data); err != nil || !bytes.Equal(got, raw) {
				t.Errorf("%s %s:\n got %X, %v\nwant %X", c.message, c.values, got, err, raw)
			}
		}
		readings, err := explain(raw)
		if !slices.ContainsFunc(readings, func(o wire.Object) bool {
			values := o.Without("direction", "message", "section", "category", "mid").String()
			return o.Get("direction").Text() == c.direction && o.Get("message").Text() == c.message && (c.direction == "command" || values == c.values)
		}) {
			t.Errorf("%s:\n got %v, %v\nwant the %s %s %s", c.hex, readings, err, c.direction, c.message, c.values)
		}
	}
}

// The manual has no example of these, so their bytes are worked out from its tables.
func TestLayoutsWithNoExample(t *testing.T) {
	t.Parallel()
	for _, c := range [][3]string{
		{"nrp.set_gb_baseband", `{"link":{"tc_us":12.5,"pilot_tone":false,"factor":"1","coding":"miller4"},"anticollision":{}}`, "01 8E 02 43"},
		{"nrp.set_hubs", `{"antennas":[{"antenna":2,"hub_ports":[1,16]}]}`, "02 8001"},
		{"nrp.set_power", `{"antennas":[{"antenna":1,"dbm":5}],"applies_to":"write","save":false}`, "01 05 FE 02 FF 00"},
		{"nrp.read_gb", `{"user":{"area":2,"offset":1,"words":4},"timeout":"1s"}`, "00000001 00 03 32 0001 04 17 000003E8"},
		{"nrp.read_epc", `{"antennas":[1,32],"also_6b":{"content":"uid_and_user","user":{"byte_offset":8,"bytes":2}}}`, "80000001 00 E0 0003 01 08 02"},
		{"nrp.read_combined", `{"gen2":{"tid":{"words":6}},"gjb":{}}`, "00000001 00 01 0003 020006 04 0000"},
		{"nrp.set_qt", `{"select":{"bank":"epc","bit_offset":32,"bits":4,"mask":"30"},"qt":{"short_range":true,"public":false}}`, "00000001 01 01 0005 01 0020 04 30 03 8000"},
		{"nrp.tune_antenna", `{"antenna":3}`, "01 00000004"},
	} {
		if got, err := message(t, c[0]).Encode(readertest.Args(t, c[1])); err != nil || !bytes.Equal(got, readertest.Bytes(t, c[2])) {
			t.Errorf("%s %s = %X, %v; want %s", c[0], c[1], got, err, c[2])
		}
	}
}

func TestExplainSaysWhatIsWrong(t *testing.T) {
	t.Parallel()
	for hex, want := range map[string]string{
		"5A000102FF0000885B": "has 885B, and its bytes give 885A",
		"5A000102FF0001885A": "has 9 bytes, and its header calls for 10",
		"5A0001":             "inside its header",
		"A00401":             "not an NRP frame",
	} {
		if _, err := explain(readertest.Bytes(t, hex)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v, want %q", hex, err, want)
		}
	}
	readings, _ := explain(appendFrame(nil, writeEPC.Code, event.Some(5), []byte{7, 1, 0, 2}))
	want := `{"direction":"reply","message":"nrp.write_epc","section":"5.2.24","category":2,"mid":"11","bus_address":5,"error":"memory is locked","device_code":7}`
	if len(readings) != 1 || readings[0].String() != want {
		t.Errorf("got %v", readings)
	}
}

func TestLevelFollowsTheArguments(t *testing.T) {
	t.Parallel()
	const named = `"select":{"bank":"epc","bit_offset":32,"mask":"307400000000000000000001"}`
	for _, c := range []struct {
		name, args string
		want       event.Level
	}{
		{"nrp.write_epc", `{"bank":"user","data":"0000",` + named + `}`, operate},
		{"nrp.write_epc", `{"bank":"reserved","data":"0000",` + named + `}`, admin},
		{"nrp.write_epc", `{"bank":"user","data":"0000","keep_carrier":true,` + named + `}`, admin},
		{"nrp.write_epc", `{"bank":"user","data":"0000","any_tag":true}`, admin},
		{"nrp.write_epc", `{"bank":"user","data":"0000","select":{"bank":"epc","bit_offset":32,"mask":"30"}}`, admin},
		{"nrp.write_gjb", `{"bank":"security","data":"0000",` + named + `}`, admin},
		{"nrp.read_epc", `{"user":{"words":1}}`, operate},
		{"nrp.read_epc", `{"reserved":{"words":4}}`, admin},
		{"nrp.read_combined", `{"gen2":{"reserved":{"words":4}}}`, admin},
		{"nrp.read_gb", `{"select":{"bank":"security","bit_offset":0,"mask":"00"}}`, admin},
	} {
		m := message(t, c.name)
		if args, err := m.Parse(readertest.Args(t, c.args)); err != nil || m.LevelFor(args) != c.want {
			t.Errorf("%s %s needs %v, %v; want %v", c.name, c.args, m.LevelFor(args), err, c.want)
		}
	}
}

// drawFields draws valid values, mostly by decoding random bytes.
func drawFields(t *rapid.T, all fields) (values wire.Object) {
	for _, f := range all {
		described := wire.Describe(fields{f})
		if len(described) == 0 || !described[0].Required && !described[0].Default.Present() && rapid.Bool().Draw(t, "skip") {
			continue
		}
		if v := drawValue(t, f.Type); v.Present() {
			values = append(values, wire.M(f.Name, v))
		}
	}
	return values
}

func drawValue(t *rapid.T, kind wire.Type) wire.Value {
	var v wire.Value
	switch kind.Kind {
	case wire.KindObject:
		v = wire.V(drawFields(t, kind.Fields))
	case wire.KindList:
		v = wire.V([]wire.Value{drawValue(t, *kind.Item)})
	case wire.KindText:
		v = wire.V(rapid.StringMatching(`[a-z]{1,8}`).Draw(t, "text"))
	}
	for try := 0; ; try++ {
		if parsed, err := kind.Parse(v); err == nil {
			return parsed
		}
		if try == 30 {
			return wire.Value{}
		}
		data := rapid.SliceOfN(rapid.ByteMax(byte(255>>min(try, 7))), 8, 8).Draw(t, "bytes")
		if decoded, _ := wire.Decode(fields{wire.F("v", kind)}, data); decoded.Has("v") {
			v = decoded.Get("v")
		} else if kind.Kind == wire.KindHex {
			v = wire.V(data[:2])
		}
	}
}

func TestArgumentsSurviveTheWire(t *testing.T) {
	t.Parallel()
	for _, m := range natives {
		if m.Code == noCode || len(wire.Describe(m.Args)) == 0 || m == setTime { // whose result is shown to the millisecond
			continue
		}
		rapid.Check(t, func(t *rapid.T) {
			data, err := wire.Encode(m.Args, drawFields(t, m.Args))
			if err != nil {
				t.Skip(err)
			}
			args, rest, err := decodeAll(m.Args, data)
			if again, _ := wire.Encode(m.Args, args); err != nil || rest > 0 || !bytes.Equal(again, data) {
				t.Fatalf("%s: %X decodes to %v, %v, which encodes to %X", m.Name, data, args, err, again)
			}
		})
	}
}
