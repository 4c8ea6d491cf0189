package a0

import (
	"time"

	"github.com/rfid-edge/rfid-edge/event"
)

const (
	// dwell is an antenna's turn in a stream, and the time it has to report a fault.
	dwell = 400 * time.Millisecond
	// probeAfter is the silence after which the link is probed.
	probeAfter = 3 * time.Second
	// restartAfter is the silence after which a stream is started afresh: a
	// reader that lost power looks just like an empty field.
	restartAfter = 8 * time.Second

	// One stop is not always enough, and a flood of them can wedge a reader.
	maxStops = 5
	stopGap  = 150 * time.Millisecond
)

var errKeepsReading = event.Errorf(event.DeviceError, "the reader keeps reading though it was told to stop; it may need a power cycle")

// stream is the state of an inventory that runs until it is stopped.
type stream struct {
	streaming     bool     // the reader may be reading, if its dialect is endless
	streamAddress byte     // where the last inventory frame came from
	current       *antenna // of the stream that we started
	unproven      bool     // it was started with no check of the settings, so its reads do not rule out a restart
	began         time.Time
	active        time.Time // when the stream was last seen to send
	seen          int       // heard, at that time
	tagFailed     int       // heard, when a tag last failed in it
}

func (d *driver) startStream(a *antenna) (time.Duration, error) {
	code, data := d.plainInventory(byte(a.number))
	d.streaming, d.current, d.began, d.active, d.tagFailed = true, a, time.Now(), time.Now(), -1
	return dwell, d.s.Send(build(d.address, code, data))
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
	// Nothing says whether a stream goes on after a tag has failed.
	if len(d.antennas) > 1 || d.tagFailed == d.heard && time.Since(d.s.LastHeard()) >= afterTagStatus {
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
	switch {
	case d.current == nil && finishes(status):
		clear(d.lastWords) // the round went on after we had left it
	case d.current == nil || status <= statusOK || status == statusNoTag:
	case aboutTags(status):
		d.tagFailed = d.heard
	default:
		if failsInventory(status) {
			d.fail(d.current, refusal(status))
		}
		d.current = nil
		d.s.Wake()
	}
}

// halt makes the reader idle. Until the dialect is known it does nothing,
// since the stop's code sets FastTID on r2000.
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
