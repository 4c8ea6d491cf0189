package carried

import (
	"encoding/binary"
	"maps"
	"slices"

	"github.com/rfid-edge/rfid-edge/internal/notefield"
)

// Notes are kept on disk, so a kind's layout never changes. Restore skips kinds that it does not know, and bytes
// after the fields that it does. Times are Unix milliseconds.
const (
	// noteRead: EPC, the gate's time.
	noteRead = 0x11
	// notePassage: id, direction, the gate's time, our time less the gate's, 1 if the clock went back before it or else 0.
	notePassage = 0x12
	// noteGroup: the passage's id, a count, and that many claims, each an EPC and the gate's time.
	// That passage and all before it are done. In a snapshot the id is empty, and only the claims count.
	noteGroup = 0x13
	// noteEra, in snapshots only, has no fields. No more tags will come for the passages so far.
	noteEra = 0x14
)

func appendRead(b []byte, r read) []byte {
	return binary.AppendVarint(notefield.AppendString(append(b, noteRead), r.epc), r.at)
}

func appendPassage(b []byte, p passage) []byte {
	b = notefield.AppendString(notefield.AppendString(append(b, notePassage), p.id), p.direction)
	b = binary.AppendVarint(binary.AppendVarint(b, p.stamp), p.at-p.stamp)
	if p.afterJump {
		return binary.AppendVarint(b, 1)
	}
	return binary.AppendVarint(b, 0)
}

func appendGroup(b []byte, id string, claims []read) []byte {
	b = binary.AppendVarint(notefield.AppendString(append(b, noteGroup), id), int64(len(claims)))
	for _, c := range claims {
		b = binary.AppendVarint(notefield.AppendString(b, c.epc), c.at)
	}
	return b
}

// Snapshot yields notes from which Restore rebuilds the Joiner. Each is valid only during its call.
func (j *Joiner) Snapshot(yield func(note []byte)) {
	for i := range j.past {
		j.snapshot(&j.past[i], yield)
		yield([]byte{noteEra})
	}
	j.snapshot(&j.current, yield)
}

func (j *Joiner) snapshot(e *era, yield func(note []byte)) {
	for _, r := range e.reads {
		j.note = appendRead(j.note[:0], r)
		yield(j.note)
	}
	for _, p := range e.passages {
		j.note = appendPassage(j.note[:0], p)
		yield(j.note)
	}
	for _, epc := range slices.Sorted(maps.Keys(e.claims)) {
		j.note = appendGroup(j.note[:0], "", []read{{epc, e.claims[epc]}})
		yield(j.note)
	}
}

// Restore applies a note from Snapshot, Tag, Passage or a Group. It ignores one that is empty or damaged.
func (j *Joiner) Restore(note []byte) {
	if len(note) == 0 {
		return
	}
	f := notefield.Fields{Rest: note[1:]}
	switch note[0] {
	case noteRead:
		if r := (read{f.Text(), f.Number()}); !f.Damaged {
			j.addRead(r)
		}
	case notePassage:
		p := passage{id: f.Text(), direction: f.Text(), stamp: f.Number()}
		p.at, p.afterJump = p.stamp+f.Number(), f.Number() == 1
		if !f.Damaged {
			j.addPassage(p)
		}
	case noteGroup:
		id := f.Text()
		var claims []read
		for n := f.Number(); n > 0 && !f.Damaged; n-- {
			claims = append(claims, read{f.Text(), f.Number()})
		}
		if !f.Damaged {
			j.restoreGroup(id, claims)
		}
	case noteEra:
		j.endEra(len(j.current.passages))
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
