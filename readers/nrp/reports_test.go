package nrp

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/testkit/readertest"
	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

func frameOf(t testing.TB, code int, data string) []byte {
	return appendFrame(nil, code, event.Optional[int]{}, readertest.Bytes(t, data))
}

func uploadOf(t testing.TB, code int, data string) []byte { return frameOf(t, code|uploadFlag, data) }

// tagJSON returns the fields of an event that come from the reader.
func tagJSON(t testing.TB, e event.Event) string {
	text, err := e.AppendJSON(nil)
	if err != nil {
		t.Fatal(err)
	}
	_, fields, _ := strings.Cut(string(text), `"reader":"",`)
	return strings.TrimSuffix(fields, "}")
}

const (
	stampHex  = "6A000000 0007A120"
	stampJSON = `"device_time":"2026-05-10T03:48:16.500Z"`
	plainJSON = `"epc":"1234","pc":"0800","antenna":1`
	fullTag   = "0002 1234 0800 01 22 00000009 14 FFC4 09 40 08 000DF732 07" + stampHex +
		"06 03 05 0004 DEADBEEF 04 0002 AAAA 03 0002 E280 02 00 01 4B 0A 0002 0000 12 FF38 15 ABCD 20 0001 52 21 00000105"
)

var tagUploads = []struct {
	name   string
	code   int
	data   string
	want   string
	number uint32
}{
	{"the manual's", uploadGen2, "000CE2801160600002094ED74AA6300001014B020003000CE2801160200062A6DAE9092908000E1A5A0964",
		`"epc":"E2801160600002094ED74AA6","pc":"3000","tid":"E2801160200062A6DAE90929","antenna":1,"rssi_raw":75,"frequency_khz":924250,"phase_deg":281.25`, 0},
	{"every field, out of order", uploadGen2, fullTag,
		`"epc":"1234","pc":"0800","tid":"E280","user":"AAAA","antenna":1,"sub_antenna":3,"rssi_dbm":-60,"rssi_raw":75,"frequency_khz":915250,` +
			`"phase_deg":180,"temperature_c":-2,` + stampJSON, 9},
	{"failed memory read", uploadGen2, "0002 1234 0800 01 02 03", plainJSON + `,"read_error":"locked"`, 0},
	{"raw sensor", uploadGen2, "0002 1234 0800 01 13 0100", plainJSON + `,"sensor_raw":256`, 0},
	{"unknown field", uploadGen2, "0002 1234 0800 01 01 4B 7E 01 05", plainJSON + `,"rssi_raw":75`, 0},
	{"unknown field before stamp and number", uploadGen2, "0002 1234 0800 01 7E 0105 07" + stampHex + "22 00000003", plainJSON + "," + stampJSON, 3},
	{"unknown field that ends like a number", uploadGen2, "0002 1234 0800 01 7E 0105 22 00000003", plainJSON, 0},
	{"unknown field between stamp and number", uploadGen2, "0002 1234 0800 01 07" + stampHex + "17 0102 22 00000007", plainJSON + "," + stampJSON, 7},
	{"unknown field before number and stamp", uploadGen2, "0002 1234 0800 01 17 0102 22 00000007 09 40 07" + stampHex, plainJSON + "," + stampJSON, 7},
	{"unknown field between number and stamp", uploadGen2, "0002 1234 0800 01 22 00000007 17 0102 07" + stampHex, plainJSON + "," + stampJSON, 7},
	{"two numbers that fit", uploadGen2, "0002 1234 0800 01 07" + stampHex + "17 00 22 00 22 0000 01 4B", plainJSON + "," + stampJSON, 0},
	{"field cut short", uploadGen2, "0002 1234 0800 01 03 0009 E2", plainJSON, 0},
	{"6B", upload6B, "E004010203040506 02 01 50 02 00 03 0002 BEEF",
		`"epc":"E004010203040506","tid":"E004010203040506","user":"BEEF","antenna":2,"rssi_raw":80,"standard":"6b"`, 0},
	{"GB", uploadGB, "0002 1234 0100 03 02 07", `"epc":"1234","antenna":3,"read_error":"authentication_failed","standard":"gb"`, 0},
	{"GJB", uploadGJB, "0002 1234 0100 03 03 0002 AABB", `"epc":"1234","tid":"AABB","antenna":3,"standard":"gjb"`, 0},
	{"GB/T 25340", uploadGB25340, "01 0002 1234 04 23 00 22 00000002", `"epc":"1234","antenna":4,"standard":"gb25340"`, 2},
	{"6D", upload6D, "0002 1234 04 14 FFB0", `"epc":"1234","antenna":4,"rssi_dbm":-80,"standard":"6d"`, 0},
	{"statistics, whose id 22 is no packet number", uploadMerged, "0002 1234 0800 07" + stampHex + "06 6900000000000000 09 03 08 01 FF 00000009 22 00000005",
		`"epc":"1234","pc":"0800","antenna":3,"reads":9,` + stampJSON, 0},
	{"statistics with no total", uploadMerged, "0002 1234 0800 08 01 20 00000002 21 00000003", plainJSON + `,"reads":5`, 0},
}

func TestTagUploadsDecode(t *testing.T) {
	t.Parallel()
	for _, c := range tagUploads {
		var r tagRead
		if !r.decode(parse(uploadOf(t, c.code, c.data))) {
			t.Errorf("%s: not decoded", c.name)
		} else if got := tagJSON(t, r.Event); got != c.want || r.number.Value != c.number {
			t.Errorf("%s:\n got %s, number %d\nwant %s, number %d", c.name, got, r.number.Value, c.want, c.number)
		}
	}
}

// The hand-written decoder and the descriptions are two readings of one manual.
func TestDecoderAgreesWithDescription(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		values := drawFields(t, uploads[uploadGen2].fields)
		data, err := wire.Encode(uploads[uploadGen2].fields, values)
		if err != nil {
			t.Fatal(err)
		}
		var r tagRead
		if !r.decode(frame{code: uploadGen2, data: data}) || r.unknown {
			t.Fatalf("%X is not understood", data)
		}
		got := wire.Object{
			wire.M("epc", []byte(r.EPC)), wire.M("tid", []byte(r.TID)), wire.M("user", []byte(r.User)), wire.M("antenna", r.Antenna),
			wire.M("rssi_dbm", r.RSSIdBm.Value), wire.M("phase_deg", r.PhaseDeg.Value), wire.M("packet", int64(r.number.Value)),
		}
		for _, m := range got {
			if want := values.Get(m.Name); want.Present() && want.String() != m.Value.String() {
				t.Fatalf("%s is %v, want %v", m.Name, m.Value, want)
			}
		}
	})
}

func TestExplainReadsWhateverTheDriverReads(t *testing.T) {
	t.Parallel()
	explained := func(code int, data string) wire.Object {
		readings, err := explain(uploadOf(t, code, data))
		if err != nil {
			t.Fatalf("%04X %s: %v", code, data, err)
		}
		return readings[0]
	}
	for code, start := range map[int]string{uploadGen2: "0002 1234 0800 01", upload6B: "E004010203040506 02", uploadGB: "0002 1234 0100 03", upload6D: "0002 1234 04"} {
		for id, size := range tagSizes {
			value := strings.Repeat("01", max(int(size), 0))
			if size == counted {
				value = "0002 4142"
			}
			if size != 0 && explained(code, fmt.Sprintf("%s %02X %s", start, id, value)).Has("undecoded") {
				t.Errorf("parameter %02X of upload %04X is undecoded", id, code)
			}
		}
	}
	for _, c := range tagUploads {
		if c.number > 0 && explained(c.code, c.data).Get("packet").Int() != int(c.number) {
			t.Errorf("%s: %v", c.name, explained(c.code, c.data))
		}
	}
	explained(triggerStarted, "0B 01")
}

// The value is that of the first release, which found no number in this read.
func TestALooseNumberLeavesTheIdentityAlone(t *testing.T) {
	t.Parallel()
	f := parse(readertest.Bytes(t, "5A000112000024000CE28011600000000000000001300001014B076553F100000000001701022200000007E706"))
	var r tagRead
	if r.decode(f); r.number.Value != 7 || r.identity(f) != 0xcc107bedfdc9f1bc {
		t.Errorf("number %d, identity %#x", r.number.Value, r.identity(f))
	}
}

func TestPublicHidesSecrets(t *testing.T) {
	t.Parallel()
	secret := readertest.Bytes(t, "DEADBEEF")
	for name, raw := range map[string][]byte{
		"reserved bank":       uploadOf(t, uploadGen2, fullTag),
		"behind unknown":      uploadOf(t, uploadGen2, "0002 1234 0800 01 7E 05 0004 DEADBEEF"),
		"cloud key":           frameOf(t, 0x0100, "0001 52 00000001 0000 06 0004 DEADBEEF"),
		"read with password":  frameOf(t, 0x0210, "00000001 00 05 DEADBEEF"),
		"combined read":       frameOf(t, 0x02A0, "00000001 00 01 0005 05 DEADBEEF"),
		"write of a password": frameOf(t, 0x0211, "00000001 00 0002 0004 DEADBEEF"),
		"kill":                frameOf(t, 0x0213, "00000001 DEADBEEF"),
		"erase":               frameOf(t, 0x021B, "00000001 07 0000 0001 02 DEADBEEF"),
		"Wi-Fi":               frameOf(t, 0x0133, "0001 41 01 0004 DEADBEEF"),
		"trigger":             frameOf(t, 0x010C, "02 0010 00010210000A 00000001 01 05 DEADBEEF 01"),
		"encryption":          frameOf(t, 0x0514, "DEAD"),
	} {
		if shown := raw[:public(raw)]; bytes.Contains(shown, secret[:2]) {
			t.Errorf("%s: shows %X", name, shown)
		}
	}
	for _, raw := range [][]byte{uploadOf(t, uploadGen2, tagUploads[0].data), frameOf(t, 0x0210, "00000001 01"), frameOf(t, 0x0211, "07")} {
		if public(raw) != len(raw) {
			t.Errorf("%X is hidden", raw)
		}
	}
}

// takeFrame is all that the driver does with a tag's bytes, apart from its calls to the session.
func takeFrame(raw []byte, r *tagRead, ack []byte) []byte {
	f := parse(raw[:split(raw)])
	r.decode(f)
	r.Identity = r.identity(f)
	var number [4]byte
	be.PutUint32(number[:], r.number.Value)
	return appendFrame(ack[:0], ackTag.Code, f.address, number[:])
}

// detached returns a driver whose reports go nowhere.
func detached(t testing.TB) (d readers.Driver) {
	p := *Protocol
	p.New = func(s *readers.Session) readers.Driver {
		d = newDriver(s)
		return d
	}
	if len(p.Commands("")) == 0 {
		t.Fatal("no commands")
	}
	return d
}

func TestReadCostsNoAllocation(t *testing.T) {
	d, raw, ack := detached(t), uploadOf(t, uploadGen2, fullTag), make([]byte, 0, 16)
	var r tagRead
	if n := testing.AllocsPerRun(100, func() { d.Frame(raw); ack = takeFrame(raw, &r, ack) }); n != 0 {
		t.Errorf("%v allocations for a read", n)
	}
}

const typicalTag = "000C 3074257BF7194E4000001A85 3000 01 01 4B 08 000DF732 07" + stampHex + "22 00000009"

func BenchmarkFrame(b *testing.B) {
	raw := uploadOf(b, uploadGen2, typicalTag)
	b.SetBytes(int64(len(raw)))
	for b.Loop() {
		split(raw)
	}
}

func BenchmarkDecodeTag(b *testing.B) {
	raw, ack := uploadOf(b, uploadGen2, typicalTag), make([]byte, 0, 16)
	var r tagRead
	b.ReportAllocs()
	for b.Loop() {
		ack = takeFrame(raw, &r, ack)
	}
}

func FuzzSplit(f *testing.F) {
	f.Add(uploadOf(f, uploadGen2, fullTag))
	f.Add(appendFrame(nil, stop.Code, event.Some(3), nil))
	f.Fuzz(func(t *testing.T, data []byte) {
		size := split(data)
		_, _ = explain(data)
		if size > len(data) || public(data) > len(data) {
			t.Fatalf("split %d and public %d of %d bytes", size, public(data), len(data))
		}
		for cut := range max(size, 0) {
			if split(data[:cut]) != readers.NeedMore {
				t.Fatalf("the first %d bytes of a frame are not awaited", cut)
			}
		}
	})
}

func FuzzFrame(f *testing.F) {
	for _, c := range tagUploads {
		f.Add(uint16(c.code|uploadFlag), readertest.Bytes(f, c.data))
	}
	for _, c := range manualFrames {
		raw := readertest.Bytes(f, c.hex)
		f.Add(be.Uint16(raw[3:]), parse(raw).data)
	}
	d := detached(f)
	f.Fuzz(func(t *testing.T, control uint16, data []byte) {
		raw := appendFrame(nil, int(control&(uploadFlag|codeBits)), event.Optional[int]{}, data[:min(len(data), maxData)])
		if readings, err := explain(raw); (err == nil) == (len(readings) == 0) || public(raw) < plainHeader {
			t.Fatalf("%d readings and error %v", len(readings), err)
		}
		if delivery, err := decodeDatagram(raw); err == nil && len(delivery.Reports) > 0 {
			tagJSON(t, delivery.Reports[0].Event)
		}
		if parse(raw).code != heartbeat { // which is answered, and this driver has no link
			d.Frame(raw)
		}
	})
}
