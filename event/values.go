package event

import (
	"encoding/hex"
	"encoding/json"
	"time"
)

// Optional is a value that may be absent, for fields where zero has a meaning.
type Optional[T any] struct {
	Value T
	Set   bool
}

// Some returns a present value.
func Some[T any](v T) Optional[T] { return Optional[T]{Value: v, Set: true} }

// Or returns the value, or fallback if it is absent.
func (o Optional[T]) Or(fallback T) T {
	if o.Set {
		return o.Value
	}
	return fallback
}

// MarshalJSON writes the value, or null if it is absent.
func (o Optional[T]) MarshalJSON() ([]byte, error) {
	if !o.Set {
		return []byte("null"), nil
	}
	return json.Marshal(o.Value)
}

// UnmarshalJSON takes null as absent.
func (o *Optional[T]) UnmarshalJSON(data []byte) error {
	*o = Optional[T]{Set: string(data) != "null"}
	return json.Unmarshal(data, &o.Value)
}

// Hex is bytes that appear as upper-case hex.
type Hex []byte

func (h Hex) String() string { return string(h.appendText(nil)) }

// MarshalText writes upper-case hex.
func (h Hex) MarshalText() ([]byte, error) { return h.appendText(nil), nil }

// UnmarshalText reads hex in either case.
func (h *Hex) UnmarshalText(text []byte) (err error) {
	*h, err = hex.AppendDecode(nil, text)
	return err
}

func (h Hex) appendText(dst []byte) []byte {
	const digits = "0123456789ABCDEF"
	for _, b := range h {
		dst = append(dst, digits[b>>4], digits[b&15])
	}
	return dst
}

// Time is an instant that appears in UTC with milliseconds.
type Time struct{ time.Time }

// At wraps t.
func At(t time.Time) Time { return Time{t} }

func (t Time) String() string { return string(t.appendText(nil)) }

// MarshalJSON writes a string such as "2026-03-01T10:30:45.123Z".
func (t Time) MarshalJSON() ([]byte, error) {
	return append(t.appendText([]byte{'"'}), '"'), nil
}

func (t Time) appendText(dst []byte) []byte {
	// The standard library has a fast path for RFC 3339, but none with fixed milliseconds.
	dst = t.UTC().AppendFormat(dst, time.RFC3339)
	ms := t.Nanosecond() / 1e6
	return append(dst[:len(dst)-1], '.', byte('0'+ms/100), byte('0'+ms/10%10), byte('0'+ms%10), 'Z')
}

// Plausible reports whether t can be the time now. A box with no clock battery
// starts in 1970, or at its image's build date, until it is synchronised.
func Plausible(t time.Time) bool { return t.Year() >= 2026 && t.Year() < 2100 }
