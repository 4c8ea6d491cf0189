// Package epc turns the binary EPC of a tag into its GS1 identity, as the GS1 EPC Tag Data Standard defines it.
package epc

// Identity is what a valid GS1 EPC names.
type Identity struct {
	URI    string // the pure identity URI, such as urn:epc:id:sgtin:0614141.812345.6789
	GTIN   string // SGTIN only: 14 digits, the check digit included
	Serial string // SGTIN only: as on the label, without the URI's escapes
}

// IsISO reports whether a tag's PC word marks its EPC bank as holding an ISO identifier, which must not be decoded as GS1.
func IsISO(pc uint16) bool { return pc&0x0100 != 0 }

// ending is how a scheme codes what follows its company prefix and reference.
type ending uint8

const (
	reserved ending = iota // zero bits
	number                 // an integer
	digits                 // an integer with a 1 put in front, which preserves leading zeros
	text                   // 7-bit characters, padded with zeros
)

// scheme is one binary coding. All but GID start with a header, a filter, a partition and a company prefix.
type scheme struct {
	name      string
	bits      int
	keyBits   int // company prefix and reference together; 0 if there is no reference
	keyDigits int
	ending    ending
	maxLength int // of a text or digits ending; where there is no reference, the company prefix counts too
}

const (
	sgtin = "sgtin"
	gid   = "gid"
)

// schemes is indexed by the header byte.
var schemes = [...]scheme{
	0x2C: {"gdti", 96, 41, 12, number, 0},
	0x2D: {"gsrn", 96, 58, 17, reserved, 0},
	0x30: {sgtin, 96, 44, 13, number, 0},
	0x31: {"sscc", 96, 58, 17, reserved, 0},
	0x32: {"sgln", 96, 41, 12, number, 0},
	0x33: {"grai", 96, 44, 12, number, 0},
	0x34: {"giai", 96, 0, 0, number, 0},
	0x35: {name: gid, bits: 96},
	0x36: {sgtin, 198, 44, 13, text, 20},
	0x37: {"grai", 170, 44, 12, text, 16},
	0x38: {"giai", 202, 0, 0, text, 30},
	0x39: {"sgln", 195, 41, 12, text, 20},
	0x3A: {"gdti", 113, 41, 12, digits, 17},
	0x3E: {"gdti", 174, 41, 12, text, 17},
}

// companyBits is indexed by the partition. The prefix has 12 digits less the partition.
var companyBits = [...]int{40, 37, 34, 30, 27, 24, 20}

// Decode returns the identity in epc, or false if epc is not a valid EPC of a scheme known here.
// The EPC may be padded with zero bits to a whole byte or a whole 16-bit word. Decode allocates at most once.
func Decode(epc []byte) (Identity, bool) {
	if len(epc) == 0 || int(epc[0]) >= len(schemes) {
		return Identity{}, false
	}
	s := &schemes[epc[0]]
	if s.bits == 0 || len(epc) < (s.bits+7)/8 || len(epc) > (s.bits+15)/16*2 {
		return Identity{}, false
	}
	d := decoder{epc: epc, bit: 8}
	d.write("urn:epc:id:")
	d.write(s.name)
	d.put(':')
	if s.name == gid {
		d.number(28)
		d.put('.')
		d.number(24)
		d.put('.')
		d.number(36)
		return Identity{URI: string(d.out[:d.n])}, true
	}

	d.take(3) // the filter is no part of the identity
	partition := int(d.take(3))
	if partition >= len(companyBits) {
		return Identity{}, false
	}
	key, company, maxLength := d.n, 12-partition, s.maxLength
	d.padded(d.take(companyBits[partition]), company)
	if s.keyBits > 0 {
		d.put('.')
		d.padded(d.take(s.keyBits-companyBits[partition]), s.keyDigits-company)
	} else {
		maxLength -= company
	}
	if s.ending != reserved {
		d.put('.')
	}
	serial := d.n
	switch s.ending {
	case number:
		d.number(s.bits - d.bit)
	case digits:
		d.digits(s.bits-d.bit, maxLength)
	case text:
		d.text(min((s.bits-d.bit)/7, maxLength))
	case reserved:
	}
	if d.invalid || !d.restIsZero() {
		return Identity{}, false
	}
	if s.name != sgtin {
		return Identity{URI: string(d.out[:d.n])}, true
	}

	// The three fields are cut from one string.
	uri := d.n
	d.gtin(d.out[key:key+company], d.out[key+company+1:serial-1])
	d.unescape(d.out[serial:uri])
	all := string(d.out[:d.n])
	return Identity{URI: all[:uri], GTIN: all[uri : uri+14], Serial: all[uri+14:]}, true
}
