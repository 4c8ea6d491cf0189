package readers

import "slices"

// Cut runs chunks through a framer, as a session does when the line then falls quiet.
func Cut(p *Protocol, chunks [][]byte) (frames [][]byte, noise int) {
	f := framer{split: p.Split, strict: p.NoChecksum, discard: func(b []byte) { noise += len(b) }}
	for _, chunk := range chunks {
		f.feed(chunk)
		for frame := f.next(); frame != nil; frame = f.next() {
			frames = append(frames, slices.Clone(frame))
		}
	}
	for frame := range f.rest() {
		frames = append(frames, slices.Clone(frame))
	}
	return frames, noise
}

// MaxUnidentified is how many connections a port holds, besides its readers' own.
const MaxUnidentified = maxUnidentified
