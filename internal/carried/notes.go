package carried

import (
	"encoding/binary"
	"maps"
	"slices"
)

// Notes are kept on disk, so a kind's layout never changes. Restore skips kinds that it does not know, and bytes
// after the fields that it does. Numbers are signed varints, times are Unix milliseconds, and a string is its length
// and its bytes.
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

func appendString(b []byte, s string) []byte {
	return append(binary.AppendVarint(b, int64(len(s))), s...)
}

func appendRead(b []byte, r read) []byte {
	return binary.AppendVarint(appendString(append(b, noteRead), r.epc), r.at)
}

func appendPassage(b []byte, p passage) []byte {
	b = appendString(appendString(append(b, notePassage), p.id), p.direction)
	b = binary.AppendVarint(binary.AppendVarint(b, p.stamp), p.at-p.stamp)
	if p.afterJump {
		return binary.AppendVarint(b, 1)
	}
	return binary.AppendVarint(b, 0)
}

func appendGroup(b []byte, id string, claims []read) []byte {
	b = binary.AppendVarint(appendString(append(b, noteGroup), id), int64(len(claims)))
	for _, c := range claims {
		b = binary.AppendVarint(appendString(b, c.epc), c.at)
	}
	return b
}

// fields reads a note. After any failure, damaged is set.
type fields struct {
	rest    []byte
	damaged bool
}

func (f *fields) number() int64 {
	v, n := binary.Varint(f.rest)
	if n <= 0 || v > 1<<53 || v < -1<<53 {
		f.damaged = true
		return 0
	}
	f.rest = f.rest[n:]
	return v
}

func (f *fields) text() string {
	n := f.number()
	if n < 0 || n > int64(len(f.rest)) {
		f.damaged = true
		return ""
	}
	s := string(f.rest[:n])
	f.rest = f.rest[n:]
	return s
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
	f := fields{rest: note[1:]}
	switch note[0] {
	case noteRead:
		if r := (read{f.text(), f.number()}); !f.damaged {
			j.addRead(r)
		}
	case notePassage:
		p := passage{id: f.text(), direction: f.text(), stamp: f.number()}
		p.at, p.afterJump = p.stamp+f.number(), f.number() == 1
		if !f.damaged {
			j.addPassage(p)
		}
	case noteGroup:
		id := f.text()
		var claims []read
		for n := f.number(); n > 0 && !f.damaged; n-- {
			claims = append(claims, read{f.text(), f.number()})
		}
		if !f.damaged {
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
