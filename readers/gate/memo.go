package gate

import "encoding/binary"

const (
	memoVersion = 1
	// memoTwins bounds the memo, which is written with every passage and alarm.
	memoTwins = 16
)

// memoHead starts a memo, big-endian. Alarm records follow, each after a byte
// with its length: the last one, which may be empty, and then the twins.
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
	for _, rec := range append([]string{a.last}, a.twins[max(len(a.twins)-memoTwins, 0):]...) {
		memo = append(append(memo, byte(len(rec))), rec...)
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
		default:
			a.twins = append(a.twins, string(rec))
		}
	}
	return passage{h.Identity, h.Generation, totals{int(h.In % counterSpan), int(h.Out % counterSpan)}, h.At}, a
}
