package gate

import (
	"encoding/binary"
	"slices"
)

const (
	memoVersion = 1
	// memoRuns bounds the memo, which is written with every passage and alarm.
	memoRuns = 16
)

// memoHead starts a memo, big-endian. Alarm records follow, each after a byte
// with its length: the last one, which may be empty, and then the newest runs of
// twins, newest first, each with a further byte that counts them.
// This is a disk format: change it only under a new version.
type memoHead struct {
	Version uint8

	Identity   uint64
	Generation uint32
	In, Out    uint32
	At         int64

	Serial      uint32
	Based       bool
	Base, Since uint32
}

func encodeMemo(p passage, a alarms) []byte {
	memo, _ := binary.Append(nil, binary.BigEndian, memoHead{ // fails only on a type of no fixed size
		memoVersion, p.identity, p.generation, uint32(p.totals.in), uint32(p.totals.out), p.at, a.serial, a.based, a.base, a.since,
	})
	memo = append(append(memo, byte(len(a.last))), a.last...)
	for twins, runs := a.twins, 0; len(twins) > 0 && runs < memoRuns; runs++ {
		rec, count := twins[len(twins)-1], byte(0)
		for ; count < 255 && len(twins) > 0 && twins[len(twins)-1] == rec; count++ {
			twins = twins[:len(twins)-1]
		}
		memo = append(append(append(memo, byte(len(rec)+1)), rec...), count)
	}
	return memo
}

// decodeMemo takes a memo that it cannot read as none.
func decodeMemo(memo []byte) (passage, alarms) {
	var h memoHead
	n, err := binary.Decode(memo, binary.BigEndian, &h)
	if err != nil || h.Version != memoVersion {
		return passage{}, alarms{}
	}
	a := alarms{serial: h.Serial, based: h.Based, base: h.Base, since: h.Since}
	for rest, i := memo[n:], 0; len(rest) > 0 && int(rest[0]) < len(rest); i++ {
		var rec []byte
		switch rec, rest = nextTag(rest); {
		case len(rec) <= stampSize:
		case i == 0:
			a.last = string(rec)
		case len(rec) > stampSize+1:
			end := len(rec) - 1
			a.twins = append(a.twins, slices.Repeat([]string{string(rec[:end])}, int(rec[end]))...)
		}
	}
	slices.Reverse(a.twins)
	return passage{h.Identity, h.Generation, totals{int(h.In % counterSpan), int(h.Out % counterSpan)}, h.At}, a
}
