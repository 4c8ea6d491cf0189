package epc

import (
	"encoding/binary"
	"strconv"
	"strings"
)

const (
	hexDigits = "0123456789ABCDEF"
	// GS1 allows letters, digits and these marks. A URI must escape the second set.
	plainMarks   = "!'()*+,-.:;=_"
	escapedMarks = `"%&/<>?`
)

// decoder reads an EPC's bit fields and writes them out as text.
type decoder struct {
	epc     []byte
	bit     int
	out     [128]byte // the longest is an SGTIN-198: a URI of 92 bytes, a GTIN of 14 and a serial of 20
	n       int
	invalid bool
}

// take returns the next field of up to 64 bits.
func (d *decoder) take(bits int) uint64 {
	if at := min(d.bit/8, len(d.epc)-8); at >= 0 && d.bit+bits <= 8*at+64 { // most fields lie within one load
		word := binary.BigEndian.Uint64(d.epc[at:]) << uint(d.bit-8*at)
		d.bit += bits
		return word >> uint(64-bits)
	}
	var v uint64
	for bits > 0 {
		left := 8 - d.bit%8
		n := min(left, bits)
		v = v<<n | uint64(d.epc[d.bit/8]>>(left-n))&(1<<n-1)
		d.bit += n
		bits -= n
	}
	return v
}

func (d *decoder) restIsZero() bool {
	for end := len(d.epc) * 8; d.bit < end; {
		if d.take(min(64, end-d.bit)) != 0 {
			return false
		}
	}
	return true
}

func (d *decoder) put(c byte) {
	d.out[d.n] = c
	d.n++
}

func (d *decoder) write(s string) { d.n += copy(d.out[d.n:], s) }

func (d *decoder) number(bits int) {
	d.n = len(strconv.AppendUint(d.out[:d.n], d.take(bits), 10))
}

// padded writes v with exactly width digits. A value that needs more is invalid.
func (d *decoder) padded(v uint64, width int) {
	for i := width - 1; i >= 0; i-- {
		d.out[d.n+i] = byte('0' + v%10)
		v /= 10
	}
	d.n += width
	d.invalid = d.invalid || v != 0
}

func (d *decoder) digits(bits, maxLength int) {
	var buf [20]byte
	s := strconv.AppendUint(buf[:0], d.take(bits), 10)
	d.invalid = d.invalid || s[0] != '1' || len(s) < 2 || len(s)-1 > maxLength
	d.n += copy(d.out[d.n:], s[1:])
}

// text writes from 1 to maxLength characters, up to the first zero.
func (d *decoder) text(maxLength int) {
	start := d.n
	for range maxLength {
		c := byte(d.take(7))
		if c == 0 {
			break
		}
		switch {
		case '0' <= c && c <= '9', 'A' <= c && c <= 'Z', 'a' <= c && c <= 'z', strings.IndexByte(plainMarks, c) >= 0:
			d.put(c)
		case strings.IndexByte(escapedMarks, c) >= 0:
			d.put('%')
			d.put(hexDigits[c>>4])
			d.put(hexDigits[c&15])
		default:
			d.invalid = true
		}
	}
	d.invalid = d.invalid || d.n == start
}

// unescape writes s, which text wrote, without its escapes.
func (d *decoder) unescape(s []byte) {
	for i := 0; i < len(s); i++ {
		c := s[i]
		if c == '%' {
			c = byte(strings.IndexByte(hexDigits, s[i+1])<<4 | strings.IndexByte(hexDigits, s[i+2]))
			i += 2
		}
		d.put(c)
	}
}

// gtin writes 14 digits: the indicator that leads item, the company prefix, the rest of item, and the check digit.
func (d *decoder) gtin(company, item []byte) {
	start := d.n
	d.put(item[0])
	d.n += copy(d.out[d.n:], company)
	d.n += copy(d.out[d.n:], item[1:])
	d.put(checkDigit(d.out[start:d.n]))
}
