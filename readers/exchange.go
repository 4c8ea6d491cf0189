package readers

import (
	"bytes"
	"errors"
	"slices"
	"time"

	"github.com/rfid-edge/rfid-edge/internal/inspect"
)

// ErrTimeout means that the device did not answer in time. The link may be fine.
var ErrTimeout = errors.New("the device did not answer")

var errOutOfStep = errors.New("the device sent bytes that start no frame, or a frame over the limit of length")

// stallTime is how long the line must be quiet before an unfinished frame is
// suspected of being noise.
const stallTime = 50 * time.Millisecond

// Verdict is what an exchange makes of a frame.
type Verdict int

// The verdicts.
const (
	Other Verdict = iota // not part of the reply: it goes to [Driver.Frame]
	Part                 // part of the reply, with more to come
	Last                 // the reply, or the end of it
)

// Send writes a frame in one piece.
func (s *Session) Send(frame []byte) error {
	s.trace(inspect.Sent, frame)
	if s.err == nil {
		s.expectEcho(frame)
	}
	return s.write(frame)
}

func (s *Session) write(data []byte) error {
	if s.err == nil {
		_, s.err = s.conn.rw.Write(data)
	}
	return s.err
}

// converse sends a request, unless it is nil, and waits just so long for the frame that judge calls Last.
func (s *Session) converse(request []byte, wait time.Duration, judge func(frame []byte) Verdict) ([]byte, error) {
	if request != nil {
		// What has already arrived cannot be the answer to this request.
		s.deliver(nil)
		if err := s.Send(request); err != nil {
			return nil, err
		}
		s.heard.asked = true
	}
	s.request, s.copied = request, false
	s.deadline.Reset(wait)
	for expired := false; ; {
		if frame := s.deliver(judge); frame != nil {
			s.noteAnswer()
			s.reply = append(s.reply[:0], frame...)
			return s.reply, nil
		}
		switch {
		case s.err != nil:
			return nil, s.err
		case !expired && s.acks.held:
			_, expired = s.wait(nil, nil)
		case !expired:
			_, expired = s.wait(s.sendAcks(), nil)
		case !s.framer.unstick():
			return nil, ErrTimeout
		}
	}
}

func (s *Session) noteAnswer() {
	if s.request == nil {
		return
	}
	if s.copied && s.reader.config.Protocol.Mirrored == nil {
		s.conn.echoes.learn()
	}
	s.conn.echoes.answer(s.request)
}

// Pause lets time pass, while frames reach the driver.
func (s *Session) Pause(d time.Duration) error {
	_, _ = s.converse(nil, d, nil)
	return s.err
}

// Quiet waits until no frame has come for the gap, and returns ErrTimeout if
// that has not happened within the limit. Frames reach the driver meanwhile.
func (s *Session) Quiet(gap, limit time.Duration) error {
	for end := time.Now().Add(limit); time.Now().Before(end); {
		before := s.heard.frames
		if err := s.Pause(gap); err != nil || s.heard.frames == before {
			return err
		}
	}
	return ErrTimeout
}

// deliver hands on the frames that have arrived, up to the one that judge calls Last.
func (s *Session) deliver(judge func([]byte) Verdict) []byte {
	before := s.heard.frames
	for frame := s.framer.next(); frame != nil; frame = s.framer.next() {
		if s.hasTurn && s.conn.echoes.take(frame) {
			s.heard.echoed += len(frame)
			s.trace(inspect.Echoed, frame)
			continue
		}
		if s.heard.frames++; s.heard.frames == before+1 {
			s.heard.last = time.Now()
		}
		s.trace(inspect.Received, frame)
		verdict := Other
		if judge != nil {
			verdict = judge(frame)
		}
		if verdict == Last {
			return frame
		}
		if verdict == Other {
			s.copied = s.copied || bytes.Equal(frame, s.request)
			if s.aside != nil {
				s.aside(frame)
			}
			s.driver.Frame(frame)
		}
	}
	return nil
}

// wait blocks until something happens: bytes, a commit, a command, the
// deadline, or a failure, which it leaves in s.err. Either channel may be nil.
func (s *Session) wait(stored <-chan struct{}, calls <-chan *call) (next *call, expired bool) {
	if s.err != nil {
		return nil, false
	}
	var chunks <-chan []byte
	var stalled <-chan time.Time
	if s.hasTurn {
		chunks = s.conn.chunks
		if len(s.framer.pending()) > 1 {
			stalled = s.stall.C
		}
	}
	select {
	case chunk := <-chunks:
		s.heard.add(chunk)
		s.framer.feed(chunk)
		s.stall.Reset(stallTime)
	case <-stalled:
		if s.framer.unstick() {
			s.stall.Reset(0)
		}
	case <-stored:
	case next = <-calls:
	case <-s.deadline.C:
		expired = true
	case <-s.conn.ended:
		if !s.framer.unstick() {
			s.err = s.conn.err
		}
	case <-s.ctx.Done():
		s.err = s.ctx.Err()
	}
	return next, expired
}

// Damaged returns how many of this connection's bytes were skipped and may have
// been a frame. Plain text, as in a serial server's heartbeat, does not count.
func (s *Session) Damaged() int { return s.heard.damaged }

func isBinary(b byte) bool { return (b < ' ' || b > '~') && b != '\r' && b != '\n' }

func (s *Session) noise(skipped []byte) {
	s.reader.health.badBytes.Add(uint64(len(skipped)))
	if s.hasTurn && slices.ContainsFunc(skipped, isBinary) {
		s.heard.damaged += len(skipped)
		s.heard.collided = s.heard.collided || s.heard.answered
	}
	s.trace(inspect.Skipped, skipped)
	if s.framer.strict && s.err == nil {
		s.err = errOutOfStep
	}
}
