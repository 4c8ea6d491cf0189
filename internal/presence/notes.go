package presence

import (
	"encoding/binary"
	"time"
)

// Notes are kept on disk, so a kind's layout never changes. Restore skips kinds that it does not know, and bytes
// after the fields that it does. Numbers are signed varints, and a string is its length and its bytes.
const (
	// notePresent: EPC, reader, zone, first seen (Unix ms), last seen (ms after first seen), reads.
	notePresent = 0x01
	// noteLeft: EPC.
	noteLeft = 0x02
)

func appendString(b []byte, s string) []byte {
	return append(binary.AppendVarint(b, int64(len(s))), s...)
}

func appendPresent(b []byte, g *tag, s *source) []byte {
	b = appendString(append(b, notePresent), g.epc)
	b = appendString(b, s.reader.name)
	b = appendString(b, s.zone.name)
	b = binary.AppendVarint(b, g.firstWall)
	b = binary.AppendVarint(b, g.lastWall-g.firstWall)
	return binary.AppendVarint(b, g.reads)
}

func appendLeft(b []byte, g *tag) []byte { return appendString(append(b, noteLeft), g.epc) }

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
	f := fields{rest: note[1:]}
	epc := f.text()
	switch note[0] {
	case noteLeft:
		if g := t.tags[epc]; g != nil && !f.damaged {
			t.remove(g)
		}
	case notePresent:
		reader, zone, first, span, reads := f.text(), f.text(), f.number(), f.number(), f.number()
		if f.damaged || reads < 0 {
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
