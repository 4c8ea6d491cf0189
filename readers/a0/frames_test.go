package a0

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

const testEPC = "3074257BF7194E4000001A85"

// framed makes a frame from address 7 out of a code and data in hex.
func framed(t testing.TB, body string) []byte {
	t.Helper()
	b := readertest.Bytes(t, body)
	return build(7, b[0], b[1:])
}

func TestBuildFollowsTheManualsChecksum(t *testing.T) {
	t.Parallel()
	// A0 + 04 + 07 + 76 + 19 = 0x13A, and 0x100 - 0x3A = 0xC6.
	if got := event.Hex(build(7, 0x76, []byte{25})).String(); got != "A004077619C6" {
		t.Errorf("got %s", got)
	}
}

func TestSplitRejectsWhatCannotBeAFrame(t *testing.T) {
	t.Parallel()
	tag := framed(t, "89 5C 3000"+testEPC+"50")
	for name, c := range map[string]struct {
		data []byte
		want int
	}{
		"whole":                   {append(slices.Clone(tag), 0xA0), len(tag)},
		"half":                    {tag[:9], readers.NeedMore},
		"another start":           {tag[1:], readers.NoFrame},
		"bad checksum":            {append(slices.Clone(tag[:len(tag)-1]), tag[len(tag)-1]+1), readers.NoFrame},
		"too short":               {[]byte{0xA0, 2, 0, 0x5E}, readers.NoFrame},
		"no such code":            {framed(t, "12 00"), readers.NoFrame},
		"a huge version":          {[]byte{0xA0, 0xFF, 1, 0x72, 0}, readers.NoFrame},
		"a length against the PC": {framed(t, "89 5C 2000"+testEPC+"50"), len(tag)},
		"a report in a report":    {build(7, codeRealTime, slices.Concat(tag[headerSize:], tag)), readers.NoFrame},
		"a huge report":           {[]byte{0xA0, 0xF0, 1, 0x89, 0x5C, 0x30}, readers.NoFrame},
	} {
		if got := split(c.data); got != c.want {
			t.Errorf("%s: got %d, want %d", name, got, c.want)
		}
	}
}

func TestPublicHidesPasswordsAndTagMemory(t *testing.T) {
	t.Parallel()
	for body, hidden := range map[string]bool{
		"81 00 00 02 DEADBEEF": true, "82 DEADBEEF 00 00 01 CAFE": true, "94 DEADBEEF 00 00 01 CAFE": true,
		"83 DEADBEEF 01 01": true, "84 DEADBEEF": true, "97 DEADBEEF": true, "E1 DEADBEEF": true,
		"81 0001 0A 0800 1234 0000 DEADBEEF 04 00 01": true,
		"81 36": false, "72 0802": false, "89 5C 3000" + testEPC + "50": false,
	} {
		frame := framed(t, body)
		if got, want := public(frame), map[bool]int{true: headerSize, false: len(frame)}[hidden]; got != want {
			t.Errorf("%s: %d bytes are public, want %d", body, got, want)
		}
	}
}

func TestTagReports(t *testing.T) {
	t.Parallel()
	const tid, epc = "E2801160200074CF085C09A1", `"epc":"` + testEPC + `","pc":"3000",`
	crc := tagCRC([]byte{0x30, 0}, readertest.Bytes(t, testEPC))
	crcHex := event.Hex{byte(crc >> 8), byte(crc)}.String()
	for name, c := range map[string]struct {
		spoken     dialect
		decoder    tagDecoder
		body, want string
	}{
		"r2000":            {r2000, tagDecoder{}, "89 86 3000" + testEPC + "46", epc + `"antenna":3,"rssi_dbm":-59,"frequency_khz":915000`},
		"r2000 port 16":    {r2000, tagDecoder{group: 1}, "8A 07 3000" + testEPC + "C6", epc + `"antenna":16,"rssi_dbm":-59,"frequency_khz":865500`},
		"r2000 with phase": {r2000, tagDecoder{custom: true}, "8B 84 3000" + testEPC + "46 0123", epc + `"antenna":1,"rssi_dbm":-59`},
		"r2000 short EPC":  {r2000, tagDecoder{}, "8A 00 1000 12345678 46", `"epc":"12345678","pc":"1000","antenna":1,"rssi_dbm":-59,"frequency_khz":865000`},
		"FastTID":          {r2000, tagDecoder{}, "89 FC 6800" + testEPC + crcHex + tid + "46", epc + `"tid":"` + tid + `","antenna":1,"rssi_dbm":-59`},
		"a long EPC":       {r2000, tagDecoder{}, "89 FC 6800" + testEPC + "0000" + tid + "46", `"epc":"` + testEPC + "0000" + tid + `","pc":"6800","antenna":1,"rssi_dbm":-59`},
		// 0x124F80 / 12 = 100,000, so 43 × 5 - 283 and 47 × 5 - 303.
		"ucchip":            {ucchip, tagDecoder{}, "89 02 3000" + testEPC + "E6124F80 0DF638", epc + `"antenna":2,"rssi_dbm":-68,"frequency_khz":915000`},
		"ucchip hardware 4": {ucchip, tagDecoder{}, "87 08 3000" + testEPC + "08124F80 0DF638", epc + `"antenna":8,"rssi_dbm":-68,"frequency_khz":915000`},
		"ucchip no table":   {ucchip, tagDecoder{}, "8A 01 3000" + testEPC + "ABCD 02000001 0DF638", epc + `"antenna":1,"rssi_raw":33554433,"frequency_khz":915000`},
		"ucchip no signal":  {ucchip, tagDecoder{}, "89 01 3000" + testEPC + "E6000000 000000", epc + `"antenna":1,"rssi_dbm":-90`},
		"ucchip TID":        {ucchip, tagDecoder{}, "53 01 3000" + testEPC + "ABCD 0C" + tid + "E6124F80 0DF638", epc + `"tid":"` + tid + `","antenna":1,"rssi_dbm":-68,"frequency_khz":915000`},
		// 0x0F5A40 - 6144 = 1,000,000, so 120 less the profile's offset.
		"draft":            {draft, tagDecoder{profile: 1}, "89 01 3000" + testEPC + "000F5A41 000DF638", epc + `"antenna":1,"rssi_dbm":-43,"frequency_khz":915000`},
		"draft profile 0":  {draft, tagDecoder{}, "8B 00 3000" + testEPC + "000F5A41 0DF638", epc + `"antenna":1,"rssi_dbm":-46,"frequency_khz":915000`},
		"draft impossible": {draft, tagDecoder{}, "89 04 3000" + testEPC + "E6124F80 00000021", epc + `"antenna":4,"rssi_raw":3859959680`},

		"another dialect":  {r2000, tagDecoder{}, "89 02 3000" + testEPC + "E6124F80 0DF638", ""},
		"a summary":        {r2000, tagDecoder{}, "89 00 0011 00000005", ""},
		"an old summary":   {r2000, tagDecoder{}, "8A 00000005 00000064", ""},
		"no such antenna":  {ucchip, tagDecoder{}, "89 63 3000" + testEPC + "E6124F80 0DF638", ""},
		"no such channel":  {ucchip, tagDecoder{}, "89 01 3000" + testEPC + "E6124F80 FFFFFF", ""},
		"wrong TID length": {ucchip, tagDecoder{}, "53 01 3000" + testEPC + "ABCD 0A" + tid + "E6124F80 0DF638", ""},
	} {
		var e event.Event
		got, frame := "", framed(t, c.body)
		if c.decoder.decode(&e, c.spoken, codeOf(frame), dataOf(frame)) {
			got = strings.Trim(tagValues(&e).String(), "{}")
		}
		if got != c.want {
			t.Errorf("%s:\n got %s\nwant %s", name, got, c.want)
		}
	}
}

func TestTagCRCIsGenibus(t *testing.T) {
	t.Parallel()
	if got := tagCRC([]byte("12"), []byte("3456789")); got != 0xD64E {
		t.Errorf("the check value is %04X", got)
	}
}

func TestExplainNamesWhatIsWrong(t *testing.T) {
	t.Parallel()
	for frame, want := range map[string]string{
		"A004077619C7": "is C7 and should be C6", "A005077619C6": "calls for 7 bytes", "A104077619C6": "starts with A0", "A0": "at least 5",
	} {
		if _, err := explain(readertest.Bytes(t, frame)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", frame, err, want)
		}
	}
}

func TestExplainGivesEachDialectsReading(t *testing.T) {
	t.Parallel()
	readings, err := explain(framed(t, "71 04"))
	want := `[{"direction":"host","message":"a0.set_uart_baudrate","dialects":["draft","r2000"],"reader_address":7,"code":"71","baud":115200},` +
		`{"direction":"host","message":"a0.set_uart_baudrate","dialects":["ucchip"],"reader_address":7,"code":"71","baud":14400}]`
	if got := wire.V(readings).String(); err != nil || got != want {
		t.Errorf("got %s, %v", got, err)
	}
}

func TestAnyReadSurvivesFramingAndDecoding(t *testing.T) {
	t.Parallel()
	property := rapid.Custom(func(t *rapid.T) bool {
		words := rapid.IntRange(1, 31).Draw(t, "words")
		epc := rapid.SliceOfN(rapid.Byte(), 2*words, 2*words).Draw(t, "epc")
		spoken := rapid.SampledFrom([]dialect{draft, ucchip, r2000}).Draw(t, "dialect")
		port := rapid.ByteRange(1, 4).Draw(t, "antenna")
		head, tail := port, map[dialect][]byte{draft: {0, 9, 0, 0, 0, 0x0D, 0xBB, 0xA0}, ucchip: {0xE6, 9, 0, 0, 0x0D, 0xBB, 0xA0}, r2000: {70}}[spoken]
		if spoken == r2000 {
			head--
		}
		frame := build(rapid.Byte().Draw(t, "address"), codeRealTime, slices.Concat([]byte{head, byte(words << 3), 0}, epc, tail))
		var e event.Event
		return split(frame) == len(frame) && split(frame[:rapid.IntRange(0, len(frame)-1).Draw(t, "cut")]) == readers.NeedMore &&
			senders(frame)&spoken != 0 && new(tagDecoder).decode(&e, spoken, codeRealTime, dataOf(frame)) &&
			bytes.Equal(e.EPC, epc) && e.Antenna == int(port)
	})
	for seed := range 500 {
		if !property.Example(seed) {
			t.Errorf("seed %d: the read was changed or lost", seed)
		}
	}
}

func seedFrames(f *testing.F) {
	for _, c := range replies {
		f.Add(readertest.Bytes(f, c.body))
	}
	for _, c := range requests {
		f.Add(readertest.Bytes(f, c.body))
	}
	for _, body := range reportBodies {
		f.Add(readertest.Bytes(f, body))
	}
}

func FuzzSplit(f *testing.F) {
	f.Add(framed(f, reportBodies[r2000]))
	f.Fuzz(func(t *testing.T, data []byte) {
		n := split(data)
		if n > 0 && (n > len(data) || checksum(data[:n]) != 0 || public(data[:n]) > n || split(data[:n-1]) != readers.NeedMore) {
			t.Errorf("took %d bytes of %X", n, data)
		}
	})
}

// FuzzExplain reaches the tag decoder and every message's layouts.
func FuzzExplain(f *testing.F) {
	seedFrames(f)
	f.Fuzz(func(t *testing.T, body []byte) {
		_, _ = explain(body)
		if len(body) == 0 || len(body) > 253 {
			return
		}
		frame := build(1, body[0], body[1:])
		if readings, err := explain(frame); err != nil || len(readings) == 0 || senders(frame) == 0 {
			t.Errorf("%X: %v", frame, err)
		}
	})
}

var reportBodies = map[dialect]string{
	draft:  "89 01 3000" + testEPC + "000F5A41 000DF638",
	ucchip: "53 01 3000" + testEPC + "ABCD 0C E2801160200074CF085C09A1 E6124F80 0DF638",
	r2000:  "89 86 3000" + testEPC + "46",
}

// detached returns a driver with no link.
func detached(t testing.TB, spoken dialect) (d readers.Driver, sink *readertest.CountingSink) {
	t.Helper()
	p, sink := *Protocol, &readertest.CountingSink{}
	p.New = func(s *readers.Session) readers.Driver { d = newDriver(s); return d }
	config := readertest.Config(t, &p, "127.0.0.1")
	config.Dialect = spoken.String()
	readers.NewSet([]readers.Config{config}, readers.Options{Log: quietLog, Sink: func(string) readers.Sink { return sink }})
	return d, sink
}

func TestAReadAllocatesNothing(t *testing.T) {
	for spoken, body := range reportBodies {
		d, sink := detached(t, spoken)
		frame := framed(t, body)
		if allocs := testing.AllocsPerRun(100, func() { d.Frame(frame[:split(frame)]) }); allocs != 0 || sink.Reports < 100 {
			t.Errorf("%s: %v allocations a read, %d reads", spoken, allocs, sink.Reports)
		}
	}
}

func BenchmarkFrame(b *testing.B) {
	frame := framed(b, reportBodies[r2000])
	b.SetBytes(int64(len(frame)))
	for b.Loop() {
		split(frame)
	}
}

func BenchmarkDecodeTag(b *testing.B) {
	for _, spoken := range []dialect{draft, ucchip, r2000} {
		b.Run(spoken.String(), func(b *testing.B) {
			d, _ := detached(b, spoken)
			frame := framed(b, reportBodies[spoken])
			b.ReportAllocs()
			for b.Loop() {
				d.Frame(frame)
			}
		})
	}
}
