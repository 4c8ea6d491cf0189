package bridge

import (
	"strconv"
	"time"

	"github.com/rfid-edge/rfid-edge/buffer"
	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/publish"
)

const (
	maxBatchBytes = 64_000
	readAhead     = 256
)

// parcel is one message on its way to the broker.
type parcel struct {
	message     publish.Message
	bytes       int // of its payload
	first, last uint64
	stored      time.Time // of the first event
	lost        uint64    // that the first event reports
	replay      uint64    // the order of the replay that it is part of, or 0
	ack         publish.Ack
}

func (p *parcel) events() int { return int(p.last - p.first + 1) }

// source reads the log in order and packs it into parcels.
type source struct {
	buffer  *buffer.Buffer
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

// take returns a parcel of at most so many events and bytes, with none after
// seq last. It never waits for more, and returns false if there is none.
func (s *source) take(last uint64, events, bytes int) (p parcel, ok bool, err error) {
	if len(s.queue) < events && s.next <= last {
		left := len(s.queue)
		s.room, err = s.buffer.AppendRecords(append(s.room[:0], s.queue...), s.next, max(events, readAhead))
		if err != nil {
			return p, false, err
		}
		if s.next, s.queue = last+1, s.room; len(s.queue) > left {
			s.next = s.queue[len(s.queue)-1].Seq + 1
		}
	}
	if len(s.queue) == 0 || s.queue[0].Seq > last {
		return p, false, nil
	}
	head, r := s.queue[0], parseRecord(s.queue[0].Data)
	p = parcel{first: head.Seq, last: head.Seq, stored: head.Time, lost: head.Lost}
	if s.batched {
		s.fillBatch(&p, r, min(last, head.Seq+uint64(events)-1), bytes)
	} else {
		p.message = publish.Message{ID: r.id(), Reader: string(r.reader), Type: string(r.kind), Payload: r.json}
	}
	p.bytes, s.queue = len(p.message.Payload), s.queue[p.events():]
	return p, true, nil
}

// fillBatch stops at a hole in the log, so that a parcel is always an unbroken run.
func (s *source) fillBatch(p *parcel, first record, last uint64, bytes int) {
	guess := min(int(last-p.first+1)*(len(first.json)+8), bytes)
	payload := append(append(make([]byte, 0, guess), '['), first.json...)
	for _, stored := range s.queue[1:] {
		json := parseRecord(stored.Data).json
		if stored.Seq != p.last+1 || stored.Seq > last || len(payload)+len(json)+2 > bytes {
			break
		}
		payload, p.last = append(append(payload, ','), json...), stored.Seq
	}
	// A resend may be cut differently, so the id names both ends.
	id := first.id() + "-" + strconv.FormatUint(p.last, 10)
	p.message = publish.Message{ID: id, Reader: event.GatewayName, Type: "batch", Payload: append(payload, ']')}
}
