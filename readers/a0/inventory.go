package a0

import (
	"errors"
	"time"

	"github.com/rfid-edge/rfid-edge/readers"
)

const trialWait = 700 * time.Millisecond

// inventory is the state of reading. The driver reads in rounds where the
// dialect has them, and else in a stream. It takes one antenna at a time, so
// that a failure names its antenna; only those that have worked go together.
type inventory struct {
	antennas []antenna
	turn     int // index of the next antenna
	selected int // the reader's work antenna, or 0 if we do not know

	heard int // inventory frames
	reads int

	trials  int
	onTrial bool // the running inventory was started to learn the dialect

	rounds
	stream
}

// advance does the next piece of work, and returns the wait for the one after.
// Its error is no reason to drop the link.
func (d *driver) advance() (time.Duration, error) {
	if pause := d.watchStream(); pause > 0 {
		return pause, nil
	}
	if err := d.halt(); err != nil {
		d.s.Fault("stop", err.Error())
		return restartAfter, err
	}
	d.s.Recover("stop")
	switch d.unproven = false; {
	case d.carrier:
	case d.dirty:
		d.configure()
	case !d.stopped && d.s.RecheckDue():
		d.checkSettings()
	default:
		d.unproven = true
	}
	a, wait := d.nextAntenna()
	if a == nil {
		d.unsure = d.unsure || time.Since(d.s.LastHeard()) >= probeAfter
		return wait, d.resync()
	}
	if err := d.resync(); err != nil {
		return 0, err
	}
	d.tellReading()
	if d.dialect == r2000 || d.dialect == ucchip && !d.extended.lacking() && (d.config.ReadTID || len(d.antennas) > 1) {
		return d.readRounds(a), nil
	}
	if d.dialect != ucchip {
		if err := d.switchTo(a.number); err != nil {
			d.fail(a, err)
			return shortestRound, nil
		}
	}
	if !d.dialect.known() {
		return d.trial(a), nil
	}
	return d.startStream(a)
}

// paused reports whether the reader is not to look for tags. A dialect that
// streams would drown the other readers on a shared line.
func (d *driver) paused() bool { return d.stopped || d.carrier || d.s.Shared() && d.dialect != r2000 }

// plainInventory returns the inventory that every dialect has. Its last byte is
// a count on r2000, and else the antenna. Only ucchip has a setting for its session.
func (d *driver) plainInventory(last byte) (code byte, data []byte) {
	if !d.gen2.chosen() || d.dialect == ucchip || d.extended.lacking() {
		return codeRealTime, []byte{last}
	}
	return codeSession, append(d.gen2.over(d.hasGen2), last)
}

// trial starts a plain inventory to see what comes back. A draft reader stays
// silent, and unknown, until a tag comes.
func (d *driver) trial(a *antenna) time.Duration {
	count := byte(1)
	if d.trials++; d.trials > 1 && a.number <= maxDraftAntennas {
		count = byte(a.number)
	}
	code, data := d.plainInventory(count)
	if d.trials%4 == 2 {
		code, data = codeRealTime, []byte{count} // it may be an r2000 reader that lacks sessions
	}
	d.onTrial = true
	closing, err := d.round(build(d.address, code, data), trialWait, trialWait, false)
	if errors.Is(err, readers.ErrTimeout) {
		d.works(a)
		if !d.dialect.known() && len(d.antennas) == 1 && int(count) == a.number {
			return probeAfter
		}
	} else {
		d.judge(a, closingError(closing, err))
	}
	return shortestRound
}

// round sends a request for an inventory, unless it is nil, and returns the data
// of the frame that closes it. A status about tags does so only if asked. It
// gives up after a silence, or at the limit. Tag reports go to Frame.
func (d *driver) round(request []byte, silence, limit time.Duration, onTagStatus bool) ([]byte, error) {
	closes := func(frame []byte) readers.Verdict {
		code, data := codeOf(frame), dataOf(frame)
		if !d.ours(frame) || !fromInventory(code) {
			return readers.Other
		}
		if isSummary(code, data) || len(data) == 1 && data[0] > statusOK && (onTagStatus || !aboutTags(data[0])) {
			d.weigh(senders(frame))
			return readers.Last
		}
		return readers.Other
	}
	d.streaming = true
	for end := time.Now().Add(limit); ; request = nil {
		before := d.heard
		frame, err := d.s.Operate(request, min(silence, time.Until(end)), closes)
		if err == nil {
			// After a failure there is no telling whether a ucchip reader goes on.
			d.streaming = closingError(dataOf(frame), nil) != nil
			return dataOf(frame), nil
		}
		if !errors.Is(err, readers.ErrTimeout) || d.heard == before || time.Until(end) <= 0 {
			d.unsure = true
			return nil, err
		}
	}
}

// closingError returns why a round failed, or nil.
func closingError(closing []byte, err error) error {
	if len(closing) == 1 && failsInventory(closing[0]) {
		return refusal(closing[0])
	}
	return err
}
