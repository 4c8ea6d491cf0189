package wire

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
)

// Span is a run of bytes and the way its length is known. Its methods give
// the bytes a meaning.
type Span struct {
	fixed  int
	prefix Width  // a length that comes first, if it has any bits
	field  string // an earlier field that holds the length
	unit   int    // bits per unit of that length
}

// The usual spans: the rest of the message, or bytes after their count.
var (
	Rest  = Span{}
	Len8  = Counted(U8, 8)
	Len16 = Counted(U16, 8)
)

// Fixed is exactly n bytes.
func Fixed(n int) Span { return Span{fixed: n} }

// Counted follows its length, which is in units of unitBits: 16 for words.
func Counted(prefix Width, unitBits int) Span { return Span{prefix: prefix, unit: unitBits} }

// SizedBy has its length in an earlier field of the same object, in units of
// unitBits, rounded up to whole bytes.
func SizedBy(field string, unitBits int) Span { return Span{field: field, unit: unitBits} }

func (s Span) bytesIn(units int64) int { return int(min((units*int64(s.unit)+7)/8, 1<<30)) }

// Write appends b.
func (s Span) Write(w *Writer, b []byte) error {
	switch {
	case s.fixed > 0 && len(b) != s.fixed:
		return fmt.Errorf("must be %d bytes", s.fixed)
	case s.field != "" && len(b) != s.bytesIn(w.scope.Get(s.field).Int64()):
		return fmt.Errorf("its length does not agree with %s", s.field)
	case s.prefix.bits > 0:
		if 8*len(b)%s.unit != 0 {
			return fmt.Errorf("must be whole units of %d bits", s.unit)
		}
		if err := s.prefix.Write(w, int64(8*len(b)/s.unit)); err != nil {
			return errors.New("is too long")
		}
	}
	w.Bytes(b)
	return nil
}

// Read takes the bytes.
func (s Span) Read(r *Reader) ([]byte, error) {
	switch {
	case s.fixed > 0:
		return r.Bytes(s.fixed)
	case s.field != "":
		return r.Bytes(s.bytesIn(r.scope.Get(s.field).Int64()))
	case s.prefix.bits > 0:
		units, err := s.prefix.Read(r)
		if err != nil {
			return nil, err
		}
		return r.Bytes(s.bytesIn(units))
	}
	return r.Bytes(r.Left())
}

// spelled is a string type: read gives a string's bytes, and show the reverse.
func (s Span) spelled(t Type, read func(string) ([]byte, error), show func([]byte) string) Type {
	t.Parse = func(v Value) (Value, error) {
		if v.shape != text {
			return v, fmt.Errorf("must be a string (%s, %s)", t.Kind, t.Hint)
		}
		b, err := read(v.text)
		if err != nil {
			return v, err
		}
		return V(show(b)), nil
	}
	t.Encode = func(w *Writer, v Value) error {
		b, err := read(v.text)
		if err != nil {
			return err
		}
		return s.Write(w, b)
	}
	t.Decode = func(r *Reader) (Value, error) {
		b, err := s.Read(r)
		if err != nil {
			return Value{}, err
		}
		return V(show(b)), nil
	}
	return t
}

func between(fewest, most int, noun string) string {
	if fewest == most {
		return fmt.Sprintf("%d %s", most, noun)
	}
	return fmt.Sprintf("%d to %d %s", fewest, most, noun)
}

// ParseHex reads hex in either case, with or without spaces, colons or a leading 0x.
func ParseHex(s string) ([]byte, error) {
	s = strings.ReplaceAll(strings.Join(strings.Fields(strings.ToLower(s)), ""), ":", "")
	b, err := hex.DecodeString(strings.TrimPrefix(s, "0x"))
	switch {
	case errors.Is(err, hex.ErrLength):
		return nil, errors.New("has an odd number of hex digits")
	case err != nil:
		return nil, errors.New("must be hex: digits and the letters A to F")
	}
	return b, nil
}

// Hex is from fewest to most bytes, written in hex.
func (s Span) Hex(fewest, most int) Type { return s.hex(fewest, most, 1, "bytes") }

// HexWords is from fewest to most 16-bit words, written in hex.
func (s Span) HexWords(fewest, most int) Type { return s.hex(fewest, most, 2, "words of 4 digits") }

// HexOf is exactly n bytes, written in hex.
func HexOf(n int) Type { return Fixed(n).Hex(n, n) }

func (s Span) hex(fewest, most, size int, noun string) Type {
	t := Type{Kind: KindHex, Hint: between(fewest, most, noun)}
	return s.spelled(t, func(text string) ([]byte, error) {
		b, err := ParseHex(text)
		if err == nil && (len(b)%size != 0 || len(b) < fewest*size || len(b) > most*size) {
			err = fmt.Errorf("must be %s", t.Hint)
		}
		return b, err
	}, func(b []byte) string { return V(b).text })
}

// Text is from fewest to most bytes of UTF-8. Trailing NULs are dropped.
func (s Span) Text(fewest, most int) Type {
	t := Type{Kind: KindText, Hint: between(fewest, most, "bytes")}
	return s.spelled(t, func(text string) ([]byte, error) {
		if len(text) < fewest || len(text) > most {
			return nil, fmt.Errorf("must be %s long", t.Hint)
		}
		return []byte(text), nil
	}, func(b []byte) string { return strings.ToValidUTF8(string(bytes.TrimRight(b, "\x00")), "\uFFFD") })
}

// Base64 is up to most bytes, written in base64.
func (s Span) Base64(most int) Type {
	t := Type{Kind: KindText, Hint: fmt.Sprintf("base64 of up to %d bytes", most)}
	return s.spelled(t, func(text string) ([]byte, error) {
		b, err := base64.StdEncoding.DecodeString(text)
		if err != nil || len(b) > most {
			return nil, fmt.Errorf("must be %s", t.Hint)
		}
		return b, nil
	}, base64.StdEncoding.EncodeToString)
}

// IPv4 is four bytes, written with dots.
var IPv4 = Fixed(4).spelled(Type{Kind: KindIP, Hint: "dotted IPv4"}, func(text string) ([]byte, error) {
	addr, err := netip.ParseAddr(text)
	if err != nil || !addr.Is4() {
		return nil, errors.New(`must be an IPv4 address such as "192.168.1.168"`)
	}
	return addr.AsSlice(), nil
}, func(b []byte) string { return net.IP(b).String() })

// MAC is six bytes, written with colons.
var MAC = Fixed(6).spelled(Type{Kind: KindText, Hint: "6 bytes with colons"}, ParseHex,
	func(b []byte) string { return strings.ToUpper(net.HardwareAddr(b).String()) })

// Of holds a value of another type.
func (s Span) Of(inner Type) Type {
	t := inner
	t.Encode = func(w *Writer, v Value) error {
		var part Writer
		if err := inner.Encode(&part, v); err != nil {
			return err
		}
		return s.Write(w, part.data)
	}
	t.Decode = func(r *Reader) (Value, error) {
		b, err := s.Read(r)
		if err != nil {
			return Value{}, err
		}
		return inner.Decode(&Reader{data: b})
	}
	return t
}

// List holds from fewest to most items, one after another.
func (s Span) List(item Type, fewest, most int) Type {
	t := Type{Kind: KindList, Hint: between(fewest, most, "items"), Item: &item}
	t.Parse = func(v Value) (Value, error) {
		if v.shape != list || len(v.list) < fewest || len(v.list) > most {
			return v, fmt.Errorf("must be a list of %s", t.Hint)
		}
		items := make([]Value, len(v.list))
		for i := range items {
			var err error
			if items[i], err = item.Parse(v.list[i]); err != nil {
				return v, In(fmt.Sprintf("[%d]", i), err)
			}
		}
		return V(items), nil
	}
	t.Encode = func(w *Writer, v Value) error {
		for i, each := range v.list {
			if err := item.Encode(w, each); err != nil {
				return In(fmt.Sprintf("[%d]", i), err)
			}
		}
		return nil
	}
	t.Decode = func(r *Reader) (Value, error) {
		var items []Value
		for left := r.Left(); left > 0; left = r.Left() {
			each, err := item.Decode(r)
			if err != nil {
				return Value{}, err
			}
			if r.Left() == left {
				return Value{}, errors.New("a list item takes no bytes")
			}
			items = append(items, each)
		}
		return V(items), nil
	}
	return s.Of(t)
}
