// Package record is the layout of an event in the buffer, which the store
// writes, intake restores its state from, and deliver publishes. It is part of
// the disk format.
//
// A record is three counted strings and then the event:
//
//	reader  type  deltas  JSON
//
// The JSON is stored as it is published, so a resend is the same byte for byte
// whatever has changed since. The deltas are what the event changed in intake's
// state, which so reaches the disk in the event's own transaction. A
// checkpoint's records have only a reader and deltas. Counts are uvarints.
package record

import (
	"bytes"
	"encoding/binary"
	"time"
)

// Record is the parts of a stored record.
type Record struct {
	Reader, Type, Deltas, JSON []byte
}

// Parse returns parts that point into data.
func Parse(data []byte) (r Record) {
	r.Reader, data = CutCounted(data)
	r.Type, data = CutCounted(data)
	r.Deltas, r.JSON = CutCounted(data)
	return r
}

// AppendStart appends all of a record but its JSON.
func AppendStart(dst []byte, reader, eventType string, deltas []byte) []byte {
	return AppendCounted(AppendCounted(AppendCounted(dst, reader), eventType), deltas)
}

// ID returns the event's id, which is its first member and needs no escapes.
func (r Record) ID() string {
	id, _, _ := bytes.Cut(bytes.TrimPrefix(r.JSON, []byte(`{"id":"`)), []byte{'"'})
	return string(id)
}

// Time returns the event's time, which is the first of its members to hold one.
func (r Record) Time() (t time.Time) {
	_, rest, _ := bytes.Cut(r.JSON, []byte(`"time":"`))
	text, _, _ := bytes.Cut(rest, []byte{'"'})
	_ = t.UnmarshalText(text) // the store wrote it
	return t
}

// AppendCounted appends a string after its length.
func AppendCounted[T string | []byte](dst []byte, s T) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(s))), s...)
}

// CutCounted takes a counted string off the front. Both results are nil if there is none.
func CutCounted(b []byte) (s, rest []byte) {
	size, n := binary.Uvarint(b)
	if n <= 0 || size > uint64(len(b)-n) {
		return nil, nil
	}
	return b[n : n+int(size)], b[n+int(size):]
}
