package nrp

import (
	"fmt"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

const (
	// stragglerTime is how long old reads may still turn up: a reader holds an
	// unacknowledged read for some seconds before it caches it.
	stragglerTime = 10 * time.Second
	// A fetch pauses the inventory, so signs of trouble cause at most one a minute.
	refetchAfter = time.Minute
	// Damaged bytes cause one sooner, and then less often while those find nothing.
	soonestAfterDamage = 15 * time.Second
	latestAfterDamage  = 4 * time.Minute
	// A reader that never ends a replay is not asked for ever.
	mostRetries = 3
	// unnumberedRun is how many reads in a row must hide their numbers to be a fault.
	unnumberedRun = 3
)

// cache is what the driver knows of the reads that the reader keeps.
type cache struct {
	enabled    bool
	due        time.Time // of the next fetch; zero if none is needed
	fetchedAt  time.Time
	missed     bool // the reader holds reads that we refused or did not acknowledge
	recent     bool // it may hold reads that it has not cached yet
	unfinished bool // the drain goes on after the inventory has had a turn
	failures   int  // drains in a row that were incomplete, and brought nothing
	clockSet   bool
	clockLeft  bool // it is to be set once our own can be believed
	warned     bool
	lastNumber event.Optional[uint32] // of the latest live read
	unnumbered int                    // reads in a row whose numbers were hidden

	damaged     int // bytes, as last seen
	damagedAt   time.Time
	afterDamage time.Duration
	gap         bool // a read may have gone missing since the last one

	replayUntil    time.Time // zero unless old reads are expected
	replay, before replay
	probable       probables
	doubt          doubt
}

// replayed tells a cached read from a live one, as nothing in the frame does.
func (d *driver) replayed(r *tagRead) bool {
	c := &d.cache
	if c.replayUntil.IsZero() {
		return false
	}
	now := time.Now()
	if !c.replay.running && now.After(c.replayUntil) {
		c.replayUntil = time.Time{}
		return false
	}
	if r.stamp == nil {
		return c.replay.running && r.number.Set
	}
	stamp, measured := r.DeviceTime.Time, d.clocks.now
	return stamp.Before(measured.its) || measured.correct(stamp).After(now.Add(clockSlack))
}

func (d *driver) noteReplayed(r *tagRead) {
	c := &d.cache
	if r.stamp != nil {
		r.Time = event.At(d.clocks.when(r.DeviceTime.Time))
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

// noteNumber raises a fault for reads that cannot be acknowledged.
func (d *driver) noteNumber(r *tagRead, code int) {
	switch c := &d.cache; {
	case r.number.Set:
		if c.unnumbered >= unnumberedRun {
			d.s.Recover("numbers")
		}
		c.unnumbered = 0
	case r.unknown && c.enabled && code != uploadMerged:
		if c.unnumbered++; c.unnumbered == unnumberedRun {
			d.s.Fault("numbers", fmt.Sprintf("an unknown field (%02X) hides the packet number of each read, "+
				"so none is acknowledged and the reader's cache fills", r.unknownID))
		}
	}
}

// noteDamage arranges a fetch, as damaged bytes may have been a read.
func (d *driver) noteDamage() {
	c := &d.cache
	if c.damaged == d.s.Damaged() {
		return
	}
	if c.damaged, c.damagedAt, c.gap = d.s.Damaged(), time.Now(), true; c.enabled {
		d.fetchIn(max(c.afterDamage, soonestAfterDamage))
		d.s.Wake()
	}
}

// acknowledge returns false if too many acks wait, and this one will never be sent.
func (d *driver) acknowledge(packet uint32) bool {
	var number [4]byte
	be.PutUint32(number[:], packet)
	d.ack = appendFrame(d.ack[:0], ackTag.Code, d.address, number[:])
	return d.s.Ack(d.ack)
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
		d.cache.replayUntil, d.cache.replay.ended = time.Time{}, true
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
	d.noteDamage()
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
		_, _ = d.refetch(d.slice())
	}
	return 250 * time.Millisecond
}

func (d *driver) slice() time.Duration {
	if d.s.Shared() {
		return sharedSlice
	}
	return sliceTime
}

// drainCache is for one who asks, and so waits for the whole cache.
func (d *driver) drainCache(wire.Object) (wire.Object, error) { return d.refetch(forEver) }

func (d *driver) refetch(slice time.Duration) (wire.Object, error) {
	d.cache.recent = d.cache.missed // all other live reads were acknowledged
	return d.paused(func() (wire.Object, error) {
		reads, complete := d.fetchCache(slice)
		return wire.Object{wire.M("reads", reads), wire.M("complete", complete)}, d.s.Err()
	})
}

// resumeDrain gives the inventory its turn, which must have begun, before the next slice.
func (d *driver) resumeDrain() time.Duration {
	if !d.cache.unfinished {
		return time.Hour
	}
	d.fetchIn(readTurn)
	return max(time.Until(d.cache.due), roundGap)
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

// fetchCache drains an idle reader's cache for about a slice of time, and arranges the next fetch.
func (d *driver) fetchCache(slice time.Duration) (reads int, complete bool) {
	c := &d.cache
	d.noteDamage()
	recent := c.recent
	c.due, c.missed, c.recent, c.fetchedAt = time.Time{}, false, false, time.Now()
	if !d.s.Accepting() {
		d.missed()
		return 0, false
	}
	d.s.HoldAcks(d.inRounds())
	d.measureClock()
	began := c.damaged
	ended := d.drain(slice) && !c.missed
	d.leaveUnconfirmed()
	d.noteDamage()
	damaged, unconfirmed := c.damaged > began, c.probable.left
	if c.probable = (probables{}); ended && !damaged && !unconfirmed {
		c.doubt = doubt{}
	}

	// A replay with damage in it is complete once it brings nothing new.
	complete = ended && !unconfirmed && (!damaged || !c.progressed())
	c.unfinished = !complete && (c.progressed() || unconfirmed && c.doubt.replays <= doubtAfter+mostRetries)
	if complete || c.progressed() {
		c.failures = 0
	} else if c.failures++; c.failures <= mostRetries {
		d.fetchIn(refetchAfter)
	}
	d.planStragglers(recent)
	if c.clockLeft = false; complete {
		d.setClock()
	}
	return c.replay.reads, complete
}

// planStragglers arranges a fetch for reads that the last may have come too early for, or damaged.
func (d *driver) planStragglers(recent bool) {
	c := &d.cache
	switch {
	case c.replay.runsOn:
		c.afterDamage = 10 * time.Since(c.fetchedAt) // every fetch takes as long
	case c.replay.reads > 0 && !c.fromTheTop():
		c.afterDamage = 0
	case !c.damagedAt.IsZero():
		c.afterDamage = min(2*max(c.afterDamage, soonestAfterDamage), latestAfterDamage)
	}
	if c.enabled && recent {
		d.fetchIn(stragglerTime)
	}
	if c.enabled && c.damagedAt.After(c.fetchedAt.Add(-stragglerTime)) {
		d.fetchIn(max(c.afterDamage, soonestAfterDamage))
	}
}

// cacheTimeout gives a reader that keeps reads its full time to answer.
func (d *driver) cacheTimeout() time.Duration {
	if d.cache.enabled {
		return replyTimeout
	}
	return d.replies.patience
}
