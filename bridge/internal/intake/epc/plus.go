package epc

import (
	"fmt"
	"slices"
	"strings"
)

// Plus is what an EPC of a "+" scheme holds. Those came with release 2.0 of the
// standard. They do not say where the company prefix ends, and so have no URN.
type Plus struct {
	Link         string // the GS1 Digital Link URI
	GTIN, Serial string // SGTIN+ and DSGTIN+ only
	Lot          string
	Dates        [len(dateAIs)]Date // by DateKind; zero if absent
}

// Date is a day, or a whole month if Day is 0. A tag has only two digits of the year.
type Date struct{ Year, Month, Day uint8 }

// DateKind is what a date is of, numbered as in a DSGTIN+.
type DateKind int

// The kinds of date.
const (
	Production DateKind = iota
	Packaging
	BestBefore
	SellBy
	Expiry
	FirstFreeze
	Harvest
)

// dateAIs is the GS1 application identifier (AI) of each kind.
var dateAIs = [...]string{"11", "13", "15", "16", "17", "7006", "7007"}

const (
	firstPlus = 0xF0
	lotAI     = "10"
	dsgtin    = 0xFB
)

// plusScheme is a key and, in most schemes, a serial.
type plusScheme struct {
	ai        string
	digits    int    // of the key; 0 for up to 30 characters that start with digits
	checked   int    // how many of those end with the check digit
	serialAI  string // empty where the serial is joined to the key
	ending    ending
	maxLength int // of the serial
}

// plusSchemes is indexed by the header byte, from firstPlus.
var plusSchemes = [...]plusScheme{
	0x0: {"8010", 0, 0, "8011", number, 12}, // CPI+
	0x1: {"8003", 14, 14, "", text, 16},     // GRAI+
	0x2: {"414", 13, 13, "254", text, 20},   // SGLN+
	0x3: {"8006", 18, 14, "21", text, 20},   // ITIP+: a GTIN, the piece and the total
	0x4: {"8018", 18, 18, "", reserved, 0},  // GSRN+
	0x5: {"8017", 18, 18, "", reserved, 0},  // GSRNP+
	0x6: {"253", 13, 13, "", text, 17},      // GDTI+
	0x7: {"01", 14, 14, "21", text, 20},     // SGTIN+
	0x8: {"255", 13, 13, "", number, 12},    // SGCN+
	0x9: {"00", 18, 18, "", reserved, 0},    // SSCC+
	0xA: {"8004", 0, 0, "", reserved, 0},    // GIAI+
	0xB: {"01", 14, 14, "21", text, 20},     // DSGTIN+
}

// IsPlus reports whether an EPC has the header of a "+" scheme.
func IsPlus(epc []byte) bool {
	return len(epc) > 0 && epc[0] >= firstPlus && int(epc[0]-firstPlus) < len(plusSchemes)
}

// DecodePlus returns what epc holds, or false if it is not a valid EPC of a "+"
// scheme. Private EPCs start with the same bytes, so it checks all that it can.
func DecodePlus(epc []byte, stem string) (p Plus, ok bool) {
	if !IsPlus(epc) {
		return p, false
	}
	s, r := &plusSchemes[epc[0]-firstPlus], plusReader{decoder: decoder{epc: epc, bit: 8}}
	more := r.bits(1) == 1
	r.bits(3) // the filter is no part of the identity
	if epc[0] == dsgtin {
		kind := r.bits(4)
		if kind >= len(p.Dates) {
			return p, false
		}
		p.Dates[kind] = r.date()
	}
	key, serial := r.identity(s)
	if r.invalid || !more && !r.restIsZero() {
		return Plus{}, false
	}
	if more {
		p.addData(&r)
	}
	if s.ai == "01" {
		p.GTIN, p.Serial = key, serial
	}
	p.Link = p.link(stem, s, key, serial)
	return p, true
}

func (r *plusReader) identity(s *plusScheme) (key, serial string) {
	marks := plainMarks + escapedMarks
	if s.digits > 0 {
		key = r.decimal(s.digits)
		r.require(checkDigit([]byte(key[:s.checked-1])) == key[s.checked-1] && (s.ai != "8003" || key[0] == '0'))
	} else if key = r.mixed(30); s.ai == "8010" {
		marks = "#-/"
	}
	switch s.ending {
	case text:
		serial = r.characters(s.maxLength)
	case number:
		length := r.bits(4)
		r.require(length <= s.maxLength)
		serial = r.integer(length)
	case reserved, digits:
	}
	if s.serialAI == "254" && (serial == "" || serial == noExtension) {
		return key, ""
	}
	r.require(within(key, marks) && within(serial, marks) && (serial != "" || s.ending == reserved))
	return key, serial
}

// within reports whether a text has only letters, digits and the given marks.
func within(text, marks string) bool {
	return !strings.ContainsFunc(text, func(c rune) bool { return !isAlphanumeric(byte(c)) && !strings.ContainsRune(marks, c) })
}

// addData reads what follows the identity. It stops at an AI that it does not know, as each has a length of its own.
func (p *Plus) addData(r *plusReader) {
	for !r.invalid {
		ai := r.decimal(2)
		switch kind := slices.Index(dateAIs[:], ai); {
		case ai == lotAI && p.Lot == "":
			if lot := r.characters(20); !r.invalid && within(lot, plainMarks+escapedMarks) {
				p.Lot = lot
			}
			r.require(p.Lot != "")
		case kind >= 0 && p.Dates[kind] == Date{}:
			if date := r.date(); !r.invalid {
				p.Dates[kind] = date
			}
		default:
			return
		}
	}
}

func (p *Plus) link(stem string, s *plusScheme, key, serial string) string {
	link := append(make([]byte, 0, 192), stem...)
	step := func(ai, value string) {
		if value != "" {
			link = appendEscaped(append(append(append(link, '/'), ai...), '/'), value)
		}
	}
	if s.serialAI == "" {
		key, serial = key+serial, ""
	}
	if step(s.ai, key); s.serialAI == "21" {
		step(lotAI, p.Lot)
	}
	step(s.serialAI, serial)
	separator := '?'
	for kind, d := range p.Dates {
		if d != (Date{}) {
			link, separator = fmt.Appendf(link, "%c%s=%02d%02d%02d", separator, dateAIs[kind], d.Year, d.Month, d.Day), '&'
		}
	}
	return string(link)
}
