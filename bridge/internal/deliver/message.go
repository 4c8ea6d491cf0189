package deliver

import (
	"errors"
	"fmt"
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
	tooOld               // not sent at all: it only takes the cursor past its events
	rejected             // was in order, and the broker can never take it
)

// message is one event, or one batch, on its way to the broker.
type message struct {
	publish.Message
	kind         kind
	bytes        int // of its payload
	first, last  uint64
	lost         uint64    // that the first event reports
	since, until time.Time // when the first and the last were stored
	replay       uint64    // the order of the replay that it is part of
	sent         time.Time
	ack          publish.Ack
}

func (m *message) events() int { return int(m.last - m.first + 1) }

// source reads the log in order and packs it into messages.
type source struct {
	cursor  Cursor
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
	case s.expired(r):
		m.kind = tooOld
		for _, stored := range s.queue[1:] {
			if stored.Seq != m.last+1 || stored.Seq > last || !s.expired(record.Parse(stored.Data)) {
				break
			}
			m.last = stored.Seq
		}
	case s.batched:
		s.fillBatch(&m, r, min(last, head.Seq+uint64(events)-1), bytes)
	default:
		m.Message = publish.Message{ID: r.ID(), Reader: string(r.Reader), Type: string(r.Type), Payload: r.JSON}
	}
	m.bytes, m.until, s.queue = len(m.Payload), s.queue[m.events()-1].Time, s.queue[m.events():]
	return m, true, nil
}

// fillBatch stops at a hole in the log, so that a message is always an unbroken run.
func (s *source) fillBatch(m *message, first record.Record, last uint64, bytes int) {
	guess := min(int(last-m.first+1)*(len(first.JSON)+8), bytes)
	payload := append(append(make([]byte, 0, guess), '['), first.JSON...)
	end := first
	for _, stored := range s.queue[1:] {
		r := record.Parse(stored.Data)
		if stored.Seq != m.last+1 || stored.Seq > last || len(payload)+len(r.JSON)+2 > bytes || s.expired(r) {
			break
		}
		payload, m.last, end = append(append(payload, ','), r.JSON...), stored.Seq, r
	}
	// A resend may be cut differently, so the id names both ends. Clones of one
	// folder share the events from before, so it also names the last one's series if that is another.
	id := first.ID()
	id += "-" + strings.TrimPrefix(end.ID(), strings.TrimSuffix(id, strconv.FormatUint(m.first, 10)))
	m.Message = publish.Message{ID: id, Reader: event.GatewayName, Type: "batch", Payload: append(payload, ']')}
}
