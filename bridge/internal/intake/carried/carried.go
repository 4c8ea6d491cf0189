// Package carried joins the tags that a gate reads to the passages of people through it, by the gate's own clock.
//
// A gate reports passages in order and tags in order, but passages overtake tags, in a backlog by thousands.
// A Joiner does no I/O, reads no clock and is not safe for concurrent use.
package carried

import (
	"slices"
	"time"
)

// Times are Unix milliseconds by the gate's clock.
const (
	second = 1000
	// jumpBack is how far the clock must go back to count as having been set.
	jumpBack = 2 * second

	// Beyond these bounds the oldest are dropped, and counted. With 96-bit EPCs they come to about 10 MB.
	maxPassages = 1 << 16
	maxReads    = 1 << 15 // in each epoch
	maxEpochs   = 3
)

// Group is the tags that went through with one passage. EPCs and Delta are valid only during the callback.
type Group struct {
	Passage, Direction string
	At                 time.Time // as given to Passage, to the millisecond
	EPCs               [][]byte  // in ascending order
	Omitted            int       // tags left out, the farthest first, to keep the event under 60 KB
	Delta              []byte    // to be stored with the event, for Restore
}

type read struct {
	epc string
	at  int64
}

type passage struct {
	id, direction string
	stamp         int64 // whole seconds: it happened in the second that starts here
	at            int64 // by our clock
	wait          int64 // its group cannot be final before this
	afterJump     bool  // the clock went back before it, and the tags have yet to show that
}

// epoch is what happened between two backward jumps of the clock.
type epoch struct {
	passages []passage
	reads    []read
	// claims has the tags that went to a passage and that the next could take too, with the last read that the two share.
	claims map[string]int64
}

// Joiner joins the tags and passages of one gate.
type Joiner struct {
	window   int64
	past     []epoch // complete, and waiting to be emitted
	current  epoch
	clock    int64 // the latest time of a tag or an Advance in this epoch
	hasClock bool
	sawTag   bool // since the last Advance
	dropped  int
	delta    []byte
}

// New returns a Joiner that gives a passage the tags read up to window before or after it.
func New(window time.Duration) *Joiner { return &Joiner{window: window.Milliseconds()} }

// Dropped returns how many passages were given up for lack of room, and how many reads that a passage was waiting for.
func (j *Joiner) Dropped() int { return j.dropped }

// Tag takes a read, whether or not it makes an event. The delta is valid until the next call of any method.
func (j *Joiner) Tag(epc []byte, deviceTime time.Time) (delta []byte) {
	r := read{string(epc), deviceTime.UnixMilli()}
	j.addRead(r)
	j.sawTag = true
	j.delta = appendRead(j.delta[:0], r)
	return j.delta
}

// Passage takes a passage, with the id and time of its event. The delta is valid until the next call of any method.
func (j *Joiner) Passage(id, direction string, deviceTime, at time.Time) (delta []byte) {
	p := passage{id: id, direction: direction, stamp: deviceTime.UnixMilli(), at: at.UnixMilli()}
	p.afterJump = j.hasClock && p.stamp+second+jumpBack < j.clock
	if waiting := j.current.passages; len(waiting) > 0 {
		p.afterJump = p.stamp+jumpBack < waiting[len(waiting)-1].stamp
	}
	j.addPassage(p)
	j.delta = appendPassage(j.delta[:0], p)
	return j.delta
}

func (j *Joiner) addRead(r read) {
	j.setClock(r.at)
	e := &j.current
	if len(e.reads) == maxReads {
		if len(e.passages) > 0 && j.covers(&e.passages[0], e.reads[0].at) {
			j.dropped++
		}
		e.reads = e.reads[1:]
	}
	e.reads = append(e.reads, r)
}

func (j *Joiner) addPassage(p passage) {
	e := &j.current
	if len(e.passages) == maxPassages {
		e.passages = e.passages[1:]
		j.dropped++
	}
	p.wait = j.end(&p)
	e.passages = append(e.passages, p)
}

// setClock follows the time of the tag stream, and starts an epoch when that jumps back.
func (j *Joiner) setClock(now int64) {
	if j.hasClock && now >= j.clock-jumpBack {
		j.clock = max(j.clock, now)
		return
	}
	if j.hasClock {
		// The old epoch's passages end where their own stamps jump or, failing that, where its tags did.
		waiting := j.current.passages
		n := j.current.firstAfterJump()
		if n >= 0 {
			waiting[n].afterJump = false
		} else if n = slices.IndexFunc(waiting, func(p passage) bool { return j.start(&p) > j.clock }); n < 0 {
			n = len(waiting)
		}
		j.endEpoch(n)
	}
	j.clock, j.hasClock = now, true
}

func (e *epoch) firstAfterJump() int {
	return slices.IndexFunc(e.passages, func(p passage) bool { return p.afterJump })
}

// endEpoch makes the reads so far, and the first n waiting passages, a past epoch.
func (j *Joiner) endEpoch(n int) {
	old := j.current
	j.current, j.hasClock = epoch{passages: old.passages[n:]}, false
	if n == 0 || len(old.reads) == 0 {
		return
	}
	old.passages = old.passages[:n:n]
	if len(j.past) == maxEpochs-1 {
		j.dropped += len(j.past[0].passages)
		j.past = slices.Delete(j.past, 0, 1)
	}
	j.past = append(j.past, old)
}

// Advance says that all the gate recorded up to deviceTime has been given, and emits the groups that are then final.
// Call it after each tag frame, with its stamp, and after each empty poll, with the gate's clock.
// A group that emit refuses is offered again by the next Advance or Flush.
func (j *Joiner) Advance(deviceTime time.Time, emit func(Group) bool) {
	j.setClock(deviceTime.UnixMilli())
	idle := !j.sawTag
	j.sawTag = false
	if !j.emitPast(emit) {
		return
	}
	e := &j.current
	for len(e.passages) > 0 {
		if e.passages[0].wait > j.clock {
			// An idle gate has no tags left for a passage in its future, from before its clock was set back.
			if !idle || j.start(&e.passages[0]) <= j.clock || e.firstAfterJump() < 1 {
				break
			}
			e.passages = e.passages[1:]
			continue
		}
		tags, final := j.candidates(e)
		if final > j.clock {
			e.passages[0].wait = final
		} else if !j.emitFirst(e, tags, emit) {
			return
		}
	}
	j.forget()
}

// Flush emits the groups of all waiting passages from the reads so far, and forgets those reads.
// A group that emit refuses is offered again by the next Advance or Flush.
func (j *Joiner) Flush(emit func(Group) bool) {
	j.endEpoch(len(j.current.passages))
	j.emitPast(emit)
}

func (j *Joiner) emitPast(emit func(Group) bool) bool {
	for len(j.past) > 0 {
		for e := &j.past[0]; len(e.passages) > 0; {
			if tags, _ := j.candidates(e); !j.emitFirst(e, tags, emit) {
				return false
			}
		}
		j.past = slices.Delete(j.past, 0, 1)
	}
	return true
}

// forget drops the reads that no passage, waiting or to come, can take.
func (j *Joiner) forget() {
	e := &j.current
	oldest := j.clock - j.window - second - jumpBack
	if len(e.passages) > 0 {
		oldest = min(oldest, j.start(&e.passages[0])-jumpBack)
	}
	n := 0
	for n < len(e.reads) && e.reads[n].at < oldest {
		n++
	}
	// Passages from after a jump that the tags never showed may want any of them.
	if n > 0 && e.firstAfterJump() < 0 {
		e.reads = e.reads[n:]
	}
}
