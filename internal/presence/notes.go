package presence

import (
	"encoding/binary"
	"time"

	"github.com/rfid-edge/rfid-edge/internal/notefield"
)

// Notes are kept on disk, so a kind's layout never changes. Restore skips kinds that it does not know, and bytes
// after the fields that it does.
const (
	// notePresent: EPC, reader, zone, first seen (Unix ms), last seen (ms after first seen), reads.
	notePresent = 0x01
	// noteLeft: EPC.
	noteLeft = 0x02
)

func appendPresent(b []byte, g *tag, s *source) []byte {
	b = notefield.AppendString(append(b, notePresent), g.epc)
	b = notefield.AppendString(b, s.reader.name)
	b = notefield.AppendString(b, s.zone.name)
	b = binary.AppendVarint(b, g.firstWall)
	b = binary.AppendVarint(b, g.lastWall-g.firstWall)
	return binary.AppendVarint(b, g.reads)
}

func appendLeft(b []byte, g *tag) []byte { return notefield.AppendString(append(b, noteLeft), g.epc) }

// Snapshot yields notes from which Restore rebuilds what is present. Each is valid only during its call.
func (t *Tracker) Snapshot(yield func(note []byte)) {
	for _, g := range t.queue {
		t.note = appendPresent(t.note[:0], g, g.lastSource())
		yield(t.note)
	}
}

// Restore applies a note from Snapshot or from a Change. It ignores one that is empty or damaged.
func (t *Tracker) Restore(note []byte, now time.Time) {
	if len(note) == 0 {
		return
	}
	f := notefield.Fields{Rest: note[1:]}
	epc := f.Text()
	switch note[0] {
	case noteLeft:
		if g := t.tags[epc]; g != nil && !f.Damaged {
			t.remove(g)
		}
	case notePresent:
		reader, zone, first, span, reads := f.Text(), f.Text(), f.Number(), f.Number(), f.Number()
		if f.Damaged || reads < 0 {
			return
		}
		if g := t.tags[epc]; g != nil {
			t.remove(g)
		}
		if len(t.tags) >= t.maxTags {
			return
		}
		ms, s := t.advance(now), t.source(reader, zone, unknownAntenna)
		g := &tag{
			epc: epc, zone: s.zone, heard: []hearing{{source: s, last: ms}},
			first: never, last: never, firstWall: first, lastWall: first + span,
			received: ms, earlier: never, reads: reads, placed: true, restored: true, unsure: reads == 1,
		}
		// Only the wall clock spans a restart. If it has gone back, nothing can be called older than the note.
		if wall := now.UnixMilli(); wall >= g.lastWall {
			g.first, g.last = ms-(wall-g.firstWall), ms-(wall-g.lastWall)
		}
		t.add(g)
	}
}
