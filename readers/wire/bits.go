package wire

import "errors"

// errShort means that a message ended inside a field.
var errShort = errors.New("the data ends early")

// Writer builds a message, highest bit first.
type Writer struct {
	data  []byte
	spare int    // unused low bits of the last byte
	scope Object // the object whose fields are being written
}

// Bits appends the low n bits of v.
func (w *Writer) Bits(v uint64, n int) {
	for n--; n >= 0; n-- {
		if w.spare == 0 {
			w.data, w.spare = append(w.data, 0), 8
		}
		w.spare--
		w.data[len(w.data)-1] |= byte(v>>n&1) << w.spare
	}
}

// Bytes appends whole bytes.
func (w *Writer) Bytes(b []byte) { w.data, w.spare = append(w.data, b...), 0 }

// Reader takes a message apart, highest bit first.
type Reader struct {
	data  []byte
	used  int    // bits already taken from data[0]
	scope Object // the fields decoded so far in the current object
}

// Left returns how many bytes have not been read to their end.
func (r *Reader) Left() int { return len(r.data) }

// Bits reads n bits.
func (r *Reader) Bits(n int) (uint64, error) {
	if n > 8*len(r.data)-r.used {
		return 0, errShort
	}
	var v uint64
	for range n {
		v = v<<1 | uint64(r.data[0]>>(7-r.used)&1)
		if r.used++; r.used == 8 {
			r.data, r.used = r.data[1:], 0
		}
	}
	return v, nil
}

// Bytes reads n whole bytes.
func (r *Reader) Bytes(n int) ([]byte, error) {
	if n < 0 || n > len(r.data) {
		return nil, errShort
	}
	b := r.data[:n]
	r.data, r.used = r.data[n:], 0
	return b, nil
}
