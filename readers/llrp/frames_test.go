package llrp

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/testkit/readertest"
	"github.com/rfid-edge/rfid-edge/readers"
)

const (
	stampHex   = "0006400000000000"
	typicalTag = "8D" + epcHex + "810002 86CE 870001 82" + stampHex + "84" + stampHex + "880001 8C3000 9000000000"
	impinjTag  = typicalTag + "03FF0012 0000651A 00000037 0002E2801160  03FF000E 0000651A 00000038 0800  03FF000E 0000651A 00000039 EC46"
)

func reportOf(t testing.TB, tags ...string) []byte {
	var body []byte
	for _, tag := range tags {
		body = append(body, tlv(parTagReport, readertest.Bytes(t, tag))...)
	}
	return build(msgReport, 0, body)
}

func TestTagsOfEveryShape(t *testing.T) {
	for hex, want := range map[string]string{
		impinjTag: `"pc":"3000","tid":"E2801160","antenna":2,"rssi_dbm":-50.5,"phase_deg":180,"device_time":"2025-09-30T07:50:04.441Z"}`,
		"00F1000A 0020 AABBCCDD 8814FE 84" + stampHex: `"epc":"AABBCCDD","reads":5374,"device_time":"2025`,
		"8D" + epcHex + "83" + stampHex:               epcHex + `"}`,
		// Another vendor's subtype 56, an unknown TLV, a TLV with a TV's number, and an unknown TV that hides the rest.
		"8D" + epcHex + "03FF000E 00005E95 00000038 0800  03E70005 00  00010004  810003 F0 86CE": epcHex + `","antenna":3}`,
		"8D" + epcHex + "015D000B 00 ED01 0001 E200":                                             `"tid":"E200"}`,
		"8D" + epcHex + "015D000B 00 0001 0001 E200":                                             epcHex + `"}`,
		"8D" + epcHex + "015D0009 02 ED01 0000":                                                  `"read_error":"the tag did not answer`,
		"810001":                                                                                 "",
		"00F10008 0020 AABB":                                                                     "",
		"8D" + epcHex + "03FF0002":                                                               "",
	} {
		sink := readertest.NewSink()
		readertest.OfflineDriver(Protocol, sink).Frame(reportOf(t, hex, typicalTag))
		events := sink.Events(event.Tag)
		got, _ := json.Marshal(events[0])
		if (len(events) == 1) != (want == "") || !strings.Contains(string(got), want) {
			t.Errorf("%s gave %d events, the first %s", hex, len(events), got)
		}
	}
}

func TestSplitHasLimits(t *testing.T) {
	for hex, want := range map[string]int{
		"043E0000000A00000000": 10, "043E0000000900000000": readers.NoFrame, "0C3E0000000A00000000": readers.NoFrame,
		"043D0080000000000000": readers.NeedMore, "043D0080000100000000": readers.NoFrame, "040B0004000100000000": readers.NoFrame,
	} {
		if got := split(readertest.Bytes(t, hex)); got != want {
			t.Errorf("%s: %d, want %d", hex, got, want)
		}
	}
}

func TestExplain(t *testing.T) {
	var nested []byte
	for range 40 {
		nested = tlv(parBoundary, nested)
	}
	for _, c := range []struct {
		frame []byte
		want  string
	}{
		{reportOf(t, impinjTag), `"tags":[{"epc":"` + epcHex + `","antenna":2,"rssi_dbm":-50,"channel_index":1,"first_seen":"2025-09-30T07:50:04.441600Z"`},
		{reportOf(t, impinjTag), `"impinj_tid":"E2801160","impinj_phase":2048,"impinj_rssi_dbm":-50.5}`},
		{build(33, 9, tlv(parStatus, u16(101), u16(2), []byte("no")), tlv(999, u8(1))), `"STOP_ROSPEC_RESPONSE","type":33,"id":9,"status":{"code":101,"text":"no"},"unknown":["03E7000501"]`},
		{build(msgAddROSpec, 1, nested), "nested more than 16"},
		{build(msgAddROSpec, 1, u16(parROSpec), u16(99)), "does not fit"},
		{build(msgKeepalive, 1, u8(0))[:headerSize], "the length says 11 bytes"},
	} {
		readings, err := explain(c.frame)
		if err == nil && !strings.Contains(readings[0].String(), c.want) || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("%X: %v, %v", c.frame, readings, err)
		}
	}
}

func TestReadCostsNoAllocation(t *testing.T) {
	sink := &readertest.CountingSink{}
	d, raw := readertest.OfflineDriver(Protocol, sink), reportOf(t, impinjTag, typicalTag+"015D000B 00 ED01 0001 E200")
	if n := testing.AllocsPerRun(100, func() { d.Frame(raw[:split(raw)]) }); n != 0 || sink.Reports != 202 {
		t.Errorf("%v allocations for two reads, and %d reports", n, sink.Reports)
	}
}

func FuzzSplit(f *testing.F) {
	f.Add(reportOf(f, impinjTag, "00F1000A 0020 AABBCCDD 015D000B 00 ED02 0001 E200"))
	f.Add(build(msgAddROSpec, 1, roSpec{id: 1, antennas: []int{1}, extended: true}.encode()))
	f.Add(build(msgEvent, 0, tlv(parEventData, tlv(parUTC, u32(1), u32(1)), tlv(parAntennaEvent, u8(0), u16(1)), tlv(parException, u16(0)))))
	f.Add(build(11, 0, tlv(parRegulatory, u32(0), tlv(parBand, tlv(parPowerLevel, u32(0)), tlv(parFrequencies, flag(true), tlv(parHopTable, u16(0), u16(1), u32(9)))))))
	f.Fuzz(func(t *testing.T, data []byte) {
		size := split(data)
		_, _ = explain(data)
		if size > len(data) || public(data) > len(data) {
			t.Fatalf("split %d and public %d of %d bytes", size, public(data), len(data))
		}
		for cut := range max(size, 0) {
			if split(data[:cut]) != readers.NeedMore {
				t.Fatalf("the first %d bytes of a message are not awaited", cut)
			}
		}
		if len(data) >= headerSize && message(data).kind() != msgKeepalive { // which needs a link to answer on
			body := message(data).body()
			_, _ = explain(build(message(data).kind(), 0, body))
			readertest.OfflineDriver(Protocol, readertest.NewSink()).Frame(data)
			c := decodeCapabilities(body)
			c.hopTable(1).kHz(1)
		}
	})
}
