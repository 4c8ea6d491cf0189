package epc

import (
	"bytes"
	"math"
	"strings"
	"time"
)

const (
	base64URL = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_"
	code40    = "\x00ABCDEFGHIJKLMNOPQRSTUVWXYZ-.:0123456789" // the first pads
	// shortestPrefix is the fewest digits of a company prefix.
	shortestPrefix = 4
)

// plusReader reads the fields of the "+" schemes, whose lengths are in the EPC itself.
// After a fault it goes on giving values of the right shape, which mean nothing.
type plusReader struct{ decoder }

func (r *plusReader) require(ok bool) { r.invalid = r.invalid || !ok }

func (r *plusReader) bits(n int) int {
	if r.require(r.bit+n <= 8*len(r.epc)); r.invalid {
		return 0
	}
	return int(r.take(n))
}

// spelt reads n characters, each an index of the given width into an alphabet.
func (r *plusReader) spelt(n, width int, alphabet string) string {
	out := r.out[:n]
	for i := range out {
		index := r.bits(width)
		r.require(index < len(alphabet))
		out[i] = alphabet[index%len(alphabet)]
	}
	return string(out)
}

func (r *plusReader) decimal(n int) string { return r.spelt(n, 4, hexDigits[:10]) }

// integer reads a number as wide as n nines, and gives it n digits. That may be over 64 bits.
func (r *plusReader) integer(n int) string {
	out := r.out[:n]
	for i := range out {
		out[i] = '0'
	}
	for range int(math.Ceil(float64(n) * math.Ln10 / math.Ln2)) {
		carry := r.bits(1)
		for i := n - 1; i >= 0; i-- {
			carry += 2 * int(out[i]-'0')
			out[i], carry = byte('0'+carry%10), carry/10
		}
		r.require(carry == 0)
	}
	return string(out)
}

// characters reads a text that names its own coding and length.
func (r *plusReader) characters(maxLength int) string {
	coding, n := r.bits(3), r.bits(5)
	r.require(n <= maxLength)
	out := r.out[:0]
	switch coding {
	case 0:
		return r.integer(n)
	case 1:
		return r.spelt(n, 4, hexDigits)
	case 2:
		return strings.ToLower(r.spelt(n, 4, hexDigits))
	case 3:
		return r.spelt(n, 6, base64URL)
	case 4:
		for range n {
			out = append(out, byte(r.bits(7)))
		}
	case 5:
		for len(out) < n {
			three := r.bits(16) - 1
			if r.require(three >= 0 && three < 40*40*40); r.invalid {
				return ""
			}
			out = append(out, code40[three/1600], code40[three/40%40], code40[three%40])
		}
		out = bytes.TrimRight(out, code40[:1])
	default:
		r.invalid = true
	}
	r.require(len(out) == n)
	return string(out)
}

// mixed reads digits up to an E, after which characters follow, or up to an F.
func (r *plusReader) mixed(maxLength int) string {
	var start []byte
	digit := r.bits(4)
	for ; digit < 10 && len(start) < maxLength; digit = r.bits(4) {
		start = append(start, hexDigits[digit])
	}
	if r.require(digit >= 0xE && len(start) >= shortestPrefix); digit == 0xE {
		return string(start) + r.characters(maxLength-len(start))
	}
	return string(start)
}

func (r *plusReader) date() Date {
	year, month, day := r.bits(7), r.bits(4), r.bits(5)
	lastDay := time.Date(2000+year, time.Month(month+1), 0, 0, 0, 0, 0, time.UTC).Day()
	r.require(year <= 99 && month >= 1 && month <= 12 && day <= lastDay)
	return Date{uint8(year), uint8(month), uint8(day)}
}
