package readers

import "iter"

// framer cuts a byte stream into frames. It holds at most one unfinished frame
// and one chunk.
type framer struct {
	split   func([]byte) int
	discard func(noise []byte)
	strict  bool // see [Protocol.NoChecksum]
	buf     []byte
	start   int
}

func (f *framer) feed(chunk []byte) {
	f.buf = append(append(f.buf[:0], f.pending()...), chunk...)
	f.start = 0
}

func (f *framer) pending() []byte { return f.buf[f.start:] }

// next returns the next frame, valid until feed, or nil. After a bad checksum
// it moves on by one byte, since a good frame may start inside a bad one.
func (f *framer) next() []byte {
	data := f.pending()
	at, n := 0, NeedMore
	for ; at < len(data); at++ {
		if n = f.split(data[at:]); n != NoFrame {
			break
		}
		if f.strict {
			at = len(data)
			break
		}
	}
	f.skip(at)
	if n <= 0 {
		return nil
	}
	f.start += n
	return data[at : at+n : at+n]
}

// unstick gets past noise that looks like the start of a long frame, if a
// whole frame waits behind it. A frame that is only slow to arrive is kept.
func (f *framer) unstick() bool {
	data := f.pending()
	for at := 1; at < len(data) && !f.strict; at++ {
		if f.split(data[at:]) > 0 {
			f.skip(at)
			return true
		}
	}
	return false
}

// rest yields every frame that is left, when no more bytes will come.
func (f *framer) rest() iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for more := true; more; more = f.unstick() {
			for frame := f.next(); frame != nil; frame = f.next() {
				if !yield(frame) {
					return
				}
			}
		}
		f.skip(len(f.pending()))
	}
}

func (f *framer) skip(n int) {
	if n > 0 {
		f.discard(f.pending()[:n])
		f.start += n
	}
}
