package presence

import (
	"encoding/binary"
	"time"

	"github.com/rfid-edge/rfid-edge/bridge/internal/intake/fields"
)

// Deltas are kept on disk, so a kind's layout never changes. Restore skips kinds that it does not know, and bytes
// after the fields that it does.
const (
	// deltaPresent: EPC, reader, zone, first seen (Unix ms), last seen (ms after first seen), reads.
	deltaPresent = 0x01
	// deltaLeft: EPC.
	deltaLeft = 0x02
)

func appendPresent(b []byte, g *tag, s *source) []byte {
	b = fields.AppendString(append(b, deltaPresent), g.epc)
	b = fields.AppendString(b, s.reader.name)
	b = fields.AppendString(b, s.zone.name)
	b = binary.AppendVarint(b, g.firstWall)
	b = binary.AppendVarint(b, g.lastWall-g.firstWall)
	return binary.AppendVarint(b, g.reads)
}

func appendLeft(b []byte, g *tag) []byte { return fields.AppendString(append(b, deltaLeft), g.epc) }

// Snapshot yields deltas from which Restore rebuilds what is present. Each is valid only during its call.
func (t *Tracker) Snapshot(yield func(delta []byte)) {
	for _, g := range t.queue {
		t.delta = appendPresent(t.delta[:0], g, g.lastSource())
		yield(t.delta)
	}
}

// Restore applies a delta from Snapshot or from a Change. It ignores one that is empty or damaged.
func (t *Tracker) Restore(delta []byte, now time.Time) {
	if len(delta) == 0 {
		return
	}
	f := fields.Reader{Rest: delta[1:]}
	epc := f.Text()
	switch delta[0] {
	case deltaLeft:
		if g := t.tags[epc]; g != nil && !f.Damaged {
			t.remove(g)
		}
	case deltaPresent:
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
			epc: epc, zone: s.zone, heard: []antennaStats{{source: s, last: ms}},
			first: never, last: never, firstWall: first, lastWall: first + span,
			received: ms, earlier: never, reads: reads, placed: true, restored: true, unsure: reads == 1,
		}
		// Only the wall clock spans a restart. If it has gone back, nothing can be called older than the delta.
		if wall := now.UnixMilli(); wall >= g.lastWall {
			g.first, g.last = ms-(wall-g.firstWall), ms-(wall-g.lastWall)
		}
		t.add(g)
	}
}
