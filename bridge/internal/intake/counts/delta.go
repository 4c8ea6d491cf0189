package counts

import (
	"encoding/binary"
	"maps"
	"slices"

	"github.com/rfid-edge/rfid-edge/bridge/internal/record"
)

// A delta is a kind, a counted name and then varints. The kinds and their layouts are part of the disk format.
const (
	passageDelta  = 'p' // an area: ms, in, out, the gate's two totals, the interval's two ends
	reportedDelta = 'r' // an area: the interval's two ends

	// These are in checkpoints.
	totalsDelta     = 't' // a gate: its two totals, and the latest ms of any
	baseDelta       = 'b' // an area: base, baseAt, correctedAt
	movesDelta      = 'm' // an area: pairs of ms, less the one before, and net
	unreportedDelta = 'u' // an area: the interval's two ends, in, out
	hoursDelta      = 'h' // an area: threes of the start, less the one before, in and out

	perDelta = 100
)

func encode(kind byte, name string, numbers ...int64) []byte {
	delta := record.AppendCounted([]byte{kind}, name)
	for _, n := range numbers {
		delta = binary.AppendVarint(delta, n)
	}
	return delta
}

func (p passage) encode(area string) []byte {
	return encode(passageDelta, area, p.ms, int64(p.people.in), int64(p.people.out), int64(p.totals.in), int64(p.totals.out), p.interval.since, p.interval.until)
}

// Restore applies a delta, which came with an event of the named gate or with a checkpoint.
func (c *Counter) Restore(gate string, delta []byte) {
	if len(delta) == 0 {
		return
	}
	text, rest := record.CutCounted(delta[1:])
	name, n := string(text), []int64(nil)
	for number, size := binary.Varint(rest); size > 0; number, size = binary.Varint(rest) {
		n, rest = append(n, number), rest[size:]
	}
	pair := func(i int) tally { return tally{int(n[i]), int(n[i+1])} }
	switch kind := delta[0]; {
	case kind == passageDelta && len(n) >= 7:
		c.apply(gate, name, passage{n[0], pair(1), pair(3), span{n[5], n[6]}})
	case kind == reportedDelta && len(n) >= 2:
		delete(c.area(name).unreported, span{n[0], n[1]})
	case kind == totalsDelta && len(n) >= 3:
		c.totals[name], c.latest = pair(0), n[2]
	case kind == baseDelta && len(n) >= 3:
		c.area(name).occupancy = occupancy{base: int(n[0]), baseAt: n[1], correctedAt: n[2]}
	case kind == unreportedDelta && len(n) >= 4:
		c.area(name).unreported[span{n[0], n[1]}] = pair(2)
	case kind == movesDelta:
		for a, ms := c.area(name), int64(0); len(n) >= 2; n = n[2:] {
			ms += n[0]
			a.moves = append(a.moves, move{ms, int(n[1])})
		}
	case kind == hoursDelta:
		for a, hour := c.area(name), int64(0); len(n) >= 3; n = n[3:] {
			hour += n[0]
			a.hours[hour] = pair(1)
		}
	}
}

// Snapshot gives the whole state as deltas, with the oldest hours last.
func (c *Counter) Snapshot(add func(delta []byte)) {
	for gate, t := range c.totals {
		add(encode(totalsDelta, gate, int64(t.in), int64(t.out), c.latest))
	}
	for name, a := range c.areas {
		add(encode(baseDelta, name, int64(a.base), a.baseAt, a.correctedAt))
		for s, t := range a.unreported {
			add(encode(unreportedDelta, name, s.since, s.until, int64(t.in), int64(t.out)))
		}
		for moves := range slices.Chunk(a.moves, perDelta) {
			numbers, before := []int64(nil), int64(0)
			for _, m := range moves {
				numbers, before = append(numbers, m.ms-before, int64(m.net)), m.ms
			}
			add(encode(movesDelta, name, numbers...))
		}
	}
	for name, a := range c.areas {
		newest := slices.Sorted(maps.Keys(a.hours))
		slices.Reverse(newest)
		for hours := range slices.Chunk(newest, perDelta) {
			numbers, before := []int64(nil), int64(0)
			for _, hour := range hours {
				numbers, before = append(numbers, hour-before, int64(a.hours[hour].in), int64(a.hours[hour].out)), hour
			}
			add(encode(hoursDelta, name, numbers...))
		}
	}
}
