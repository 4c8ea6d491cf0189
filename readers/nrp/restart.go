package nrp

import (
	"errors"
	"time"
)

// A reader that restarts behind a serial link comes back idle, and says nothing.

// clockJump is more than a reader's clock drifts in weeks.
const clockJump = time.Minute

var errRestarted = errors.New("the reader has restarted")

// uptime is the reader's own count since it started.
type uptime struct {
	was    time.Duration
	at     time.Time // zero if the reader does not tell
	counts bool      // it was seen to rise; some readers always give 0
}

// checkUptime fails if the reader has restarted.
func (d *driver) checkUptime() error {
	u := &d.uptime
	if u.at.IsZero() {
		return nil
	}
	if info, err := d.callWithin(d.timeout(), getInfo, nil); err == nil {
		now, passed := info.Get("uptime").Duration(), time.Since(u.at)
		slack := 2*(d.timeout()+d.s.RoundTrip()) + passed/50
		if now < u.was || now > u.was && now+slack < u.was+passed || describe(info).SerialNumber != d.serial {
			return errRestarted
		}
		*u = uptime{now, time.Now(), u.counts || now > u.was}
	}
	return d.s.Err()
}

// checkRestart looks for the cheapest proof that the reader has not restarted.
// Failing that, it sets the reader up again, and the next step starts the read.
func (d *driver) checkRestart() error {
	r := &d.radio
	unbroken := r.running && r.unbroken
	if unbroken && time.Since(r.activeAt) < probeAfter {
		return nil
	}
	if err := d.checkUptime(); err != nil || d.uptime.counts {
		return err
	}
	if unbroken {
		// A reader that is reading refuses this query, unless its firmware is lenient.
		if _, err := d.callWithin(d.replies.patience, getResume, nil); errors.Is(err, wrongState) {
			return nil
		}
		if d.cache.recent {
			d.fetchIn(0)
		}
	}
	if !r.idle && d.halt() != nil {
		return d.s.Err()
	}
	// Connecting afresh dates the cache by a clock that has jumped, and sets it.
	if now, err := d.optional(getTime, nil); err == nil && now.Get("time").Time().Sub(d.clocks.now.shows()).Abs() > clockJump {
		return errRestarted
	}
	if d.applyRadio(); d.cache.enabled {
		d.enableResume()
	}
	if d.config.Trigger != 0 {
		_ = d.arm() // a failure is a fault
	}
	return d.s.Err()
}
