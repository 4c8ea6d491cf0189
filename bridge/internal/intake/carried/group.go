package carried

import (
	"bytes"
	"cmp"
	"maps"
	"slices"
	"strings"
	"time"
)

// maxGroupBytes bounds a group's EPCs as a JSON array of hex strings: 2,074 EPCs of 96 bits.
const maxGroupBytes = 56_000

// A passage happened somewhere in the second of its stamp, so its window runs from start up to end,
// and distances are taken from the middle of that second.
func (j *Joiner) start(p *passage) int64 { return p.stamp - j.window }
func (j *Joiner) end(p *passage) int64   { return p.stamp + second + j.window }

func (j *Joiner) covers(p *passage, at int64) bool { return j.start(p) <= at && at < j.end(p) }

func (p *passage) middle() int64 { return p.stamp + second/2 }

func (p *passage) distance(at int64) int64 { return max(at-p.middle(), p.middle()-at) }

// candidate is a tag read in a passage's window.
type candidate struct {
	epc       string
	distance  int64 // of its nearest read
	last      int64 // its last read in the window
	contested bool  // that read is in a later passage's window too
}

// candidates returns the tags for which e's first passage is the nearest so far,
// and the time up to which the gate must be drained for that to be final.
func (j *Joiner) candidates(e *epoch) (tags []candidate, final int64) {
	p := &e.passages[0]
	found := map[string]candidate{}
	for _, r := range e.reads {
		if !j.covers(p, r.at) {
			continue
		}
		if shared, claimed := e.claims[r.epc]; claimed && j.covers(p, shared) {
			continue
		}
		c, seen := found[r.epc]
		if !seen {
			c = candidate{epc: r.epc, distance: p.distance(r.at), last: r.at}
		}
		c.distance, c.last = min(c.distance, p.distance(r.at)), max(c.last, r.at)
		found[r.epc] = c
	}
	if len(found) == 0 {
		return nil, j.end(p)
	}

	for i := 1; i < len(e.passages); i++ {
		rival := &e.passages[i]
		if rival.afterJump || j.start(rival) >= j.end(p) {
			break
		}
		if rival.stamp == e.passages[i-1].stamp {
			continue // a tie goes to the earlier
		}
		for _, r := range e.reads {
			c, ok := found[r.epc]
			switch {
			case !ok || !j.covers(rival, c.last):
			case rival.distance(r.at) < c.distance:
				delete(found, r.epc)
			default:
				c.contested = true
				found[r.epc] = c
			}
		}
	}

	final = j.end(p)
	for _, c := range found {
		// A passage whose window reaches back to the tag's last read may still come, stamped as late as this.
		latest := (c.last + j.window) / second * second
		final = max(final, latest+second)
		if c.contested { // and a read nearer to it may follow
			final = max(final, j.lastRival(e, c.last).middle()+c.distance)
		}
		tags = append(tags, c)
	}
	return tags, final
}

// lastRival returns the last of the passages at the front of e whose windows reach back to at.
func (j *Joiner) lastRival(e *epoch, at int64) *passage {
	i := 0
	for i+1 < len(e.passages) && !e.passages[i+1].afterJump && j.start(&e.passages[i+1]) <= at {
		i++
	}
	return &e.passages[i]
}

// emitFirst emits the group of e's first passage, unless it is empty, and is done with that passage.
// If emit refuses, it changes nothing and returns false.
func (j *Joiner) emitFirst(e *epoch, tags []candidate, emit func(Group) bool) bool {
	if len(tags) == 0 {
		j.finish(e, 0, nil)
		return true
	}
	slices.SortFunc(tags, func(a, b candidate) int {
		return cmp.Or(cmp.Compare(a.distance, b.distance), strings.Compare(a.epc, b.epc))
	})
	p := &e.passages[0]
	g := Group{Passage: p.id, Direction: p.direction, At: time.UnixMilli(p.at)}
	var claims []read
	size := 0
	for _, c := range tags {
		if size += 2*len(c.epc) + len(`"",`); size > maxGroupBytes {
			g.Omitted++
			continue
		}
		g.EPCs = append(g.EPCs, []byte(c.epc))
		if c.contested {
			claims = append(claims, read{c.epc, c.last})
		}
	}
	slices.SortFunc(g.EPCs, bytes.Compare)
	j.delta = appendGroup(j.delta[:0], p.id, claims)
	g.Delta = j.delta
	if !emit(g) {
		return false
	}
	j.finish(e, 0, claims)
	return true
}

// finish is done with e's passages up to and including the one at index i, whose group made these claims.
func (j *Joiner) finish(e *epoch, i int, claims []read) {
	// Passages of the same second are as near to every tag, so the first has taken them all.
	for i+1 < len(e.passages) && e.passages[i+1].stamp == e.passages[i].stamp {
		i++
	}
	start := j.start(&e.passages[i])
	maps.DeleteFunc(e.claims, func(_ string, at int64) bool { return at < start })
	e.passages = e.passages[i+1:]
	e.claim(claims)
}

func (e *epoch) claim(claims []read) {
	for _, c := range claims {
		if e.claims == nil {
			e.claims = map[string]int64{}
		}
		e.claims[c.epc] = c.at
	}
}
