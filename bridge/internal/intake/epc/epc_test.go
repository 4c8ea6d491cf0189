package epc

import (
	"encoding/hex"
	"fmt"
	"strings"
	"testing"
)

// pack builds an EPC, padded to whole words, from fields in the standard's order.
func pack(bits int, fields ...string) []byte {
	all := strings.Join(fields, "")
	epc := make([]byte, (bits+15)/16*2)
	for i, c := range all {
		epc[i/8] |= byte(c-'0') << (7 - i%8)
	}
	return epc
}

func field(bits int, v uint64) string { return fmt.Sprintf("%0*b", bits, v) }

func chars(s string) (bits string) {
	for _, c := range []byte(s) {
		bits += field(7, uint64(c))
	}
	return bits
}

// lead is a header, a filter and the 7-digit company prefix 0952123.
func lead(header uint64) string { return field(8, header) + "001" + "101" + field(24, 952123) }

func TestDecodeNamesEachScheme(t *testing.T) {
	t.Parallel()
	for want, epc := range map[string][]byte{
		"sgtin:0952123.100042.274877906943":    pack(96, lead(0x30), field(20, 100042), field(38, 1<<38-1)),
		"sgtin:0952123.000042.007%2Fa":         pack(198, lead(0x36), field(20, 42), chars("007/a")),
		"sscc:0952123.0000000017":              pack(96, lead(0x31), field(34, 17)),
		"sgln:0952123.00003.0":                 pack(96, lead(0x32), field(17, 3)),
		"sgln:0952123.00003.Door-3":            pack(195, lead(0x39), field(17, 3), chars("Door-3")),
		"sgln:952123000001..9":                 pack(96, field(8, 0x32), "000000", field(40, 952123000001), "0", field(41, 9)),
		"grai:0952123.00500.12":                pack(96, lead(0x33), field(20, 500), field(38, 12)),
		"grai:0952123.00500.0123456789abcdef":  pack(170, lead(0x37), field(20, 500), chars("0123456789abcdef")),
		"giai:0952123.288230376151711743":      pack(96, lead(0x34), field(58, 1<<58-1)),
		"giai:0952123.%22%25%26%3C%3E%3F_":     pack(202, lead(0x38), chars(`"%&<>?_`)),
		"gid:268435455.2.68719476735":          pack(96, field(8, 0x35), field(28, 1<<28-1), field(24, 2), field(36, 1<<36-1)),
		"gsrn:0952123.9999999999":              pack(96, lead(0x2D), field(34, 9999999999)),
		"gdti:0952123.00001.5":                 pack(96, lead(0x2C), field(17, 1), field(41, 5)),
		"gdti:0952123.00001.005":               pack(113, lead(0x3A), field(17, 1), field(58, 1005)),
		"gdti:0952123.00001.ABCDEFGHIJKLMNOPQ": pack(174, lead(0x3E), field(17, 1), chars("ABCDEFGHIJKLMNOPQ")),
	} {
		id, ok := Decode(epc)
		if !ok || id.URI != "urn:epc:id:"+want || (id.GTIN != "") != strings.HasPrefix(want, "sgtin") {
			t.Errorf("%X: got %+v, %v; want %s", epc, id, ok, want)
		}
	}
}

func TestDecodeGivesGTINAndSerial(t *testing.T) {
	t.Parallel()
	standard, _ := hex.DecodeString("3074257BF7194E4000001A85") // the worked example of the Tag Data Standard
	longest := strings.Repeat("/", 20)
	for _, c := range []struct {
		epc          []byte
		gtin, serial string
	}{
		{standard, "80614141123458", "6789"},
		{pack(198, lead(0x36), field(20, 42), chars("0%41"))[:25], "00952123000422", "0%41"},
		{pack(198, lead(0x36), field(20, 40), chars(longest)), "00952123000408", longest},
		{pack(96, field(8, 0x30), "000000", field(40, 400638133393), field(4, 0)), "04006381333931", "0"},
	} {
		if id, _ := Decode(c.epc); id.GTIN != c.gtin || id.Serial != c.serial {
			t.Errorf("%X: got %+v, want %s and %s", c.epc, id, c.gtin, c.serial)
		}
	}
}

func TestDecodeRefusesWhatIsNotGS1(t *testing.T) {
	t.Parallel()
	for name, epc := range map[string][]byte{
		"empty":                  nil,
		"unprogrammed":           make([]byte, 12),
		"a chip maker's default": pack(96, field(8, 0xE2)),
		"short":                  pack(80, lead(0x30)),
		"long":                   pack(128, lead(0x30)),
		"partition 7":            pack(96, field(8, 0x30), "000111"),
		"company too large":      pack(96, field(8, 0x30), "000101", field(24, 10_000_000)),
		"item too large":         pack(96, lead(0x30), field(20, 1_000_000)),
		"no digit for the value": pack(96, field(8, 0x32), "000000", field(40, 1), "1"),
		"reserved bit set":       pack(96, lead(0x31), field(34, 1), field(24, 1)),
		"empty serial":           pack(198, lead(0x36)),
		"space in serial":        pack(198, lead(0x36), field(20, 1), chars("a b")),
		"text after its end":     pack(198, lead(0x36), field(20, 1), chars("a\x00b")),
		"padding set":            pack(198, lead(0x36), field(20, 1), chars(strings.Repeat("a", 21))),
		"asset too long":         pack(202, field(8, 0x38), "000000", field(40, 1), chars(strings.Repeat("a", 19))),
		"digits without their 1": pack(113, lead(0x3A), field(17, 1), field(58, 205)),
	} {
		if id, ok := Decode(epc); ok || id != (Identity{}) {
			t.Errorf("%s: got %+v", name, id)
		}
	}
}

func TestIsISOReadsTheToggleBit(t *testing.T) {
	t.Parallel()
	for pc, want := range map[uint16]bool{0x3000: false, 0x3400: false, 0xFEFF: false, 0x31A1: true} {
		if IsISO(pc) != want {
			t.Errorf("IsISO(%04X) = %v", pc, !want)
		}
	}
}

func TestDecodeAllocatesOnce(t *testing.T) {
	epc := pack(96, lead(0x30), field(20, 42), field(38, 7))
	if n := testing.AllocsPerRun(100, func() { Decode(epc) }); n > 1 {
		t.Errorf("%v allocations", n)
	}
}

func FuzzDecode(f *testing.F) {
	for header, s := range schemes {
		if s.bits > 0 {
			f.Add(pack(s.bits, lead(uint64(header)), field(20, 1), chars("a/")))
		}
	}
	f.Fuzz(func(t *testing.T, epc []byte) {
		id, ok := Decode(epc)
		unsafe := strings.ContainsFunc(id.URI, func(c rune) bool { return c <= ' ' || c > 'z' || c == '"' || c == '\\' })
		if ok != strings.HasPrefix(id.URI, "urn:epc:id:") || unsafe {
			t.Errorf("got %+v, %v", id, ok)
		}
	})
}

func BenchmarkDecode(b *testing.B) {
	epc := pack(96, lead(0x30), field(20, 42), field(38, 123456789))
	b.ReportAllocs()
	for b.Loop() {
		Decode(epc)
	}
}
