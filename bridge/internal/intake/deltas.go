package intake

import (
	"encoding/binary"
	"iter"

	"github.com/rfid-edge/rfid-edge/bridge/internal/record"
)

// A delta is a kind byte and a counted string. It holds one change to intake's
// state, and is stored with the event that made it. Those of unknown kinds are
// skipped. The kinds and their layouts are part of the disk format.
type deltaKind byte

const (
	identityDelta deltaKind = 'i' // identities of device records, 8 bytes each
	runsDelta     deltaKind = 'r' // runs of numbered device records; see package dedup
	linkDelta     deltaKind = 'l' // the linkKey of the reader, 8 bytes
	memoDelta     deltaKind = 'm' // the driver's own
	windowDelta   deltaKind = 'w' // the event's time in Unix ms, then window keys; 8 bytes each
	presenceDelta deltaKind = 'p' // see package presence
	presentDelta  deltaKind = 'n' // in a checkpoint: how many tags were present, 8 bytes
	carriedDelta  deltaKind = 'c' // see package carried
	trafficDelta  deltaKind = 't' // a passage's time in Unix ms, 8 bytes, then its direction
	countsDelta   deltaKind = 'k' // see package counts
)

func appendDelta(dst []byte, kind deltaKind, delta []byte) []byte {
	if len(delta) == 0 {
		return dst
	}
	return record.AppendCounted(append(dst, byte(kind)), delta)
}

// appendNumbers appends a delta of at most 15 numbers.
func appendNumbers(dst []byte, kind deltaKind, numbers ...uint64) []byte {
	dst = append(dst, byte(kind), byte(8*len(numbers)))
	for _, n := range numbers {
		dst = binary.BigEndian.AppendUint64(dst, n)
	}
	return dst
}

func eachNumber(delta []byte) iter.Seq[uint64] {
	return func(yield func(uint64) bool) {
		for len(delta) >= 8 && yield(binary.BigEndian.Uint64(delta)) {
			delta = delta[8:]
		}
	}
}

func eachDelta(r record.Record) iter.Seq2[deltaKind, []byte] {
	return func(yield func(deltaKind, []byte) bool) {
		for rest := r.Deltas; len(rest) > 0; {
			kind := deltaKind(rest[0])
			var delta []byte
			if delta, rest = record.CutCounted(rest[1:]); !yield(kind, delta) {
				return
			}
		}
	}
}
