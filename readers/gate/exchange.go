package gate

import (
	"slices"
	"time"

	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

const (
	replyTimeout = time.Second
	// ackGap is for a gate that tells frames apart by the silence between them,
	// and so takes an ack and the next poll for one bad frame.
	ackGap = 20 * time.Millisecond
)

// pause is the wait after an ack. It grows until what follows gets through, and
// shrinks again slowly, as the line may have lost those frames instead.
type pause struct {
	length time.Duration
	run    int // of exchanges after an ack: those answered or, below zero, those not
}

func (p *pause) failed() {
	if p.run = min(p.run, 0) - 1; p.run == -2 {
		p.length, p.run = min(2*p.length, replyTimeout), 0
	}
	p.length = max(p.length, ackGap)
}

func (p *pause) worked() {
	const shrinkAfter = 200
	if p.run = max(p.run, 0) + 1; p.run == shrinkAfter && p.length > ackGap {
		p.length, p.run = max(p.length/2, ackGap), 0
	}
}

// send makes one request, and waits for a frame that fits.
func (d *driver) send(code byte, data []byte, timeout time.Duration, fits func(reply) bool) (reply, error) {
	d.request = appendFrame(d.request[:0], d.address, code, data)
	if timeout > replyTimeout {
		return d.took(d.s.Operate(d.request, timeout, lastIf(fits)))
	}
	return d.took(d.s.Exchange(d.request, timeout, lastIf(fits)))
}

func lastIf(fits func(reply) bool) func([]byte) readers.Verdict {
	return func(frame []byte) readers.Verdict {
		if fits(frame) {
			return readers.Last
		}
		return readers.Other
	}
}

// took notes how an exchange went.
func (d *driver) took(frame []byte, err error) (reply, error) {
	if err != nil {
		d.outOfStep = true
		if d.justAcked {
			d.gap.failed()
		}
	} else if reply(frame).address() == d.address {
		if d.justAcked {
			d.gap.worked()
		}
		d.beams.see(reply(frame).beams(), time.Now())
	}
	d.justAcked = false
	return frame, err
}

// mirrored is true where a command's code is also a status with beams: that of
// success, as @ is while only beam 3 is blocked, or of a refusal, which has no data.
func mirrored(sent []byte) bool {
	r := reply(sent)
	return r.status() == statusOK || failures[r.status()] != "" && len(r.data()) == 0
}

// Frame gets what nobody waited for. It is never acknowledged, so a record in it comes again.
func (d *driver) Frame(frame []byte) {
	if reply(frame).address() == d.address {
		d.outOfStep = true
	}
}

// hail asks who is at an address, up to so many times. No other reply has the size of this one.
func (d *driver) hail(address byte, tries int) (reply, error) {
	request := appendFrame(nil, address, byte(getInfo.Code), nil)
	return d.took(d.s.Hail(replyTimeout, lastIf(func(r reply) bool {
		return (address == broadcast || r.address() == address) && r.status() == statusOK && len(r.data()) == replySizes[getInfo]
	}), slices.Repeat([][]byte{request}, tries)...))
}

// getInStep makes sure that no reply is on its way. Were a late one taken for a
// later poll's, our ack would delete whatever the gate sent for that later poll.
// A gate answers in order, so the answer to a hail comes after all earlier
// replies.
func (d *driver) getInStep() error {
	if !d.outOfStep {
		return nil
	}
	if _, err := d.hail(d.address, 2); err != nil {
		return err
	}
	// Silence may have been a restart, which can reset the gate's clock.
	d.clock.doubted = true
	return d.readMode()
}

func (d *driver) readMode() error {
	data, err := d.exchange(getMode, []byte{0}, replyTimeout)
	if err != nil {
		return err
	}
	poll := byte(pollInventory)
	if data[0]&1 != 0 {
		poll = pollEAS
	}
	if d.poll != 0 && d.poll != poll {
		d.s.Log().Info("the gate changed its mode", "mode", modeOf(poll))
	}
	d.poll, d.outOfStep = poll, false
	return nil
}

func modeOf(poll byte) string {
	if poll == pollEAS {
		return easMode
	}
	return inventoryMode
}

// exchange runs a command on a line that is in step, and returns its reply's data.
func (d *driver) exchange(m *wire.Message, data []byte, timeout time.Duration) ([]byte, error) {
	size, sized := replySizes[m]
	r, err := d.send(byte(m.Code), data, max(m.Timeout, timeout), func(r reply) bool {
		return r.address() == d.address && (r.status() >= firstRefusal || r.status() == statusOK && (!sized || len(r.data()) == size))
	})
	if err != nil {
		return nil, err
	}
	if r.status() != statusOK {
		return nil, wire.Refusal(r.status(), failures)
	}
	return r.data(), nil
}

// askRaw runs a command. The data that it returns is valid until the next one.
func (d *driver) askRaw(m *wire.Message, data []byte) ([]byte, error) {
	if err := d.getInStep(); err != nil {
		return nil, err
	}
	return d.exchange(m, data, replyTimeout)
}

func (d *driver) ask(m *wire.Message, args ...wire.Member) (wire.Object, error) {
	data, err := m.Encode(args)
	if err == nil {
		data, err = d.askRaw(m, data)
	}
	if err != nil {
		return nil, err
	}
	return m.Decode(data)
}
