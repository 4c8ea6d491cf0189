package epc

import (
	"encoding/hex"
	"net/url"
	"strings"
	"testing"
)

func nibbles(digits string) (bits string) {
	for _, c := range digits {
		bits += field(4, uint64(strings.IndexRune(hexDigits, c)))
	}
	return bits
}

// plus builds an EPC that starts with the given hex digits, of which the third is 9 if more data follows.
func plus(start string, fields ...string) []byte {
	all := nibbles(start) + strings.Join(fields, "")
	return pack(len(all), all)
}

func coded(coding, length uint64) string { return field(3, coding) + field(5, length) }

func ascii(s string) string { return coded(4, uint64(len(s))) + chars(s) }

func day(year, month, day uint64) string { return field(7, year) + field(4, month) + field(5, day) }

const (
	gtin14 = "00952123000422"
	key13  = "0952123000422"
	key18  = "0000" + gtin14
	item   = "/01/" + gtin14
)

var plusLinks = map[string][]byte{
	item + "/21/007":                     plus("F71"+gtin14, coded(0, 3), field(10, 7)),
	item + "/21/18446744073709551616":    plus("F71"+gtin14, coded(0, 20), "001", field(64, 0)),
	item + "/21/C0DE":                    plus("F71"+gtin14, coded(1, 4), nibbles("C0DE")),
	item + "/21/c0de":                    plus("F71"+gtin14, coded(2, 4), nibbles("C0DE"), field(32, 0)),
	item + "/21/Za0_":                    plus("F71"+gtin14, coded(3, 4), field(6, 25), field(6, 26), field(6, 52), field(6, 63)),
	item + "/21/%3D%2B%25":               plus("F71"+gtin14, ascii("=+%")),
	item + "/21/B%3A9.":                  plus("F71"+gtin14, coded(5, 4), field(16, 2*1600+29*40+39+1), field(16, 28*1600+1)),
	item + "/21/x?17=280229":             plus("FB14", day(28, 2, 29), nibbles(gtin14), ascii("x")),
	item + "/21/x?7007=270300":           plus("FB16", day(27, 3, 0), nibbles(gtin14), ascii("x")),
	item + "/10/L%2F1/21/x?11=260102":    plus("F79"+gtin14, ascii("x"), nibbles("11"), day(26, 1, 2), nibbles("10"), ascii("L/1")),
	item + "/21/x?13=260102&15=270304":   plus("FB92", day(27, 3, 4), nibbles(gtin14), ascii("x"), nibbles("13"), day(26, 1, 2)),
	item + "/21/unknown":                 plus("F79"+gtin14, ascii("unknown"), nibbles("3103"), nibbles("17"), day(26, 1, 2)),
	item + "/21/cut":                     plus("F79"+gtin14, ascii("cut"), nibbles("10"), coded(4, 20)),
	"/00/" + key18:                       plus("F91" + key18),
	"/8018/" + key18:                     plus("F41" + key18),
	"/8017/" + key18:                     plus("F51" + key18),
	"/414/" + key13 + "/254/a":           plus("F21"+key13, ascii("a")),
	"/414/" + key13:                      plus("F21"+key13, ascii("0")),
	"/8003/" + gtin14 + "a":              plus("F11"+gtin14, ascii("a")),
	"/253/" + key13 + "a":                plus("F61"+key13, ascii("a")),
	"/255/" + key13 + "05":               plus("F81"+key13+"2", field(7, 5)),
	"/8006/" + gtin14 + "0203/21/a":      plus("F31"+gtin14+"0203", ascii("a")),
	"/8004/09521237":                     plus("FA109521237F"),
	"/8004/0952123a":                     plus("FA10952123E", ascii("a")),
	"/8010/0952123A%23/8011/99999999999": plus("F010952123E", ascii("A#"), nibbles("B"), field(37, 99999999999)),
}

func TestDecodePlusGivesEachSchemesLink(t *testing.T) {
	t.Parallel()
	for want, epc := range plusLinks {
		if p, ok := DecodePlus(epc, DefaultStem); !ok || p.Link != DefaultStem+want || (p.GTIN == gtin14) != strings.HasPrefix(want, item) {
			t.Errorf("%X: got %+v, %v; want %s", epc, p, ok, want)
		}
	}
}

func TestDecodePlusRefusesPrivateEPCs(t *testing.T) {
	t.Parallel()
	for name, epc := range map[string][]byte{
		"only a header":        {0xF7},
		"all ones":             plus("FFFFFFFFFFFFFFFFFFFFFFFF"),
		"blank":                plus("F70000000000000000000000"),
		"blank asset":          plus("FA0000000000000000000000"),
		"wrong check digit":    plus("F7100952123000423", ascii("a")),
		"digit above 9":        plus("F710095212300A422", ascii("a")),
		"past the end":         plus("F71"+gtin14, coded(4, 20), chars("a")),
		"serial too long":      plus("F71"+gtin14, ascii(strings.Repeat("a", 21))),
		"number too large":     plus("F71"+gtin14, coded(0, 3), field(10, 1000)),
		"unknown coding":       plus("F71"+gtin14, coded(6, 1), field(16, 1)),
		"space in serial":      plus("F71"+gtin14, ascii("a b")),
		"padding in code 40":   plus("F71"+gtin14, coded(5, 3), field(16, 1600+1+1)),
		"code 40 out of range": plus("F71"+gtin14, coded(5, 3), field(16, 64001)),
		"padding set":          plus("F71"+gtin14, ascii("a"), "01"),
		"no such day":          plus("FB14", day(27, 2, 29), nibbles(gtin14), ascii("x")),
		"no such month":        plus("FB14", day(27, 0, 1), nibbles(gtin14), ascii("x")),
		"no such kind of date": plus("FB17", day(27, 2, 1), nibbles(gtin14), ascii("x")),
		"GRAI without its 0":   plus("F1180614141123458", ascii("a")),
		"no company prefix":    plus("FA112F"),
	} {
		if p, ok := DecodePlus(epc, DefaultStem); ok || p != (Plus{}) {
			t.Errorf("%s: got %+v", name, p)
		}
	}
}

func TestLinkFollowsFromTheURN(t *testing.T) {
	t.Parallel()
	for uri, want := range map[string]string{
		"sgtin:0614141.812345.6789":    "/01/80614141123458/21/6789",
		"sgtin:0952123.000042.a.%2F:+": item + "/21/a.%2F%3A%2B",
		"sscc:0614141.1234567890":      "/00/106141412345678908",
		"sgln:0952123.00042.0":         "/414/" + key13,
		"sgln:095212300042..00":        "/414/" + key13 + "/254/00",
		"grai:0952123.00042.12":        "/8003/0" + key13 + "12",
		"giai:0952123.a.b":             "/8004/0952123a.b",
		"gsrn:0000009.5212300042":      "/8018/" + key18,
		"gdti:0952123.00042.005":       "/253/" + key13 + "005",
		"gid:1.2.3":                    "",
	} {
		if got := Link("", "urn:epc:id:"+uri); got != want {
			t.Errorf("%s: got %s, want %s", uri, got, want)
		}
	}
}

func TestChipIsNamedByItsTID(t *testing.T) {
	t.Parallel()
	for tid, want := range map[string]string{
		"E2801160": "Impinj/Monza R6", "E2C06F920000": "NXP/UCODE DNA", "E2003412": "Alien/Higgs 3", "E280B0A7": "EM Microelectronic/EM4423",
		"E280B0A8": "EM Microelectronic/", "E2901160": "/", "E2004001": "/", "E0801160": "/", "E28011": "/", "": "/",
	} {
		raw, _ := hex.DecodeString(tid)
		if maker, model := Chip(raw); maker+"/"+model != want {
			t.Errorf("%s: got %s/%s, want %s", tid, maker, model, want)
		}
	}
}

func FuzzLinks(f *testing.F) {
	for _, epc := range plusLinks {
		f.Add(epc)
	}
	f.Add(pack(198, lead(0x36), field(20, 42), chars("a/")))
	f.Fuzz(func(t *testing.T, epc []byte) {
		id, _ := Decode(epc)
		p, _ := DecodePlus(epc, DefaultStem)
		link := p.Link + Link(DefaultStem, id.URI)
		if u, err := url.Parse(link); err != nil || u.String() != link || u.Fragment != "" {
			t.Errorf("got %q, %v", link, err)
		}
	})
}
