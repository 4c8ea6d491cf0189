package llrp

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

const (
	answerTime = 2 * time.Second
	// specTime is for a request that starts or stops the radio.
	specTime     = 5 * time.Second
	greetingTime = 2 * time.Second
)

// request returns a message and the judge of its response. One request is open
// at a time, so an id need differ only from those that went unanswered. The same
// request then has the same bytes, and a recording can answer it.
func (d *driver) request(kind int, parts ...[]byte) ([]byte, func([]byte) readers.Verdict) {
	id := d.unanswered[kind]<<10 | uint32(kind)
	return build(kind, id, parts...), func(frame []byte) readers.Verdict {
		m := message(frame)
		ours := m.id() == id || m.id() == 0 && d.unanswered[kind] == 0
		if ours && (m.kind() == responseTo(kind) || m.kind() == msgError) {
			return readers.Last
		}
		return readers.Other
	}
}

// ask returns the parameters of the response.
func (d *driver) ask(kind int, parts ...[]byte) ([]byte, error) {
	if kind == msgDeleteROSpec || kind == msgEnableROSpec || kind == msgStartROSpec {
		return d.operate(specTime+d.s.RoundTrip(), kind, parts...)
	}
	request, judge := d.request(kind, parts...)
	frame, err := d.s.Exchange(request, answerTime, judge)
	return d.response(kind, frame, err)
}

// operate is ask for a response that takes up to so long.
func (d *driver) operate(work time.Duration, kind int, parts ...[]byte) ([]byte, error) {
	request, judge := d.request(kind, parts...)
	frame, err := d.s.Operate(request, work, judge)
	return d.response(kind, frame, err)
}

// hail is ask for when the link is in doubt.
func (d *driver) hail(kind int, parts ...[]byte) ([]byte, error) {
	request, judge := d.request(kind, parts...)
	frame, err := d.s.Hail(answerTime, judge, request)
	return d.response(kind, frame, err)
}

func (d *driver) do(kind int, parts ...[]byte) error {
	_, err := d.ask(kind, parts...)
	return err
}

func (d *driver) response(kind int, frame []byte, err error) ([]byte, error) {
	if errors.Is(err, readers.ErrTimeout) {
		d.unanswered[kind]++
		d.inDoubt = true
	}
	if err != nil {
		return nil, err
	}
	body := message(frame).body()
	if message(frame).kind() == msgCustom {
		if len(body) < 5 || be.Uint32(body) != vendorImpinj || body[4] != impinjEnableResponse {
			return nil, event.Errorf(event.Unsupported, "the answer is not Impinj's")
		}
		body = body[5:]
	}
	status := find(body, parStatus, 2)
	if status == nil {
		d.s.BadFrame()
		return nil, event.Errorf(event.DeviceError, "the reader's response has no status")
	}
	if word(status) == 0 && message(frame).kind() != msgError {
		return slices.Clone(body), nil
	}
	refusal := wire.Refusal(word(status), statuses)
	if text, _ := counted(status[2:], 8); len(text) > 0 {
		refusal.Message += fmt.Sprintf(": %.200q", textOf(text))
	}
	return nil, refusal
}

func textOf(b []byte) string { return strings.ToValidUTF8(strings.Trim(string(b), "\x00 "), "?") }

// refused tells a reader's "no" from its silence, and from a failure of the link.
func refused(err error) bool { return errors.As(err, new(*event.Error)) }

func unlessRefused(err error) error {
	if refused(err) {
		return nil
	}
	return err
}

// awaitGreeting waits for the event with which a reader opens a connection, as
// nothing may be sent before it [18.1]. The event goes to Frame, and so is seen
// again by the session that follows an Identify. A reader that leaves it out is
// asked all the same, which also finds the round trip of a slow link.
func (d *driver) awaitGreeting() error {
	const step = 5 * time.Millisecond
	end := time.Now().Add(cmp.Or(d.s.Config().Timeout, greetingTime))
	for !d.greeted && d.rejection == nil && d.s.Err() == nil && time.Now().Before(end) {
		_ = d.s.Pause(step)
	}
	return cmp.Or(d.rejection, d.s.Err())
}

func (d *driver) getConfig(what int, custom ...[]byte) ([]byte, error) {
	return d.ask(msgGetConfig, u16(0), u8(what), u16(0), u16(0), slices.Concat(custom...))
}

func (d *driver) setConfig(parts ...[]byte) error {
	d.config = nil
	return d.do(msgSetConfig, flag(false), slices.Concat(parts...))
}
