// Package notefield has the fields of which presence and carried make their notes.
// They are part of the disk format: a number is a signed varint, and a string
// is its length and its bytes.
package notefield

import "encoding/binary"

// AppendString appends a string.
func AppendString(b []byte, s string) []byte {
	return append(binary.AppendVarint(b, int64(len(s))), s...)
}

// Fields reads a note. After any failure, Damaged is set.
type Fields struct {
	Rest    []byte
	Damaged bool
}

// Number reads a number that is small enough to add to another.
func (f *Fields) Number() int64 {
	v, n := binary.Varint(f.Rest)
	if n <= 0 || v > 1<<53 || v < -1<<53 {
		f.Damaged = true
		return 0
	}
	f.Rest = f.Rest[n:]
	return v
}

// Text reads a string.
func (f *Fields) Text() string {
	n := f.Number()
	if n < 0 || n > int64(len(f.Rest)) {
		f.Damaged = true
		return ""
	}
	s := string(f.Rest[:n])
	f.Rest = f.Rest[n:]
	return s
}
