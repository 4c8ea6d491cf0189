package counts

import (
	"math"
	"slices"
	"sort"
	"time"
)

const (
	// keptMoves is how far back a passage that comes late still finds its place among the others.
	keptMoves = 2048
	never     = math.MaxInt64
)

// occupancy follows the people inside. It cannot go below zero, so the order matters: when
// one door was offline, the people that it let in come after those who left by another.
// The latest moves are therefore kept by their time, and only older ones are added up.
type occupancy struct {
	base        int   // the people inside at baseAt
	baseAt      int64 // Unix ms, like the rest
	correctedAt int64 // what happened before no longer counts
	moves       []move
}

type move struct {
	ms  int64
	net int
}

func (o *occupancy) add(c Calendar, m move) {
	switch {
	case m.ms < o.correctedAt:
	case m.ms < o.baseAt:
		if m.ms >= c.Start(time.UnixMilli(o.baseAt), Day).UnixMilli() {
			o.base = max(o.base+m.net, 0)
		}
	default:
		o.moves = slices.Insert(o.moves, sort.Search(len(o.moves), func(i int) bool { return o.moves[i].ms > m.ms }), m)
	}
	if len(o.moves) > keptMoves {
		oldest, rest := o.moves[0], o.moves[1:]
		o.moves = o.moves[:1]
		o.base, o.baseAt, o.moves = o.at(c, time.UnixMilli(oldest.ms), never), oldest.ms, rest
	}
}

// at returns the people inside after the moves of a day that came before a time.
func (o *occupancy) at(c Calendar, day time.Time, before int64) (people int) {
	start := c.Start(day, Day).UnixMilli()
	if o.baseAt >= start && o.baseAt < before {
		people = o.base
	}
	for _, m := range o.moves {
		if m.ms >= start && m.ms < before {
			people = max(people+m.net, 0)
		}
	}
	return people
}
