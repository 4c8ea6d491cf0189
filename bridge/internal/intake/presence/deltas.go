package presence

import (
	"encoding/binary"
	"time"

	"github.com/rfid-edge/rfid-edge/bridge/internal/intake/fields"
)

// Deltas are kept on disk, so a kind's layout only grows at its end. Restore skips kinds that it does not know, and bytes
// after the fields that it does.
const (
	// deltaPresent: EPC, reader, zone, first seen (Unix ms), last seen (ms after first seen), reads; then the TID, if it
	// has one. An arrival that joins a lone visit of its EPC ends with that one's TID, which no event may have stored.
	deltaPresent = 0x01
	// deltaLeft: EPC; then the TID, if it has one.
	deltaLeft = 0x02
)

func appendPresent(b []byte, g *tag, s *source) []byte {
	b = fields.AppendString(append(b, deltaPresent), g.epc)
	b = fields.AppendString(b, s.reader.name)
	b = fields.AppendString(b, s.zone.name)
	b = binary.AppendVarint(b, g.firstWall)
	b = binary.AppendVarint(b, g.lastWall-g.firstWall)
	return appendTID(binary.AppendVarint(b, g.reads), g)
}

// appendArrived takes another visit of g's EPC, or nil.
func appendArrived(b []byte, g *tag, s *source, other *tag) []byte {
	if b = appendPresent(b, g, s); other != nil && other.alone() {
		return appendTID(b, other)
	}
	return b
}

func appendLeft(b []byte, g *tag) []byte {
	return appendTID(fields.AppendString(append(b, deltaLeft), g.epc), g)
}

func appendTID(b []byte, g *tag) []byte {
	if g.tid == "" {
		return b
	}
	return fields.AppendString(b, g.tid)
}

func readTID(f *fields.Reader) []byte {
	if len(f.Rest) == 0 {
		return nil
	}
	return []byte(f.Text())
}

// Snapshot yields deltas from which Restore rebuilds what is present. Each is valid only during its call.
func (t *Tracker) Snapshot(yield func(delta []byte)) {
	for _, g := range t.queue {
		t.delta = appendPresent(t.delta[:0], g, g.lastSource())
		yield(t.delta)
	}
}

// Restore applies a delta from Snapshot or from a Change. It ignores one that is empty or damaged.
// It reports whether the delta was the departure of a tag that was not present.
func (t *Tracker) Restore(delta []byte, now time.Time) (unknownLeft bool) {
	if len(delta) == 0 {
		return false
	}
	f := fields.Reader{Rest: delta[1:]}
	epc := []byte(f.Text())
	switch delta[0] {
	case deltaLeft:
		tid := readTID(&f)
		return !f.Damaged && !t.forget(epc, tid)
	case deltaPresent:
		t.restorePresent(epc, &f, now)
	}
	return false
}

// forget removes the visit with this name, or with no TID all those of the EPC. It reports whether there was one.
func (t *Tracker) forget(epc, tid []byte) (found bool) {
	for g := t.tags.find(epc, tid); g != nil; g = t.tags.find(epc, tid) {
		t.remove(g)
		if found = true; len(tid) > 0 {
			break
		}
	}
	return found
}

func (t *Tracker) restorePresent(epc []byte, f *fields.Reader, now time.Time) {
	reader, zone, first, span, reads := f.Text(), f.Text(), f.Number(), f.Number(), f.Number()
	tid, otherTID := readTID(f), readTID(f)
	if f.Damaged || reads < 0 {
		return
	}
	if other := t.tags.find(epc, otherTID); other != nil {
		other.adopt(otherTID)
	}
	if t.forget(epc, tid); t.Len() >= t.maxTags {
		return
	}
	ms, s := t.advance(now), t.source(reader, zone, unknownAntenna)
	g := &tag{
		name: name{string(epc), string(tid)}, zone: s.zone, heard: []antennaStats{{source: s, last: ms}},
		first: never, last: never, firstWall: first, lastWall: first + span,
		received: ms, earlier: never, reads: reads, placed: true, restored: true, unsure: reads == 1,
	}
	// Only the wall clock spans a restart. If it has gone back, nothing can be called older than the delta.
	if wall := now.UnixMilli(); wall >= g.lastWall {
		g.first, g.last = ms-(wall-g.firstWall), ms-(wall-g.lastWall)
	}
	t.add(g)
}
