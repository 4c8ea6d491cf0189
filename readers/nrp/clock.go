package nrp

import (
	"errors"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

// clockSlack allows for the error in a measured offset.
const clockSlack = 2 * time.Second

// clock pairs a reading of the reader's clock with ours.
type clock struct{ ours, its time.Time }

func (c clock) correct(stamp time.Time) time.Time { return c.ours.Add(stamp.Sub(c.its)).Round(0) }

// shows returns what the reader's clock shows now.
func (c clock) shows() time.Time { return c.its.Add(time.Since(c.ours)) }

type clocks struct {
	now       clock
	previous  clock // the measurement before, perhaps from before a power cut
	beforeSet clock // the last moment before we set it
}

// when returns the time of a cached read, or zero if there is no telling.
func (c *clocks) when(stamp time.Time) time.Time {
	now := time.Now()
	if age := c.beforeSet.its.Sub(stamp); age >= 0 && age < 2*stragglerTime && now.Sub(c.beforeSet.ours) < 2*refetchAfter {
		return c.beforeSet.correct(stamp)
	}
	latest := now.Add(clockSlack)
	if t := c.now.correct(stamp); !t.After(latest) && (t.Year() >= 2010 || !event.Plausible(now)) {
		return t
	}
	// The clock has jumped since this stamp, as it does in a power cut. Until
	// then it had the offset that we last saw, or was right because we set it.
	if t := c.previous.correct(stamp); !c.previous.ours.IsZero() && !t.After(latest) && event.Plausible(t) {
		return t
	}
	if !stamp.After(latest) && event.Plausible(stamp) {
		return stamp
	}
	return time.Time{}
}

// measureClock keeps the measurement from before a drain through all its slices.
func (d *driver) measureClock() {
	asked := time.Now()
	reply, err := d.exchange(getTime.Code, nil, d.cacheTimeout())
	if errors.Is(err, readers.ErrTimeout) && d.cache.enabled {
		// One lost frame must not misdate the whole cache.
		asked = time.Now()
		reply, err = d.exchange(getTime.Code, nil, d.cacheTimeout())
	}
	d.skipped(getTime, err)
	measured := clock{ours: asked, its: asked.Round(0)} // one that cannot be read is taken to be right
	if err == nil && len(reply) >= 8 {
		measured = clock{ours: asked.Add(time.Since(asked) / 2), its: stampTime(reply)}
	}
	if !d.cache.unfinished {
		d.clocks.previous = d.clocks.now
	}
	d.clocks.now = measured
}

func (d *driver) clockWasSet(to time.Time) {
	now := time.Now()
	d.clocks.beforeSet = clock{ours: now, its: d.clocks.now.shows()}
	d.clocks.now = clock{ours: now, its: to.Round(0)}
}

// setClock waits for a complete drain: until then the offset is needed to date what the reader holds.
func (d *driver) setClock() {
	c := &d.cache
	if c.clockSet {
		return
	}
	if c.clockLeft = !d.s.MaySetClock(d.clocks.now.shows()); c.clockLeft {
		return
	}
	now := time.Now()
	if _, err := d.optional(setTime, wire.Object{wire.M("time", now)}); err == nil {
		d.clockWasSet(now)
	}
	c.clockSet = true
}
