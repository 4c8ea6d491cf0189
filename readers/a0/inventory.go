package a0

import (
	"errors"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers"
)

const (
	// A round takes no less than this, so a reader that answers at once costs little.
	shortestEmptyRound = 40 * time.Millisecond
	shortestRound      = 10 * time.Millisecond
	roundSilence       = 1500 * time.Millisecond
	longestRound       = 5 * time.Second
	// summarySize is an antenna, a rate and the total of reads.
	summarySize = 7
	// maxMisses is how often a ucchip reader may fail to run a round before we stream.
	maxMisses = 2

	// dwell is an antenna's turn in a stream, and the time it has to report a fault.
	dwell = 400 * time.Millisecond
	// probeAfter is the silence after which the link is probed.
	probeAfter = 3 * time.Second
	// restartAfter is the silence after which a stream is started afresh: a
	// reader that lost power looks just like an empty field.
	restartAfter = 8 * time.Second
	trialWait    = 700 * time.Millisecond

	// One stop is not always enough, and a flood of them can wedge a reader.
	maxStops = 5
	stopGap  = 150 * time.Millisecond
)

var errKeepsReading = event.Errorf(event.DeviceError, "the reader keeps reading though it was told to stop; it may need a power cycle")

// inventory is the state of reading. The driver reads on one antenna at a time,
// in rounds where the dialect has them and else in a stream, so that a failure
// always names its antenna.
type inventory struct {
	antennas []antenna
	turn     int // index of the next antenna
	selected int // the reader's work antenna, or 0 if we do not know

	heard         int // inventory frames
	reads         int
	streamAddress byte // where the last of them came from

	streaming bool     // the reader may be reading, if its dialect is endless
	current   *antenna // of the stream that we started
	unproven  bool     // it was started with no check of the settings, so its reads do not rule out a restart
	began     time.Time
	active    time.Time // when the stream was last seen to send
	seen      int       // heard, at that time

	trials  int
	onTrial bool // the running inventory was started to learn the dialect
	misses  int  // ucchip: rounds refused or ignored, before the first that worked
	proven  bool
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
	if d.dialect != ucchip {
		if err := d.switchTo(a.number); err != nil {
			d.fail(a, err)
			return shortestRound, nil
		}
	}
	d.tellReading()
	number, rounds := byte(a.number), d.dialect == ucchip && d.misses < maxMisses
	switch {
	case !d.dialect.known():
		return d.trial(a), nil
	case d.dialect == r2000:
		return d.readRound(a, codeRealTime, 1), nil
	case rounds && d.config.ReadTID:
		return d.readRound(a, codeCustom, number, 1, 1, tidSize/2), nil
	case rounds && len(d.antennas) > 1:
		// One antenna, stay 1, no interval, session S0, target A, 10 times.
		return d.readRound(a, codePolling, 1, number, 1, 0, 0, 0, 10), nil
	}
	d.streaming, d.current, d.began, d.active = true, a, time.Now(), time.Now()
	return dwell, d.s.Send(build(d.address, codeRealTime, []byte{number}))
}

// trial starts an inventory with a command that is well formed in every
// dialect, to see what comes back. Its byte is a count on r2000 and the antenna
// on a draft reader, which stays silent, and unknown, until a tag comes.
func (d *driver) trial(a *antenna) time.Duration {
	count := byte(1)
	if d.trials++; d.trials > 1 && a.number <= maxDraftAntennas {
		count = byte(a.number)
	}
	d.onTrial = true
	closing, err := d.round(codeRealTime, []byte{count}, trialWait, trialWait)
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

// readRound runs one bounded inventory, and returns the pause before the next.
func (d *driver) readRound(a *antenna, code byte, data ...byte) time.Duration {
	began, before, heard := time.Now(), d.reads, d.heard
	closing, err := d.round(code, data, roundSilence, longestRound)
	err = closingError(closing, err)
	lost := errors.Is(err, readers.ErrTimeout)
	if d.heard == heard && code == codeRealTime && len(closing) == summarySize && bigEndian(closing[3:]) > 0 {
		d.s.BadFrame() // the summary counts reads, and nothing that came looked like one
	}
	d.proven = d.proven || err == nil || d.reads > before
	switch {
	case d.dialect == ucchip && !d.proven && (lost || refusedWith(err, statusFailed) || refusedWith(err, statusBadParameter)):
		if d.misses++; d.misses == maxMisses && d.config.ReadTID {
			d.s.Fault("tid", "the reader does not run the inventory that reads TIDs, so reads come without one")
		}
	case lost && d.heard > heard:
		d.works(a) // only the closing frame is missing
	default:
		d.judge(a, err)
	}
	d.dirty = d.dirty || lost // the reader may have restarted
	if d.s.Shared() {
		_ = d.resync() // a late summary must not fall into another reader's turn
	}
	if d.reads == before {
		return max(0, shortestEmptyRound-time.Since(began))
	}
	return max(0, shortestRound-time.Since(began))
}

// round starts an inventory, and returns the data of the frame that closes it.
// It gives up after a silence, or at the limit. Tag reports go to Frame.
func (d *driver) round(code byte, data []byte, silence, limit time.Duration) ([]byte, error) {
	closes := func(frame []byte) readers.Verdict {
		if !d.ours(frame) || !fromInventory(codeOf(frame)) {
			return readers.Other
		}
		if !d.dialect.known() {
			d.learn(senders(frame))
		}
		data := dataOf(frame)
		if isSummary(codeOf(frame), data) || len(data) == 1 && data[0] > statusOK && (data[0] != statusNoTag || d.dialect == r2000) {
			return readers.Last
		}
		return readers.Other
	}
	d.streaming = true
	request := build(d.address, code, data)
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

func failsInventory(status byte) bool {
	return status == statusFailed || status > statusPollingDone && status != statusNoTag
}

// watchStream returns how long the stream can be left alone, or 0 if there is
// none or it has to end.
func (d *driver) watchStream() time.Duration {
	if d.current == nil || d.stopped || d.dirty {
		return 0
	}
	if left := dwell + d.s.RoundTrip() - time.Since(d.began); left > 0 {
		return left
	}
	d.works(d.current)
	if len(d.antennas) > 1 {
		return 0
	}
	if d.heard != d.seen {
		d.seen, d.active = d.heard, time.Now()
	}
	if d.dirty = time.Since(d.active) >= restartAfter; d.dirty || d.unproven && time.Since(d.began) >= restartAfter+probeAfter {
		return 0
	}
	// Not every reader need answer while it reads: one that does not is stopped and asked again.
	if time.Since(d.s.LastHeard()) >= probeAfter && !d.probe(1) {
		return 0
	}
	return time.Second
}

// noteInventory counts a frame of a running inventory, and has one stopped that we did not start.
func (d *driver) noteInventory(address byte) {
	d.heard++
	d.streamAddress = address
	if !d.streaming && d.dialect.within(endless) {
		d.streaming = true
		d.s.Wake()
	}
}

// takeStatus handles a status that no round was waiting for.
func (d *driver) takeStatus(status byte) {
	if d.current == nil || status <= statusOK || status == statusNoTag {
		return
	}
	if failsInventory(status) {
		d.fail(d.current, refusal(status))
	}
	d.current = nil
	d.s.Wake()
}

// halt makes the reader idle. Until the dialect is known it can do nothing,
// since the stop command sets FastTID on r2000.
func (d *driver) halt() error {
	if !d.streaming || !d.dialect.within(endless) {
		return nil
	}
	d.current, d.unsure = nil, true
	if err := d.stopStream(); err != nil {
		return err
	}
	d.streaming, d.onTrial = false, false
	return nil
}

// stopStream goes by silence, since only some readers confirm a stop. Reads
// that are still on their way are reported.
func (d *driver) stopStream() error {
	for range maxStops {
		if err := d.s.Send(build(d.address, codeStop, nil)); err != nil {
			return err
		}
		// Until a round trip has passed, reads say nothing about the stop.
		if err := d.s.Pause(d.s.RoundTrip()); err != nil {
			return err
		}
		for range 3 {
			before := d.heard
			if err := d.s.Pause(stopGap); err != nil || d.heard == before {
				return err
			}
		}
	}
	return errKeepsReading
}
