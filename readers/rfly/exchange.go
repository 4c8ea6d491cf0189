package rfly

import (
	"errors"
	"time"

	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

const (
	replyTimeout = time.Second
	// lastFrameWait ends a timed inventory, whose last frame has no mark (3.1.2).
	lastFrameWait = 150 * time.Millisecond
	// fullFrame is the data from which a frame may have had no room for another tag.
	fullFrame     = 120
	maxListedTags = 4096
)

// send makes one request and waits for the reply with its code, whatever its
// status. Work is how long the request keeps the reader busy.
func (d *driver) send(request []byte, work time.Duration) (reply, error) {
	if work > 0 {
		return d.took(d.s.Operate(request, work+replyTimeout, answerTo(request)))
	}
	return d.took(d.s.Exchange(request, replyTimeout, answerTo(request)))
}

// hail asks for a sign of life, after which no earlier reply is on its way.
func (d *driver) hail() error {
	request := fixed(getRegion)
	_, err := d.took(d.s.Hail(replyTimeout, answerTo(request), request))
	return err
}

func answerTo(request []byte) func([]byte) readers.Verdict {
	code := int(request[3])
	return func(frame []byte) readers.Verdict {
		// A continuous inventory's reports have the code of its start, and data.
		if r := reply(frame); r.code() == code && (code != codeScanRead && code != codeScanWrite || len(r.data()) == 0) {
			return readers.Last
		}
		return readers.Other
	}
}

// took notes how an exchange went.
func (d *driver) took(frame []byte, err error) (reply, error) {
	if err != nil {
		d.idle, d.recheck = false, true // a reply may be on its way
	}
	return frame, err
}

// fixed builds a request that the driver makes with arguments of its own.
func fixed(m *wire.Message, args ...wire.Member) []byte {
	request, err := build(m, args)
	if err != nil {
		panic(err)
	}
	return request
}

// halt leaves the reader idle, with no reply on its way: it answers in order,
// so anything late comes before the answer to a stop. Reads that come meanwhile are reported.
// A trigger's timed action is left to finish first, as a stop might cost its result.
func (d *driver) halt() error {
	if !d.scanning && d.actions.longest() > 0 {
		if err := d.awaitAction(); err != nil && (d.sparing || !d.reported && time.Since(d.lastSign) > quietAfter) {
			return err
		}
	}
	if d.idle {
		return nil
	}
	if d.sparing {
		err := d.hail()
		d.idle = err == nil
		return err
	}
	if d.scanning && !d.reported && time.Since(d.lastSign) > quietAfter/2 {
		d.recheck = true
	}
	d.scanning = false
	if d.carrier != off {
		d.carrier = maybeOn
		if _, err := d.send(fixed(setCarrier, wire.M("on", false)), 0); err == nil {
			d.carrier = off
		}
	}
	for range 2 {
		_, err := d.send(fixed(stopInventory), 0)
		if err == nil && !d.stopOwed {
			break
		}
		// An earlier stop's answer may still come, but not after this one.
		// A reader that answers only this, twice, is taken to be idle already.
		d.stopOwed = true
		if err := d.hail(); err != nil {
			return err
		}
		d.stopOwed = false
	}
	d.idle, d.memory = true, memory{}
	return nil
}

// workFor is how long a command may keep the reader busy.
func workFor(m *wire.Message, args wire.Object) time.Duration {
	args, _ = m.Parse(args) // for its defaults; build has tried it
	work := args.Get("timeout").Duration()
	if isTimed(m.Code) || m == setCarrier {
		work += args.Get("duration").Duration()
	}
	return work
}

// prepare builds a command and halts the reader for it, unless the arguments are bad.
func (d *driver) prepare(m *wire.Message, args wire.Object) ([]byte, error) {
	request, err := build(m, args)
	if err == nil {
		err = d.halt()
	}
	return request, err
}

func (d *driver) request(m *wire.Message, args wire.Object) (reply, error) {
	request, err := d.prepare(m, args)
	if err != nil {
		return nil, err
	}
	return d.send(request, workFor(m, args))
}

// ask runs a command that has one reply. Step takes up reading again afterwards.
func (d *driver) ask(m *wire.Message, args ...wire.Member) (wire.Object, error) {
	r, err := d.request(m, args)
	if err != nil {
		return nil, err
	}
	if r.status() != statusOK {
		return nil, wire.Refusal(r.status(), failures)
	}
	return m.Decode(r.data())
}

// list runs a single or timed inventory, and returns its tags as well as reporting them.
func (d *driver) list(m *wire.Message, args ...wire.Member) ([]wire.Object, error) {
	r, err := d.request(m, args)
	if err != nil {
		return nil, err
	}
	if r.status() != statusOK && r.status() != statusNoTag {
		return nil, wire.Refusal(r.status(), failures)
	}
	listed := []wire.Object{}
	for wanted := memoryOf(m, args); ; {
		if !d.takeTags(r, wanted) {
			d.idle = false
			return nil, errors.New("the reader's list of tags is damaged")
		}
		for _, t := range d.tags[:min(len(d.tags), maxListedTags-len(listed))] {
			listed = append(listed, t.object())
		}
		if !isTimed(m.Code) || len(d.tags) == 0 {
			return listed, nil
		}
		wait := lastFrameWait
		if len(r.data()) >= fullFrame {
			wait *= 3 // a frame takes 270 ms at 9600 baud
		}
		r, err = d.s.Exchange(nil, wait, func(frame []byte) readers.Verdict {
			if reply(frame).code() == m.Code {
				return readers.Last
			}
			return readers.Other
		})
		if err != nil || len(listed) == maxListedTags {
			if err == nil {
				d.takeTags(r, wanted)
			}
			d.idle = false // so that a straggler is not taken for the next list
			return listed, d.s.Err()
		}
	}
}
