package deliver

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/rfid-edge/rfid-edge/bridge/internal/record"
	"github.com/rfid-edge/rfid-edge/buffer"
	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/publish"
)

const readAhead = 256

// errBuffer ends a connection for no fault of the broker.
var errBuffer = errors.New("read the buffer")

// kind is why a message is sent, and so what its ack moves.
type kind uint8

const (
	inOrder  kind = iota // the next after the cursor
	replayed             // delivered before
	ahead                // urgent, and sent again in its place
	tooOld               // not sent, and counted as lost
	rejected             // was in order, and the broker can never take it
)

// message is one event, or one batch, on its way to the broker. With no events
// it is not sent, and only takes the cursor past those that are left out.
type message struct {
	publish.Message
	kind         kind
	events       int
	bytes        int // of its payload
	first, last  uint64
	lost         uint64    // that the first event reports
	since, until time.Time // when the first and the last were stored
	replay       uint64    // the order of the replay that it is part of
	sent         time.Time
	ack          publish.Ack
}

// Filter chooses an uplink's events. An empty list stands for all, and a gap always passes.
type Filter struct {
	Types   []event.Type
	Readers []string
}

func (f Filter) passes(r record.Record) bool {
	return (len(f.Types) == 0 || slices.Contains(f.Types, event.Type(r.Type))) &&
		(len(f.Readers) == 0 || slices.Contains(f.Readers, string(r.Reader))) || string(r.Type) == string(event.Gap)
}

// source reads the log in order and packs it into messages.
type source struct {
	cursor  Cursor
	filter  Filter
	batched bool          // events go out as arrays
	maxAge  time.Duration // 0 for no limit
	next    uint64        // the first seq not yet read
	queue   []buffer.Record
	room    []buffer.Record // that queue lies in
}

// at returns the first seq that has not been taken.
func (s *source) at() uint64 {
	if len(s.queue) > 0 {
		return s.queue[0].Seq
	}
	return s.next
}

// has reports whether events up to seq last may be left.
func (s *source) has(last uint64) bool { return s.at() <= last }

// fill reads on until the queue has so many events, and reports whether it has any up to seq last.
func (s *source) fill(last uint64, events int) (_ bool, err error) {
	if left := len(s.queue); left < events && s.next <= last {
		s.room, err = s.cursor.Read(append(s.room[:0], s.queue...), s.next, max(events, readAhead))
		if err != nil {
			return false, fmt.Errorf("%w: %w", errBuffer, err)
		}
		if s.next, s.queue = last+1, s.room; len(s.queue) > left {
			s.next = s.queue[len(s.queue)-1].Seq + 1
		}
	}
	return len(s.queue) > 0 && s.queue[0].Seq <= last, nil
}

// expired goes by the event's own time, as a read may have waited in its device. A gap is never too old.
func (s *source) expired(r record.Record) bool {
	return s.maxAge > 0 && string(r.Type) != string(event.Gap) && time.Since(r.Time()) > s.maxAge
}

// take returns a message of at most so many events and bytes, with none after
// seq last. It never waits for more, and returns false if there is none.
func (s *source) take(last uint64, events, bytes int) (m message, ok bool, err error) {
	if ok, err = s.fill(last, events); !ok {
		return m, false, err
	}
	head, r := s.queue[0], record.Parse(s.queue[0].Data)
	m = message{first: head.Seq, last: head.Seq, lost: head.Lost, since: head.Time}
	switch {
	case !s.filter.passes(r):
		s.extend(&m, last, func(r record.Record) bool { return !s.filter.passes(r) })
	case s.expired(r):
		m.kind = tooOld
		s.extend(&m, last, func(r record.Record) bool { return s.filter.passes(r) && s.expired(r) })
	case s.batched:
		s.fillBatch(&m, r, last, events, bytes)
	default:
		m.events, m.Message = 1, publish.Message{ID: r.ID(), Reader: string(r.Reader), Type: string(r.Type), Payload: r.JSON}
	}
	n := m.last - m.first + 1
	m.bytes, m.until, s.queue = len(m.Payload), s.queue[n-1].Time, s.queue[n:]
	return m, true, nil
}

// extend stops at a hole in the log, so that a message always stands for an unbroken run.
func (s *source) extend(m *message, last uint64, belongs func(record.Record) bool) {
	for _, stored := range s.queue[1:] {
		if stored.Seq != m.last+1 || stored.Seq > last || !belongs(record.Parse(stored.Data)) {
			return
		}
		m.last = stored.Seq
	}
}

func (s *source) fillBatch(m *message, first record.Record, last uint64, events, bytes int) {
	guess := min(min(events, len(s.queue))*(len(first.JSON)+8), bytes)
	payload := append(append(make([]byte, 0, guess), '['), first.JSON...)
	end, endSeq := first, m.first
	m.events = 1
	s.extend(m, last, func(r record.Record) bool {
		if !s.filter.passes(r) {
			return m.events < events
		}
		if m.events == events || len(payload)+len(r.JSON)+2 > bytes || s.expired(r) {
			return false
		}
		payload, end, endSeq = append(append(payload, ','), r.JSON...), r, m.last+1
		m.events++
		return true
	})
	// A resend may be cut differently, so the id names both ends. Clones of one
	// folder share the events from before, so it also names the last one's series if that is another.
	id := first.ID()
	id += "-" + strings.TrimPrefix(end.ID(), strings.TrimSuffix(id, strconv.FormatUint(m.first, 10)))
	m.last, m.Message = endSeq, publish.Message{ID: id, Reader: event.GatewayName, Type: "batch", Payload: append(payload, ']')}
}
