// Package fields has the fields of which presence and carried make their deltas.
// They are part of the disk format: a number is a signed varint, and a string
// is its length and its bytes.
package fields

import "encoding/binary"

// AppendString appends a string.
func AppendString(b []byte, s string) []byte {
	return append(binary.AppendVarint(b, int64(len(s))), s...)
}

// Reader reads a delta. After any failure, Damaged is set.
type Reader struct {
	Rest    []byte
	Damaged bool
}

// Number reads a number that is small enough to add to another.
func (f *Reader) Number() int64 {
	v, n := binary.Varint(f.Rest)
	if n <= 0 || v > 1<<53 || v < -1<<53 {
		f.Damaged = true
		return 0
	}
	f.Rest = f.Rest[n:]
	return v
}

// Text reads a string.
func (f *Reader) Text() string {
	n := f.Number()
	if n < 0 || n > int64(len(f.Rest)) {
		f.Damaged = true
		return ""
	}
	s := string(f.Rest[:n])
	f.Rest = f.Rest[n:]
	return s
}
