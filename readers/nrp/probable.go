package nrp

import (
	"time"

	"github.com/rfid-edge/rfid-edge/readers"
)

// The sink passes over a replayed read that is probably a repeat: see
// [readers.Place]. Such a read is acknowledged only once a sure repeat confirms
// it, so the reader still has it if it was new after all.

const (
	maxSpans = 1024
	// confirmedBurst is how many acks of confirmed reads are queued at a time.
	confirmedBurst = 4096
	// ackWait is the silence after one read which shows that the reader waits for its ack.
	ackWait = 500 * time.Millisecond
	// doubtAfter is how many replays must leave reads unconfirmed. One may only have been damaged, or cut short.
	doubtAfter = 2
)

// span is consecutive packet numbers.
type span struct{ first, last uint32 }

// probables is the probable repeats of one replay.
type probables struct {
	// Those of one run that wait to be confirmed.
	run   uint64
	count int
	all   span
	spans []span // the first of them, exactly
	frame []byte // the very first

	confirmed []span // and not yet acknowledged
	left      bool   // some were not confirmed
	streams   bool   // the reader has sent a read with the one before unacknowledged
	waits     bool   // it has not, so it never comes to a sure repeat
}

// doubt is the reads that replays have left unconfirmed.
type doubt struct {
	span
	replays int
}

// place tells the sink where a numbered and stamped read stands.
func (d *driver) place(r *tagRead) *readers.Place {
	c, n := &d.cache, r.number.Value
	doubted := c.doubt.replays >= doubtAfter && c.doubt.first <= n && n <= c.doubt.last
	r.place = readers.Place{
		Number: n, Follows: !c.gap, Replayed: r.Cached || c.replay.running, Doubted: doubted || c.probable.waits || !c.replay.running,
	}
	c.gap = false
	return &r.place
}

// sortProbable reports whether the sink has passed over a read.
func (d *driver) sortProbable(place *readers.Place, raw []byte) bool {
	p, n := &d.cache.probable, place.Number
	passed := place.Run != 0 && !place.Repeat && !place.Doubted
	if p.count > 0 {
		if passed && n == p.all.last {
			return true // it was sent again
		}
		p.streams = true
		switch follows := place.Run == p.run && n > p.all.last; {
		case follows && place.Repeat:
			p.confirmed, p.count = append(p.confirmed, p.spans[:min(len(p.spans), maxSpans-len(p.confirmed))]...), 0
		case passed && !follows:
			d.leaveUnconfirmed()
		}
	}
	if !passed {
		return false
	}
	if p.count++; p.count == 1 {
		p.run, p.all.first, p.spans, p.frame = place.Run, n, p.spans[:0], append(p.frame[:0], raw...)
	}
	if last := len(p.spans) - 1; last >= 0 && p.spans[last].last == n-1 {
		p.spans[last].last = n
	} else if len(p.spans) < maxSpans {
		p.spans = append(p.spans, span{n, n})
	}
	p.all.last = n
	return true
}

func (d *driver) leaveUnconfirmed() {
	p, doubt := &d.cache.probable, &d.cache.doubt
	if p.count == 0 {
		return
	}
	if doubt.replays == 0 {
		doubt.span = p.all
	}
	if doubt.span = (span{min(doubt.first, p.all.first), max(doubt.last, p.all.last)}); !p.left {
		doubt.replays++
	}
	p.left, p.count = true, 0
}

// releaseLoneProbable has the sink judge a read that the replay waits on.
func (d *driver) releaseLoneProbable() {
	if p := &d.cache.probable; p.count == 1 && !p.streams {
		p.count, p.waits = 0, true
		d.Frame(p.frame)
		d.settle()
	}
}

// ackConfirmed reports whether more are left.
func (d *driver) ackConfirmed() bool {
	p := &d.cache.probable
	for range confirmedBurst {
		if len(p.confirmed) == 0 || !d.acknowledge(p.confirmed[0].first) {
			break
		}
		if s := &p.confirmed[0]; s.first < s.last {
			s.first++
		} else {
			p.confirmed = p.confirmed[1:]
		}
	}
	return len(p.confirmed) > 0
}
