package readers

import (
	"errors"
	"fmt"
	"slices"
	"time"
)

const (
	sampleSize = 512
	// shownBytes is too few to reach a password in any protocol's frame.
	shownBytes = 6
)

// received is what has come over one connection.
type received struct {
	asked    bool
	answered bool
	collided bool // bytes were damaged after the device had answered
	damaged  int  // bytes
	echoed   int  // bytes
	last     time.Time
	frames   int
	bytes    int
	sample   []byte // the first bytes
}

func (h *received) add(chunk []byte) {
	if !h.answered {
		h.bytes += len(chunk)
		h.sample = append(h.sample, chunk[:min(len(chunk), sampleSize-len(h.sample))]...)
	}
}

// symptom ranks failures by how much they tell about their cause.
type symptom int

const (
	noSymptom symptom = iota
	linkFailed
	silence
	echo
	garbage
	wrongAnswer
)

// diagnosis is why a device on an open link did not come online, and what to try.
type diagnosis struct {
	symptom symptom
	cause   error
	advice  string
}

func (d *diagnosis) Error() string { return d.cause.Error() + ": " + d.advice }
func (d *diagnosis) Unwrap() error { return d.cause }

func (s *Session) diagnose(cause error) error {
	h, name := s.heard, s.reader.config.Protocol.Name
	check := "the protocol, the address, and that no other program is connected"
	if link := s.Link(); link.Scheme == Serial {
		check = fmt.Sprintf("the baud rate (now %d, parity %s), the wiring, the protocol and the address", link.Baud, link.Parity)
	} else if h.bytes > 0 {
		check = "the protocol, and the baud rate of any serial server in between"
	}
	const probe = "`rfid-edge probe` tries every protocol"
	switch other := recognise(h.sample, s.reader.known); {
	case s.conn.telnet.Load():
		return &diagnosis{wrongAnswer, cause, telnetAdvice}
	case h.bytes == 0:
		return &diagnosis{silence, cause, fmt.Sprintf("heard nothing; check %s; %s", check, probe)}
	case h.frames == 0 && h.echoed > 0 && 2*h.echoed >= h.bytes:
		return &diagnosis{echo, cause, "heard only the echo of our own bytes; a two-wire RS-485 adapter hands them back, " +
			"so check the device behind it: its power and wiring, the baud rate, the protocol and the address"}
	case other != nil && other.Name != name:
		return &diagnosis{wrongAnswer, cause, fmt.Sprintf("heard %s frames, not %s; set the protocol to %s", other.Name, name, other.Name)}
	case h.frames > 0 && errors.Is(cause, ErrTimeout):
		return &diagnosis{wrongAnswer, cause, fmt.Sprintf("heard %d %s frames (% X…) but no answer; check the address", h.frames, name, h.shown())}
	case h.frames > 0:
		return cause
	}
	return &diagnosis{garbage, cause, fmt.Sprintf("heard %d bytes (% X…) but no %s frame; check %s; %s", h.bytes, h.shown(), name, check, probe)}
}

func (h *received) shown() []byte { return h.sample[:min(len(h.sample), shownBytes)] }

// recognise returns the protocol whose frames make up most of the sample.
func recognise(sample []byte, known []*Protocol) *Protocol {
	for _, p := range known {
		f := framer{split: p.Split, discard: func([]byte) {}}
		f.feed(sample)
		framed := 0
		for frame := range f.rest() {
			framed += len(frame)
		}
		if 2*framed > len(sample) {
			return p
		}
	}
	return nil
}

const (
	telnetSize   = 3
	telnetAdvice = "the serial server is in telnet or RFC 2217 mode, which changes the bytes that pass. Set it to raw TCP"
)

// opensTelnet reports whether a connection's first bytes offer or ask for one of
// the usual telnet options: IAC, then WILL, WONT, DO or DONT, then the option (RFC 854).
func opensTelnet(first []byte) bool {
	usual := []byte{0, 1, 3, 5, 24, 31, 32, 33, 34, 39, 44}
	return len(first) == telnetSize && first[0] == 0xFF && first[1] >= 0xFB && first[1] <= 0xFE && slices.Contains(usual, first[2])
}
