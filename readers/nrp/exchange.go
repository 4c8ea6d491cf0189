package nrp

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

const (
	replyTimeout = 2 * time.Second
	// Every wait on a shared line holds up the other readers.
	sharedTimeout = 700 * time.Millisecond
	// Each optional step that a reader ignores halves the wait for the next.
	mostPatience  = time.Second
	leastPatience = 150 * time.Millisecond
	// lateGrace is how long after its timeout a reply is still expected.
	lateGrace = 3 * time.Second
)

// replies keeps a late reply from being taken for a later command's. A reply
// carries only its command's code, so just commands with that code are at risk.
type replies struct {
	owed     map[int]time.Time // by code, until when to expect it
	behind   bool              // nothing has been answered since the last timeout
	patience time.Duration
	skipped  map[*wire.Message]bool // the optional steps that the log has named
}

// rejection is the error type in an error frame (3.3).
type rejection byte

const wrongState rejection = 6

var rejections = []string{
	"unsupported protocol type", "unsupported protocol version", "wrong category", "bad CRC", "unknown command", "bad control word",
	"not possible in its present state", "its command queue is full", "parameters are missing", "the frame is too long", "other error",
}

func (r rejection) Error() string {
	if int(r) < len(rejections) {
		return "the reader rejected the command: " + rejections[r]
	}
	return fmt.Sprintf("the reader rejected the command with error type %d", r)
}

func (r rejection) Unwrap() error {
	return &event.Error{Code: event.DeviceError, Message: r.Error(), DeviceCode: event.Some(int(r))}
}

// rejectedCode returns the command that an error frame is about, or -1.
func rejectedCode(data []byte) int {
	if len(data) < 4 {
		return -1
	}
	return int(be.Uint16(data[2:]) & codeBits)
}

// refused tells a reader's "no" from its silence and from a dead link.
func refused(err error) bool {
	_, typed := errors.AsType[*event.Error](err)
	return typed
}

func (d *driver) timeout() time.Duration {
	if d.s.Shared() {
		return sharedTimeout
	}
	return replyTimeout
}

// exchange returns the data of a command's reply, valid until the next exchange.
func (d *driver) exchange(code int, data []byte, timeout time.Duration) ([]byte, error) {
	if len(data) > maxData {
		return nil, event.Errorf(event.BadRequest, "the arguments take %d bytes, and a frame holds %d", len(data), maxData)
	}
	wait := d.s.Exchange
	if timeout > replyTimeout || isTagAccess(code) {
		wait = d.s.Operate
	}
	raw, err := wait(appendFrame(nil, code, d.address, data), timeout, func(raw []byte) readers.Verdict {
		if f := parse(raw); d.answers(f, code, data) {
			return readers.Last
		}
		return readers.Other
	})
	if errors.Is(err, readers.ErrTimeout) {
		d.replies.owed[code], d.replies.behind = time.Now().Add(lateGrace), true
	}
	if err != nil {
		return nil, err
	}
	d.frames++
	if _, doubtful := d.replies.owed[code]; !doubtful {
		d.replies.behind = false
	}
	f := parse(raw)
	if f.code == errorFrame {
		return nil, rejection(f.data[0])
	}
	return f.data, nil
}

// isTagAccess reports whether a command works on a tag before it is answered.
func isTagAccess(code int) bool {
	return code > readEPC.Code && code < readCombined.Code && !slices.ContainsFunc(byCode[code], isRead)
}

// mirrored is false where the answer is sure to have another length: for the
// queries that the driver makes by itself, and for the commands on tags.
func mirrored(sent []byte) bool {
	f := parse(sent)
	if len(f.data) == 0 {
		return !slices.Contains([]int{
			stop.Code, getInfo.Code, getBasebandVersion.Code, getTime.Code, getResume.Code, cacheNotice, getPower.Code, getBand.Code, getBaseband.Code,
		}, f.code)
	}
	const antennaMask = 4
	return f.code < readEPC.Code || f.code > readCombined.Code || len(f.data) <= antennaMask
}

func (d *driver) answers(f frame, code int, asked []byte) bool {
	// A reader may already use the address that it is being given.
	moved := code == setRS485.Code && len(asked) > 0 && f.address == event.Some(int(asked[0]))
	switch {
	case !d.own(f) && !moved:
		return false
	case f.code == errorFrame:
		return rejectedCode(f.data) == code
	}
	// The manual gives this one reply the code of another command (5.2.46).
	return !f.upload && (f.code == code || code == authenticate.Code && f.code == setDwell.Code)
}

func (d *driver) takeStrayError(data []byte) {
	switch code := rejectedCode(data); code {
	case -1:
		d.s.BadFrame()
	case ackTag.Code:
		d.ackRejected(rejection(data[0]))
	default:
		delete(d.replies.owed, code)
		d.s.Log().Debug("error frame", "command", fmt.Sprintf("%04X", code), "error", rejection(data[0]))
	}
}

// catchUp makes sure that no reply with this code is still on its way: it
// waits a while for it, and then for the answer to a later query.
func (d *driver) catchUp(code int) error {
	r := &d.replies
	for time.Now().Before(r.owed[code]) {
		if err := d.s.Pause(20 * time.Millisecond); err != nil {
			return err
		}
	}
	for _, barrier := range []*wire.Message{getBasebandVersion, getCapabilities, getPower, getInfo} {
		_, late := r.owed[code]
		if _, doubtful := r.owed[barrier.Code]; late && r.behind && !doubtful {
			_, _ = d.exchange(barrier.Code, nil, d.timeout())
			break
		}
	}
	if _, late := r.owed[code]; late && r.behind && d.s.Err() == nil {
		d.s.Reconnect(d.s.Link())
		return event.Errorf(event.Timeout, "the reader has not answered an earlier command, so this one was not sent")
	}
	delete(r.owed, code)
	return d.s.Err()
}

// call runs one command in the state that the reader is in.
func (d *driver) call(m *wire.Message, args wire.Object) (wire.Object, error) {
	if err := d.catchUp(m.Code); err != nil {
		return nil, err
	}
	return d.callWithin(max(m.Timeout, replyTimeout), m, args)
}

func (d *driver) callWithin(timeout time.Duration, m *wire.Message, args wire.Object) (wire.Object, error) {
	data, err := m.Encode(args)
	if err == nil {
		data, err = d.exchange(m.Code, data, timeout)
	}
	if err != nil {
		return nil, err
	}
	return m.Decode(data)
}

// optional runs a step that a reader can read without.
func (d *driver) optional(m *wire.Message, args wire.Object) (wire.Object, error) {
	result, err := d.callWithin(d.replies.patience, m, args)
	d.skipped(m, err)
	return result, err
}

func (d *driver) skipped(m *wire.Message, err error) {
	if errors.Is(err, readers.ErrTimeout) {
		d.replies.patience = max(d.replies.patience/2, leastPatience)
	}
	if err != nil && d.s.Err() == nil && !d.replies.skipped[m] {
		d.replies.skipped[m] = true
		d.s.Log().Info("going on without an optional step", "step", m.Name, "reason", err)
	}
}

// send runs one command, and first pauses the inventory if the command needs that.
func (d *driver) send(m *wire.Message, args wire.Object) (wire.Object, error) {
	if _, err := m.Encode(args); err != nil {
		return nil, err
	}
	if err := d.catchUp(m.Code); err != nil {
		return nil, err
	}
	run := func() (wire.Object, error) { return d.call(m, args) }
	if !m.Idle {
		// Firmware may be stricter than its manual.
		if result, err := run(); !errors.Is(err, wrongState) {
			return result, err
		}
	}
	return d.paused(run)
}

// paused runs work on an idle reader. The next step resumes the inventory.
func (d *driver) paused(work func() (wire.Object, error)) (result wire.Object, err error) {
	// A trigger or another host may start a read at any moment, hence a second try.
	for range 2 {
		if !d.radio.idle {
			if err = d.halt(); err != nil && !refused(err) {
				return nil, fmt.Errorf("pause the inventory: %w", err)
			}
		}
		if result, err = work(); !errors.Is(err, wrongState) {
			break
		}
		d.radio.idle = false
	}
	d.radio.running = false
	if errors.Is(err, readers.ErrTimeout) {
		d.radio.idle = false
	}
	return result, err
}
