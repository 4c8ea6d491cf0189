package nrp

import (
	"errors"
	"fmt"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

const (
	// replayStall is the silence that ends a replay whose end marker never comes.
	replayStall = 2 * time.Second
	// stragglerTime is how long old reads may still turn up: a reader holds an
	// unacknowledged read for some seconds before it caches it.
	stragglerTime = 10 * time.Second
	// A fetch pauses the inventory, so signs of trouble cause at most one a minute.
	refetchAfter = time.Minute
	// A reader that never ends a replay is not asked for ever.
	mostRetries = 3
	// clockSlack allows for the error in a measured offset.
	clockSlack = 2 * time.Second
)

// The answers to a request for the cache (4.2.25).
const (
	cacheFollows = iota
	cacheEmpty
	cacheEnded
)

// cache is what the driver knows of the reads that the reader keeps.
type cache struct {
	enabled    bool
	due        time.Time // of the next fetch; zero if none is needed
	fetchedAt  time.Time
	missed     bool // the reader holds reads that we refused or did not acknowledge
	recent     bool // it may hold reads that it has not cached yet
	failures   int  // incomplete drains in a row
	clockSet   bool
	clockLeft  bool // it is to be set once our own can be believed
	warned     bool
	lastNumber event.Optional[uint32] // of the latest live read

	draining     bool
	replayUntil  time.Time // zero unless old reads are expected
	replayed     int
	lastIdentity uint64
}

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

// replayed tells a cached read from a live one, as nothing in the frame does.
func (d *driver) replayed(r *tagRead) bool {
	c := &d.cache
	if c.replayUntil.IsZero() {
		return false
	}
	now := time.Now()
	if !c.draining && now.After(c.replayUntil) {
		c.replayUntil = time.Time{}
		return false
	}
	if r.stamp == nil {
		return c.draining && r.number.Set
	}
	stamp, measured := r.DeviceTime.Time, d.clocks.now
	return stamp.Before(measured.its) || measured.correct(stamp).After(now.Add(clockSlack))
}

func (d *driver) noteReplayed(r *tagRead) {
	c := &d.cache
	if r.stamp != nil {
		r.Time = event.At(d.clocks.when(r.DeviceTime.Time))
	}
	// A reader that repeats one read is making no progress.
	if mark := r.Identity + uint64(r.number.Value); mark != c.lastIdentity {
		c.lastIdentity = mark
		c.replayed++
	}
	c.replayUntil = time.Now().Add(stragglerTime)
}

func (d *driver) noteLive(r *tagRead) {
	if d.radio.reads++; d.radio.broke {
		d.s.Wake() // to end the fault
	}
	if d.collect != nil {
		d.collect(r)
	}
	if c := &d.cache; r.number.Set {
		if c.lastNumber.Set && r.number.Value > c.lastNumber.Value+1 {
			d.fetchIn(refetchAfter) // a frame was damaged on the way, and the reader will cache it
		}
		c.lastNumber, c.recent = r.number, true
		d.keepsReads()
	}
}

// keepsReads notes proof of a cache, from a reader that was too slow to say so when asked.
func (d *driver) keepsReads() {
	if c := &d.cache; !c.enabled {
		if c.enabled = true; c.failures > 0 {
			d.fetchIn(time.Second)
			d.s.Wake()
		}
	}
}

func (d *driver) takeCacheNotice(data []byte) {
	delete(d.replies.owed, cacheNotice)
	switch {
	case len(data) == 0:
		d.s.BadFrame()
	case data[0] == cacheFollows:
		d.cache.replayUntil = time.Now().Add(stragglerTime)
		d.keepsReads()
	default:
		d.cache.replayUntil = time.Time{}
	}
}

func (d *driver) ackRejected(why rejection) {
	if !d.cache.warned {
		d.cache.warned = true
		d.s.Log().Warn("the reader rejects acknowledgements, so its cache is drained every minute", "reason", why)
	}
	d.fetchIn(refetchAfter)
}

// missed notes that the reader is left holding a read.
func (d *driver) missed() {
	if c := &d.cache; !c.missed {
		c.missed, c.recent = true, true
		d.fetchIn(time.Second - time.Since(c.fetchedAt))
		d.s.Wake()
	}
}

func (d *driver) fetchIn(wait time.Duration) {
	if due := time.Now().Add(max(wait, 0)); d.cache.due.IsZero() || due.Before(d.cache.due) {
		d.cache.due = due
	}
}

// settle sends the acks that are held, or else leaves their reads to a later fetch.
func (d *driver) settle() {
	if !d.s.Settle() {
		d.missed()
	}
}

// refetchIfDue returns how long it can wait before it is called again.
func (d *driver) refetchIfDue() time.Duration {
	if c := &d.cache; c.clockLeft && !c.clockSet && d.s.MaySetClock(d.clocks.now.shows()) {
		c.clockLeft = false
		d.fetchIn(0)
	}
	if d.cache.due.IsZero() {
		return time.Hour
	}
	if wait := time.Until(d.cache.due); wait > 0 {
		return wait
	}
	if d.s.Accepting() {
		_, _ = d.refetch()
	}
	return 250 * time.Millisecond
}

func (d *driver) refetch() (wire.Object, error) {
	d.cache.recent = d.cache.missed // all other live reads were acknowledged
	before := d.cache.replayed
	return d.paused(func() (wire.Object, error) {
		complete := d.fetchCache()
		return wire.Object{wire.M("reads", d.cache.replayed-before), wire.M("complete", complete)}, d.s.Err()
	})
}

// enableResume goes on without it on a reader that refuses or ignores it, as modules do.
func (d *driver) enableResume() {
	resume := d.setting("breakpoint resume", getResume, setResume, wire.Object{wire.M("enabled", !d.wanted.noResume)}, d.optional)
	var err error
	if _, holds, _ := resume.Read(); !holds {
		if err = resume.Write(); err == nil {
			if err = resume.Confirm(); err != nil {
				d.s.Fault("resume", fmt.Sprintf("breakpoint resume could not be switched, so an outage may lose reads: %v", err))
			}
		}
	}
	d.cache.enabled = err == nil && !d.wanted.noResume
}

// fetchCache drains an idle reader's cache, and sets its clock after the first
// complete drain: until then the offset is needed to date what it holds.
func (d *driver) fetchCache() (complete bool) {
	c := &d.cache
	recent := c.recent
	c.due, c.missed, c.recent, c.fetchedAt = time.Time{}, false, false, time.Now()
	if !d.s.Accepting() {
		d.missed()
		return false
	}
	d.s.HoldAcks(d.inRounds())
	d.measureClock()
	complete = d.drain() && !c.missed
	if recent && c.enabled {
		d.fetchIn(stragglerTime)
	}
	if complete {
		c.failures = 0
	} else if c.failures++; c.failures <= mostRetries {
		d.fetchIn(refetchAfter)
	}
	due := complete && !c.clockSet
	if c.clockLeft = due && !d.s.MaySetClock(d.clocks.now.shows()); due && !c.clockLeft {
		now := time.Now()
		if _, err := d.optional(setTime, wire.Object{wire.M("time", now)}); err == nil {
			d.clockWasSet(now)
		}
		c.clockSet = true
	}
	return complete
}

// cacheTimeout gives a reader that keeps reads its full time to answer.
func (d *driver) cacheTimeout() time.Duration {
	if d.cache.enabled {
		return replyTimeout
	}
	return d.replies.patience
}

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
	d.clocks.previous, d.clocks.now = d.clocks.now, measured
}

func (d *driver) clockWasSet(to time.Time) {
	now := time.Now()
	d.clocks.beforeSet = clock{ours: now, its: d.clocks.now.shows()}
	d.clocks.now = clock{ours: now, its: to.Round(0)}
}

// drain reports whether the reader has sent all that it holds.
func (d *driver) drain() bool {
	c := &d.cache
	reply, err := d.exchange(cacheNotice, nil, d.cacheTimeout())
	d.skipped(requestCache, err)
	switch {
	case errors.Is(err, wrongState):
		d.radio.idle = false
		return false
	case errors.Is(err, readers.ErrTimeout):
		return !c.enabled && d.ignoredCacheRequest()
	case err != nil || len(reply) == 0:
		return refused(err)
	case reply[0] != cacheFollows:
		return true
	}
	before := c.replayed
	d.takeCacheNotice(reply)
	c.draining = true
	ended := d.awaitReplay()
	c.draining = false
	if c.replayed > before {
		d.settle()
	}
	if !ended && d.s.Err() == nil {
		d.s.Log().Warn("the reader's cache was not drained to its end", "reads", c.replayed-before, "buffer_full", c.missed)
		_ = d.halt()
	} else if ended {
		d.s.Log().Info("drained the reader's cache", "reads", c.replayed-before)
	}
	return ended
}

// ignoredCacheRequest tells a reader with no cache from one that is only slow:
// it answers a later query, and still not the request.
func (d *driver) ignoredCacheRequest() bool {
	if _, slow := d.replies.owed[getTime.Code]; slow {
		return false
	}
	_, err := d.exchange(getTime.Code, nil, d.replies.patience)
	_, unanswered := d.replies.owed[cacheNotice]
	return unanswered && (err == nil || refused(err))
}

func (d *driver) awaitReplay() (ended bool) {
	c := &d.cache
	isEnd := func(raw []byte) readers.Verdict {
		if f := parse(raw); d.own(f) && f.code == cacheNotice && len(f.data) > 0 && f.data[0] != cacheFollows {
			return readers.Last
		}
		return readers.Other
	}
	slice := 250 * time.Millisecond
	if d.inRounds() {
		slice = 25 * time.Millisecond // acks wait for a silence, and the reader may be waiting for them
	}
	for silence := time.Duration(0); silence < replayStall+d.s.RoundTrip() && !c.missed; silence += slice {
		before := c.replayed
		if _, err := d.s.Exchange(nil, slice, isEnd); !errors.Is(err, readers.ErrTimeout) {
			c.replayUntil = time.Time{}
			return err == nil
		}
		if c.replayed > before {
			silence = 0
		} else if silence == slice {
			d.settle() // a slow commit must not count as the reader's silence
		}
	}
	return false
}
