package a0

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers"
)

const (
	replyTimeout = 1500 * time.Millisecond
	// optionalTimeout is for commands that some models ignore.
	optionalTimeout = 400 * time.Millisecond
	// tagTimeout is long because a reader answers only when it has tried every tag in the field.
	tagTimeout   = 5 * time.Second
	probeTimeout = time.Second
)

var (
	errSilent  = event.Errorf(event.Timeout, "the device has stopped answering")
	errSwapped = event.Errorf(event.Interrupted, "a reader of another dialect is on the link")
)

// ours reports whether a frame is from this reader. Without a set address the
// link has only one.
func (d *driver) ours(frame []byte) bool { return !d.addressed || addressOf(frame) == d.address }

// converse sends a command, and shows judge the data of each reply.
func (d *driver) converse(code byte, data []byte, timeout time.Duration, judge func(reply []byte) readers.Verdict) ([]byte, error) {
	if err := d.resync(); err != nil {
		return nil, err
	}
	return d.await(build(d.address, code, data), code, timeout, judge)
}

// await sends a request, unless it is nil, and waits for replies with this code.
func (d *driver) await(request []byte, code byte, timeout time.Duration, judge func(reply []byte) readers.Verdict) ([]byte, error) {
	exchange := d.s.Exchange
	if timeout >= tagTimeout {
		exchange = d.s.Operate
	}
	frame, err := exchange(request, timeout, func(frame []byte) readers.Verdict {
		// A new address holds at once, so its confirmation may come from either.
		moved := code == codeSetAddress && addressOf(frame) == request[headerSize]
		if codeOf(frame) != code || len(frame) == overhead || !d.ours(frame) && !moved {
			return readers.Other
		}
		return judge(dataOf(frame))
	})
	if d.unsure = errors.Is(err, readers.ErrTimeout); err != nil {
		return nil, err
	}
	return dataOf(frame), nil
}

func first([]byte) readers.Verdict { return readers.Last }

// ask returns the data of a command's one reply, valid until the next exchange.
func (d *driver) ask(code byte, timeout time.Duration, data ...byte) ([]byte, error) {
	return d.converse(code, data, timeout, first)
}

// order sends a command whose reply is a status.
func (d *driver) order(code byte, timeout time.Duration, data ...byte) error {
	reply, err := d.ask(code, timeout, data...)
	if err != nil {
		return err
	}
	return statusError(reply)
}

func statusError(reply []byte) error {
	switch {
	case len(reply) != 1:
		return misfit(reply)
	case reply[0] != statusOK:
		return refusal(reply[0])
	}
	return nil
}

// peek reads a setting that the model may lack, or returns nil.
func (d *driver) peek(code byte) []byte {
	if d.lacks(code) || d.resync() != nil {
		return nil
	}
	began := time.Now()
	reply, err := d.ask(code, optionalTimeout)
	switch {
	case err == nil:
		d.latency = time.Since(began)
	case d.answered[code]:
		reply, _ = d.ask(code, replyTimeout)
	default:
		d.ignored[code]++
		d.s.Log().Debug("the reader ignored an optional query", "code", event.Hex{code}.String())
	}
	d.answered[code] = d.answered[code] || reply != nil
	return reply
}

// lacks reports whether an optional command is not to be waited for again on this connection.
func (d *driver) lacks(code byte) bool { return !d.answered[code] && d.ignored[code] >= maxMisses }

// resync gets past a reply that may still come. A reader answers in order, so
// nothing older follows the answer to a version query.
func (d *driver) resync() error {
	tries := 3
	if d.s.Shared() {
		tries = 1 // the others wait meanwhile
	}
	if d.unsure && d.broken() == nil && !d.probe(tries) {
		d.lost = errSilent
	}
	return d.broken()
}

// probe reports whether the reader answers one of so many version queries.
func (d *driver) probe(tries int) bool {
	frame, err := d.hail(probeTimeout, slices.Repeat([]byte{d.address}, tries)...)
	if d.unsure = err != nil; err == nil && versionSenders(len(dataOf(frame)))&d.dialect == 0 {
		d.lost = errSwapped
	}
	return err == nil
}

// hail asks each address in turn for the version, and returns the first answer's frame.
func (d *driver) hail(timeout time.Duration, addresses ...byte) ([]byte, error) {
	var requests [][]byte
	for _, address := range addresses {
		requests = append(requests, build(address, codeVersion, nil))
	}
	return d.s.Hail(timeout, func(frame []byte) readers.Verdict {
		// A reader that is busy may refuse, but only a version tells what a new one is.
		if codeOf(frame) == codeVersion && d.ours(frame) && (len(dataOf(frame)) >= 2 || d.version != "") {
			return readers.Last
		}
		return readers.Other
	}, requests...)
}

// broken returns why the connection has to be dropped, or nil.
func (d *driver) broken() error { return cmp.Or(d.s.Err(), d.lost) }
