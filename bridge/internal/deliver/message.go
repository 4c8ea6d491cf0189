package deliver

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/rfid-edge/rfid-edge/bridge/internal/record"
	"github.com/rfid-edge/rfid-edge/buffer"
	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/publish"
)

const readAhead = 256

// errBuffer ends a connection for no fault of the broker.
var errBuffer = errors.New("read the buffer")

// message is one event, or one batch, on its way to the broker.
type message struct {
	publish.Message
	bytes       int // of its payload
	first, last uint64
	head        buffer.Record // the first event, without its data
	replay      uint64        // the order of the replay that it is part of, or 0
	ack         publish.Ack
}

func (p *message) events() int { return int(p.last - p.first + 1) }

// source reads the log in order and packs it into messages.
type source struct {
	cursor  Cursor
	batched bool   // events go out as arrays
	next    uint64 // the first seq not yet read
	queue   []buffer.Record
	room    []buffer.Record // that queue lies in
}

// has reports whether events up to seq last may be left.
func (s *source) has(last uint64) bool {
	if len(s.queue) > 0 {
		return s.queue[0].Seq <= last
	}
	return s.next <= last
}

// take returns a message of at most so many events and bytes, with none after
// seq last. It never waits for more, and returns false if there is none.
func (s *source) take(last uint64, events, bytes int) (p message, ok bool, err error) {
	if len(s.queue) < events && s.next <= last {
		left := len(s.queue)
		s.room, err = s.cursor.Read(append(s.room[:0], s.queue...), s.next, max(events, readAhead))
		if err != nil {
			return p, false, fmt.Errorf("%w: %w", errBuffer, err)
		}
		if s.next, s.queue = last+1, s.room; len(s.queue) > left {
			s.next = s.queue[len(s.queue)-1].Seq + 1
		}
	}
	if len(s.queue) == 0 || s.queue[0].Seq > last {
		return p, false, nil
	}
	head, r := s.queue[0], record.Parse(s.queue[0].Data)
	p = message{first: head.Seq, last: head.Seq, head: buffer.Record{Seq: head.Seq, Time: head.Time, Lost: head.Lost}}
	if s.batched {
		s.fillBatch(&p, r, min(last, head.Seq+uint64(events)-1), bytes)
	} else {
		p.Message = publish.Message{ID: r.ID(), Reader: string(r.Reader), Type: string(r.Type), Payload: r.JSON}
	}
	p.bytes, s.queue = len(p.Payload), s.queue[p.events():]
	return p, true, nil
}

// fillBatch stops at a hole in the log, so that a message is always an unbroken run.
func (s *source) fillBatch(p *message, first record.Record, last uint64, bytes int) {
	guess := min(int(last-p.first+1)*(len(first.JSON)+8), bytes)
	payload := append(append(make([]byte, 0, guess), '['), first.JSON...)
	end := first
	for _, stored := range s.queue[1:] {
		r := record.Parse(stored.Data)
		if stored.Seq != p.last+1 || stored.Seq > last || len(payload)+len(r.JSON)+2 > bytes {
			break
		}
		payload, p.last, end = append(append(payload, ','), r.JSON...), stored.Seq, r
	}
	// A resend may be cut differently, so the id names both ends. Clones of one
	// folder share the events from before, so it also names the last one's series if that is another.
	id := first.ID()
	id += "-" + strings.TrimPrefix(end.ID(), strings.TrimSuffix(id, strconv.FormatUint(p.first, 10)))
	p.Message = publish.Message{ID: id, Reader: event.GatewayName, Type: "batch", Payload: append(payload, ']')}
}
