package bridge

import (
	"bytes"
	"encoding/binary"
	"iter"
)

// A record in the buffer is three counted strings and then the event:
//
//	reader  type  notes  JSON
//
// The JSON is stored as it is published, so a resend is the same byte for byte
// whatever has changed since. A checkpoint's records have only a reader and
// notes. Counts are uvarints. This layout is part of the disk format.
type record struct {
	reader, kind, notes, json []byte
}

// A note is a kind byte and a counted string. It holds what an event taught
// deduplication, and so reaches the disk in the event's own transaction. Notes
// of unknown kinds are skipped.
type noteKind byte

const (
	identityNote noteKind = 'i' // identities of device records, 8 bytes each
	memoNote     noteKind = 'm' // the driver's own
	windowNote   noteKind = 'w' // the event's time in Unix ms, then window keys; 8 bytes each
	presenceNote noteKind = 'p' // see package presence
	carriedNote  noteKind = 'c' // see package carried
	trafficNote  noteKind = 't' // a passage's time in Unix ms, 8 bytes, then its direction
)

func appendCounted[T string | []byte](dst []byte, s T) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(s))), s...)
}

func cutCounted(b []byte) (s, rest []byte) {
	size, n := binary.Uvarint(b)
	if n <= 0 || size > uint64(len(b)-n) {
		return nil, nil
	}
	return b[n : n+int(size)], b[n+int(size):]
}

func appendRecordStart(dst []byte, reader, kind string, notes []byte) []byte {
	return appendCounted(appendCounted(appendCounted(dst, reader), kind), notes)
}

func parseRecord(data []byte) (r record) {
	r.reader, data = cutCounted(data)
	r.kind, data = cutCounted(data)
	r.notes, r.json = cutCounted(data)
	return r
}

// id returns the event's id, which is its first member and needs no escapes.
func (r record) id() string {
	id, _, _ := bytes.Cut(bytes.TrimPrefix(r.json, []byte(`{"id":"`)), []byte{'"'})
	return string(id)
}

func appendNote(dst []byte, kind noteKind, note []byte) []byte {
	if len(note) == 0 {
		return dst
	}
	return appendCounted(append(dst, byte(kind)), note)
}

// appendNumbers appends a note of at most 15 numbers.
func appendNumbers(dst []byte, kind noteKind, numbers ...uint64) []byte {
	dst = append(dst, byte(kind), byte(8*len(numbers)))
	for _, n := range numbers {
		dst = binary.BigEndian.AppendUint64(dst, n)
	}
	return dst
}

func eachNumber(note []byte) iter.Seq[uint64] {
	return func(yield func(uint64) bool) {
		for len(note) >= 8 && yield(binary.BigEndian.Uint64(note)) {
			note = note[8:]
		}
	}
}

func (r record) eachNote() iter.Seq2[noteKind, []byte] {
	return func(yield func(noteKind, []byte) bool) {
		for rest := r.notes; len(rest) > 0; {
			kind := noteKind(rest[0])
			var note []byte
			if note, rest = cutCounted(rest[1:]); !yield(kind, note) {
				return
			}
		}
	}
}
