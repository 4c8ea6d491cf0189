package readers

import (
	"cmp"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/inspect"
)

const (
	// settleTimeout is well above a commit on a slow card.
	settleTimeout = 3 * time.Second
	// maxAckBytes bounds the acknowledgements that wait for a stuck disk. Those
	// past it are never sent, so the device keeps their records.
	maxAckBytes = 1 << 20
	// heldBurst is how many bytes of held acknowledgements are written at once.
	heldBurst = 512
)

// ackQueue holds acknowledgements, in order, until their reports are on disk.
type ackQueue struct {
	ticket  uint64 // of the latest report
	frames  []byte
	waiting []heldAck
	held    bool // none goes out during an exchange or a pause
}

type heldAck struct {
	ticket uint64
	size   int
}

func (q *ackQueue) drop() { q.frames, q.waiting = q.frames[:0], q.waiting[:0] }

// Report hands a report to the sink. If it returns false the report was not
// kept, and must not be acknowledged.
func (s *Session) Report(r *Report) bool {
	if s.unpinned {
		return false
	}
	if r.Type != event.Input {
		s.GoodFrame()
	}
	ticket, kept := s.reader.sink.Submit(r)
	s.acks.ticket = max(s.acks.ticket, ticket)
	return kept
}

// Ack copies a frame, and sends it once all that was reported before it is on
// disk. It returns false if too many are waiting, and this one will never be sent.
func (s *Session) Ack(frame []byte) bool {
	q := &s.acks
	if len(q.frames) >= maxAckBytes {
		return false
	}
	q.frames = append(q.frames, frame...)
	q.waiting = append(q.waiting, heldAck{q.ticket, len(frame)})
	return true
}

// HoldAcks keeps acknowledgements off the line during exchanges and pauses,
// when the device may be sending: see [Session.HalfDuplex]. They then go out
// between steps, and in Settle. It lasts until the link drops.
func (s *Session) HoldAcks(hold bool) { s.acks.held = hold }

// Hurry asks for a commit now, for a device that waits for its ack before it sends more.
func (s *Session) Hurry() { s.reader.sink.Hurry() }

// Settle hurries the commit and waits until every acknowledgement is sent. If
// the disk or the link fails first it returns false, and the rest are never
// sent. It reads nothing from the device meanwhile.
func (s *Session) Settle() bool {
	s.deadline.Reset(settleTimeout)
	for stored := s.sendAcks(); stored != nil && s.err == nil; stored = s.sendAcks() {
		s.Hurry()
		select {
		case <-stored:
			continue
		case <-s.deadline.C:
		case <-s.ctx.Done():
			s.err = s.ctx.Err()
			return false // finish sends them
		}
		s.acks.drop()
		return false
	}
	return s.err == nil
}

// sendAcks writes the acknowledgements that are due. If more are waiting, it
// returns a channel that is closed after the next commit.
func (s *Session) sendAcks() <-chan struct{} {
	q := &s.acks
	if len(q.waiting) == 0 {
		return nil
	}
	stored, changed := s.reader.sink.Stored()
	due, size, written := 0, 0, 0
	for ; due < len(q.waiting) && q.waiting[due].ticket <= stored; due++ {
		if q.held && size-written >= heldBurst {
			s.writePaced(q.frames[written:size])
			written = size
		}
		frame := q.frames[size : size+q.waiting[due].size]
		s.trace(inspect.Sent, frame)
		s.expectEcho(frame)
		size += len(frame)
	}
	if due > 0 {
		_ = s.write(q.frames[written:size]) // a failure stays in s.err
		q.frames = append(q.frames[:0], q.frames[size:]...)
		q.waiting = append(q.waiting[:0], q.waiting[due:]...)
	}
	if len(q.waiting) == 0 {
		return nil
	}
	return changed
}

// writePaced returns once the bytes have had time to cross a serial line. A
// whole cache's acknowledgements at once would overrun a serial server.
func (s *Session) writePaced(data []byte) {
	const bitsPerByte = 10
	baud := cmp.Or(s.Link().Baud, s.reader.config.Protocol.Baud)
	if s.write(data) != nil || baud == 0 {
		return
	}
	select {
	case <-time.After(time.Duration(len(data)*bitsPerByte) * time.Second / time.Duration(baud)):
	case <-s.ctx.Done():
		s.err = s.ctx.Err()
	}
}
