package readers

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
)

// maxEarlyBytes bounds the reports kept from a device that is being identified.
const maxEarlyBytes = 256 << 10

// Identify opens a TCP, TLS or serial link, asks the device what it is with queries
// that change nothing, and closes the link. On failure the error says what was
// heard; known lists the protocols to recognise for that.
func Identify(ctx context.Context, config Config, known []*Protocol) (event.Device, error) {
	return visit(ctx, config, known, func(Driver) {})
}

// Survey is [Identify], and also asks how the radio is set. A device that is reading may not tell.
func Survey(ctx context.Context, config Config, known []*Protocol) (device event.Device, radio event.Radio, err error) {
	device, err = visit(ctx, config, known, func(d Driver) {
		if s, can := d.(Surveyor); can {
			radio = s.Survey()
		}
	})
	return device, radio, err
}

// visit calls then once the right device has answered.
func visit(ctx context.Context, config Config, known []*Protocol, then func(Driver)) (event.Device, error) {
	r := detachedReader(config, known)
	c, err := r.line.attach(ctx)
	if err != nil {
		return event.Device{}, err
	}
	defer c.close()
	device, err := r.identify(ctx, c)
	switch {
	case err != nil:
		return device, err
	case c.telnet.Load():
		return device, &diagnosis{wrongAnswer, errors.New("the device answers"), telnetAdvice}
	case !config.takes(device.SerialNumber):
		return device, &wrongDevice{device, config.Serial}
	}
	then(r.session.driver)
	return device, nil
}

// detachedReader returns a reader whose reports and logs go nowhere.
func detachedReader(config Config, known []*Protocol) *Reader {
	r := newReader(config, noSink{}, newLine(config.Link), Options{Log: slog.New(slog.DiscardHandler), Known: known})
	r.session = newSession(r)
	return r
}

// identify leaves in c.early what else the device sent, for the session that follows.
func (r *Reader) identify(ctx context.Context, c *conn) (device event.Device, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("the driver failed: %v", cause)
		}
	}()
	s := r.session
	s.begin(ctx, c)
	s.hasTurn = true
	defer func() { s.aside = nil }()
	s.aside = func(frame []byte) {
		if len(c.early) < maxEarlyBytes {
			c.early = append(c.early, frame...)
		}
	}
	if device, err = s.driver.Identify(); err != nil {
		err = s.diagnose(err)
	}
	c.early = append(c.early, s.framer.pending()...)
	return device, err
}

// noSink keeps nothing, so nothing is acknowledged.
type noSink struct{}

func (noSink) Submit(*Report) (uint64, bool)     { return 0, false }
func (noSink) Stored() (uint64, <-chan struct{}) { return 0, nil }
func (noSink) Hurry()                            {}
func (noSink) Accepting() bool                   { return false }
func (noSink) Memo() []byte                      { return nil }
func (noSink) Reading(bool)                      {}
func (noSink) Drained(time.Time)                 {}
