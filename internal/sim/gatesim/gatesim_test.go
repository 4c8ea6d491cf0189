package gatesim

import (
	"bytes"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim"
)

// ask sends a command a byte at a time, and returns the reply.
func ask(d *Device, command byte, data ...byte) []byte {
	var out bytes.Buffer
	d.Connect(&out)
	for _, b := range seal(append([]byte{byte(5 + len(data)), 0, command}, data...)) {
		d.Receive([]byte{b})
	}
	return out.Bytes()
}

func TestTheCRCIsTheManuals(t *testing.T) {
	t.Parallel()
	if got := event.Hex(seal([]byte{5, 0, 'C'})).String(); got != "0500431170" {
		t.Errorf("got %s", got)
	}
}

func TestAnAckDeletesTheRecordSentLast(t *testing.T) {
	t.Parallel()
	d := New(Options{})
	var deleted []Record
	d.OnAck(func(r Record) { deleted = append(deleted, r) })
	d.Walk(event.Out, sim.NewTag([]byte{1, 2}))
	first := ask(d, 'C')
	if first[2] != person || !bytes.Equal(first, ask(d, 'C')) {
		t.Fatalf("the person should come first, and again until acknowledged: %X", first)
	}
	ask(d, 'A')
	ask(d, 'C')
	d.Walk(event.In)
	ask(d, 'A')
	ask(d, 'A')
	if len(deleted) != 2 || deleted[0].TotalOut != 1 || deleted[1].Type != event.Tag || d.Queued() != 1 || d.Stats().SpareAcks != 1 {
		t.Errorf("deleted %+v, %+v", deleted, d.Stats())
	}
}

func TestStateRules(t *testing.T) {
	t.Parallel()
	d := New(Options{Capacity: 1})
	d.Walk(event.In)
	d.Walk(event.In)
	if ask(d, 'L')[2] != wrongMode || ask(d, '?')[2] != unknown || ask(d, 'K', 1, 0xFF)[2] != failed || d.Stats().Overflowed != 1 {
		t.Errorf("%+v", d.Stats())
	}
	d.DisableAcks()
	if ask(d, 'C'); d.Queued() != 0 {
		t.Error("with acks off, a poll deletes its record")
	}
}

func TestLingeringTagsAreReadInFullFramesAndFiltered(t *testing.T) {
	t.Parallel()
	field := &sim.Field{}
	for i := range 20 {
		field.Put(sim.NewTag(append(make([]byte, 11), byte(i))), 1, -50)
	}
	d := New(Options{Field: field})
	ask(d, 'F', 0, 0, 200, 1, 0, 1, 1)
	d.Tick(time.Now())
	d.Tick(time.Now().Add(time.Second))
	if frame := ask(d, 'C'); d.Queued() != 2 || frame[9] != 18 {
		t.Errorf("%d records, the first with %d tags", d.Queued(), frame[9])
	}
}
