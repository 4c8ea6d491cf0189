package nrp

import (
	"errors"
	"time"

	"github.com/rfid-edge/rfid-edge/readers"
)

const (
	// replayStall is the silence that ends a replay whose end marker never comes. A related firmware pauses for up to 5 s.
	replayStall = 6 * time.Second
	// A reader reads nothing during a replay, so a long one is stopped after sliceTime, and reads for readTurn.
	sliceTime = 8 * time.Second
	readTurn  = 2 * time.Second
	// sharedSlice is shorter, as the whole line waits for it.
	sharedSlice = 3 * time.Second
	// openingReads is how many reads show that a replay starts where the last one did.
	openingReads = 8
)

// The answers to a request for the cache (4.2.25).
const (
	cacheFollows = iota
	cacheEmpty
	cacheEnded
)

// replay is the reader's answer to one request for its cache.
type replay struct {
	running, ended bool
	reads, repeats int
	mark           uint64 // of the latest read
	opening        uint64 // a digest of the first reads
	// runsOn is set for a reader whose acks delete nothing. Stopped, it would only start from the top again.
	runsOn bool
}

func (p *replay) count(r *tagRead, repeat bool) {
	mark := r.Identity + uint64(r.number.Value)
	if mark == p.mark && p.reads > 0 && mark != 0 {
		return // a reader that repeats one read is making no progress
	}
	if p.mark = mark; p.reads < openingReads {
		p.opening = 31*p.opening + mark
	}
	if p.reads++; repeat {
		p.repeats++
	}
}

// fromTheTop reports whether this replay began with the reads of the one before.
func (c *cache) fromTheTop() bool { return c.before.reads > 0 && c.replay.opening == c.before.opening }

// progressed reports whether this replay brought a read that none before it did.
func (c *cache) progressed() bool {
	return c.replay.reads > c.replay.repeats && (!c.fromTheTop() || c.replay.reads > c.before.reads)
}

// drain reports whether the reader has sent all that it holds. It tries to stop a replay that outlasts the slice.
func (d *driver) drain(slice time.Duration) bool {
	c := &d.cache
	c.before, c.replay = c.replay, replay{}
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
	d.takeCacheNotice(reply)
	c.replay.running = true
	stopped := d.awaitReplay(slice)
	if !stopped && !c.replay.ended && d.s.Err() == nil {
		d.s.Log().Warn("the reader's cache was not drained to its end", "reads", c.replay.reads, "buffer_full", c.missed)
		_ = d.halt()
	}
	c.replay.running = false
	for more := c.replay.reads > 0; more; {
		more = d.ackConfirmed()
		if d.settle(); d.s.Pause(0) != nil || c.missed {
			break
		}
	}
	if c.replay.ended {
		d.s.Log().Info("drained the reader's cache", "reads", c.replay.reads)
	}
	return c.replay.ended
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

// awaitReplay returns when the replay has ended, has stalled, or has been stopped.
func (d *driver) awaitReplay(slice time.Duration) (stopped bool) {
	c, p := &d.cache, &d.cache.replay
	isNotice := func(raw []byte) readers.Verdict {
		if f := parse(raw); d.own(f) && f.code == cacheNotice {
			return readers.Last
		}
		return readers.Other
	}
	sliceEnd, retryAt := time.Now().Add(slice), time.Now()
	for silence := time.Duration(0); !p.ended && d.s.Err() == nil && silence < replayStall+d.s.RoundTrip(); {
		tick, before := 250*time.Millisecond, p.reads
		if d.s.HoldAcks(d.inRounds()); d.inRounds() {
			tick = turnGap // acks wait for a silence, and the reader may be waiting for them
		}
		d.ackConfirmed()
		if raw, err := d.s.Exchange(nil, tick, isNotice); err == nil {
			d.Frame(raw)
		}
		over := time.Now().After(sliceEnd)
		if over && (c.fromTheTop() || 2*p.repeats >= p.reads) {
			p.runsOn = true
		}
		if !p.ended && !time.Now().Before(retryAt) && (c.missed || over && !p.runsOn && c.probable.count == 0) {
			if d.interrupt() {
				return true
			}
			retryAt = time.Now().Add(readTurn)
		}
		switch {
		case p.reads > before:
			silence = 0
			continue
		case silence == 0:
			d.settle() // a slow commit must not count as the reader's silence
		case silence >= ackWait+d.s.RoundTrip():
			d.releaseLoneProbable()
		}
		silence += tick
	}
	return false
}

// interrupt stops a replay. On two wires the stop follows a frame at once, when
// the line is most likely free. A read that it damages stays in the cache.
func (d *driver) interrupt() bool {
	if d.inRounds() {
		if raw, err := d.s.Exchange(nil, turnGap, func([]byte) readers.Verdict { return readers.Last }); err == nil {
			d.Frame(raw)
		}
	}
	return d.halt() == nil
}
