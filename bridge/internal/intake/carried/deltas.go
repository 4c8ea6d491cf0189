package carried

import (
	"encoding/binary"
	"maps"
	"slices"

	"github.com/rfid-edge/rfid-edge/bridge/internal/intake/fields"
)

// Deltas are kept on disk, so a kind's layout never changes. Restore skips kinds that it does not know, and bytes
// after the fields that it does. Times are Unix milliseconds.
const (
	// deltaRead: EPC, the gate's time.
	deltaRead = 0x11
	// deltaPassage: id, direction, the gate's time, our time less the gate's, 1 if the clock went back before it or else 0.
	deltaPassage = 0x12
	// deltaGroup: the passage's id, a count, and that many claims, each an EPC and the gate's time.
	// That passage and all before it are done. In a snapshot the id is empty, and only the claims count.
	deltaGroup = 0x13
	// deltaEpoch, in snapshots only, has no fields. No more tags will come for the passages so far.
	deltaEpoch = 0x14
)

func appendRead(b []byte, r read) []byte {
	return binary.AppendVarint(fields.AppendString(append(b, deltaRead), r.epc), r.at)
}

func appendPassage(b []byte, p passage) []byte {
	b = fields.AppendString(fields.AppendString(append(b, deltaPassage), p.id), p.direction)
	b = binary.AppendVarint(binary.AppendVarint(b, p.stamp), p.at-p.stamp)
	if p.afterJump {
		return binary.AppendVarint(b, 1)
	}
	return binary.AppendVarint(b, 0)
}

func appendGroup(b []byte, id string, claims []read) []byte {
	b = binary.AppendVarint(fields.AppendString(append(b, deltaGroup), id), int64(len(claims)))
	for _, c := range claims {
		b = binary.AppendVarint(fields.AppendString(b, c.epc), c.at)
	}
	return b
}

// Snapshot yields deltas from which Restore rebuilds the Joiner. Each is valid only during its call.
func (j *Joiner) Snapshot(yield func(delta []byte)) {
	for i := range j.past {
		j.snapshot(&j.past[i], yield)
		yield([]byte{deltaEpoch})
	}
	j.snapshot(&j.current, yield)
}

func (j *Joiner) snapshot(e *epoch, yield func(delta []byte)) {
	for _, r := range e.reads {
		j.delta = appendRead(j.delta[:0], r)
		yield(j.delta)
	}
	for _, p := range e.passages {
		j.delta = appendPassage(j.delta[:0], p)
		yield(j.delta)
	}
	for _, epc := range slices.Sorted(maps.Keys(e.claims)) {
		j.delta = appendGroup(j.delta[:0], "", []read{{epc, e.claims[epc]}})
		yield(j.delta)
	}
}

// Restore applies a delta from Snapshot, Tag, Passage or a Group. It ignores one that is empty or damaged.
func (j *Joiner) Restore(delta []byte) {
	if len(delta) == 0 {
		return
	}
	f := fields.Reader{Rest: delta[1:]}
	switch delta[0] {
	case deltaRead:
		if r := (read{f.Text(), f.Number()}); !f.Damaged {
			j.addRead(r)
		}
	case deltaPassage:
		p := passage{id: f.Text(), direction: f.Text(), stamp: f.Number()}
		p.at, p.afterJump = p.stamp+f.Number(), f.Number() == 1
		if !f.Damaged {
			j.addPassage(p)
		}
	case deltaGroup:
		id := f.Text()
		var claims []read
		for n := f.Number(); n > 0 && !f.Damaged; n-- {
			claims = append(claims, read{f.Text(), f.Number()})
		}
		if !f.Damaged {
			j.restoreGroup(id, claims)
		}
	case deltaEpoch:
		j.endEpoch(len(j.current.passages))
	}
}

func (j *Joiner) restoreGroup(id string, claims []read) {
	if id == "" {
		j.current.claim(claims)
		return
	}
	for n := range len(j.past) + 1 {
		e := &j.current
		if n < len(j.past) {
			e = &j.past[n]
		}
		if i := slices.IndexFunc(e.passages, func(p passage) bool { return p.id == id }); i >= 0 {
			j.finish(e, i, claims)
			j.past = slices.Delete(j.past, 0, n)
			return
		}
	}
}
