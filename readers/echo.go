package readers

import (
	"bytes"
	"slices"
)

const (
	// keptRequests is how many different requests are known again when they come back.
	keptRequests = 8
	// maxAwaitedEchoes is more acknowledgements than a serial line has on their way.
	maxAwaitedEchoes = 1024
	// unlearnAfter is how many answers in a row must come with no echo ahead of
	// them for a line to have stopped echoing. One echo may only have been damaged.
	unlearnAfter = 3
)

// echoes takes our own bytes out of what a connection brings. Many two-wire
// RS-485 adapters hand back all that the host sends.
//
// Equal bytes alone prove nothing, as some answers repeat their request. So the
// line's habit is learnt from frames that no device would send. On a line that
// has it, the first copy of any other frame is its echo, and a second is the answer.
type echoes struct {
	on       bool // the line echoes
	answered bool // a device has, so that the habit is known
	heard    bool // an echo came since the last answer
	missed   int  // answers in a row with none

	ours    [][]byte // recent frames that only a host sends
	awaited [][]byte // other frames whose echo is still to come, oldest first
}

// sentOurs notes a frame of which every copy is an echo.
func (e *echoes) sentOurs(frame []byte) {
	if slices.ContainsFunc(e.ours, func(old []byte) bool { return bytes.Equal(old, frame) }) {
		return
	}
	if len(e.ours) == keptRequests {
		e.ours = slices.Delete(e.ours, 0, 1)
	}
	e.ours = append(e.ours, bytes.Clone(frame))
}

// sent notes bytes that a device might send as well.
func (e *echoes) sent(data []byte) {
	if !e.on && e.answered || len(data) == 0 {
		return
	}
	if len(e.awaited) == maxAwaitedEchoes {
		e.awaited = e.awaited[1:]
	}
	e.awaited = append(e.awaited, bytes.Clone(data))
}

// split is [Protocol.Split] for echoes.
func (e *echoes) split(data []byte) int {
	n := NoFrame
	for _, list := range [...][][]byte{e.ours, e.expected()} {
		for _, sent := range list {
			switch {
			case bytes.HasPrefix(data, sent):
				return len(sent)
			case len(data) < len(sent) && bytes.HasPrefix(sent, data):
				n = NeedMore
			}
		}
	}
	return n
}

func (e *echoes) expected() [][]byte {
	if !e.on {
		return nil
	}
	return e.awaited
}

// take reports whether a frame is an echo.
func (e *echoes) take(frame []byte) bool {
	same := func(sent []byte) bool { return bytes.Equal(sent, frame) }
	if i := slices.IndexFunc(e.expected(), same); i >= 0 {
		e.awaited = e.awaited[i+1:] // any before it were damaged
	} else if !slices.ContainsFunc(e.ours, same) {
		return false
	}
	e.learn()
	return true
}

func (e *echoes) learn() { e.on, e.heard, e.missed = true, true, 0 }

// answer notes the answer to a request. Echoes come in order, and ahead of the
// answer, so those of the frames up to that request are no longer awaited.
func (e *echoes) answer(request []byte) {
	if !e.heard {
		e.missed++
		e.on = e.on && e.missed < unlearnAfter
	}
	e.answered, e.heard = true, false
	if !e.on {
		e.awaited = nil
	} else if i := slices.IndexFunc(e.awaited, func(sent []byte) bool { return bytes.Equal(sent, request) }); i >= 0 {
		e.awaited = e.awaited[i+1:]
	}
}

// expectEcho notes a frame that is about to be sent.
func (s *Session) expectEcho(frame []byte) {
	switch p := s.reader.config.Protocol; {
	case !s.hasTurn || len(frame) == 0:
	case p.Mirrored != nil && !p.Mirrored(frame):
		s.conn.echoes.sentOurs(frame)
	default:
		s.conn.echoes.sent(frame)
	}
}

// split cuts out echoes as well as frames, as a request need not look like a frame from the device.
func (s *Session) split(data []byte) int {
	n := s.reader.config.Protocol.Split(data)
	if !s.hasTurn || n > 0 && !s.conn.echoes.on {
		return n
	}
	// The longer of the two: raw bytes may be several frames, or the start of one.
	return max(n, s.conn.echoes.split(data))
}

// HalfDuplex reports whether only one end can send at a time, so that whatever
// goes to a device that is sending is lost, and damages its frame. That is taken
// to be so on a shared line, and given two of an address, an echo and damaged bytes.
func (s *Session) HalfDuplex() bool {
	addressed, echoing := s.reader.config.Address.Set, s.conn != nil && s.conn.echoes.on
	return s.Shared() || addressed && echoing || s.heard.collided && (addressed || echoing)
}
