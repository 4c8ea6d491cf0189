package presence

import (
	"encoding/hex"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"
)

// Entry is a tag that is present.
type Entry struct {
	EPC                 string // upper-case hex
	Reader, Zone        string
	FirstSeen, LastSeen time.Time
	Reads               int
}

// entry describes g as heard by s, all but its EPC.
func (g *tag) entry(s *source) Entry {
	return Entry{
		Reader: s.reader.name, Zone: s.zone.name,
		FirstSeen: time.UnixMilli(g.firstWall), LastSeen: time.UnixMilli(g.lastWall),
		Reads: int(min(g.reads, math.MaxInt)),
	}
}

// Page returns up to limit tags of a zone, or of all if zone is empty, in the order of their EPCs, starting after afterHex.
// nextHex is the afterHex of the next page, and empty on the last. total counts the tags on all pages.
// The caller checks that afterHex is hex; of one that is not, only the valid start counts.
func (t *Tracker) Page(zone, afterHex string, limit int) (tags []Entry, nextHex string, total int) {
	decoded, _ := hex.DecodeString(afterHex)
	after := string(decoded)
	limit = max(0, min(limit, len(t.queue)))

	// One pass, keeping the lowest limit+1 EPCs; the extra one shows that there is a next page.
	var lowest []*tag
	var ceiling *tag
	trim := func() {
		slices.SortFunc(lowest, func(a, b *tag) int { return strings.Compare(a.epc, b.epc) })
		if len(lowest) > limit {
			lowest, ceiling = lowest[:limit+1], lowest[limit]
		}
	}
	for _, g := range t.queue {
		if zone != "" && g.zone.name != zone {
			continue
		}
		total++
		if (afterHex != "" && g.epc <= after) || (ceiling != nil && g.epc > ceiling.epc) {
			continue
		}
		if lowest = append(lowest, g); len(lowest) > 2*(limit+1) {
			trim()
		}
	}
	trim()

	tags = make([]Entry, min(limit, len(lowest)))
	for i := range tags {
		g := lowest[i]
		tags[i] = g.entry(g.lastSource())
		tags[i].EPC = fmt.Sprintf("%X", g.epc)
	}
	if limit > 0 && len(lowest) > limit {
		nextHex = tags[limit-1].EPC
	}
	return tags, nextHex, total
}

// Zones returns the number of tags in each zone that has any.
func (t *Tracker) Zones() map[string]int {
	counts := map[string]int{}
	for name, z := range t.zones {
		if z.tags > 0 {
			counts[name] = z.tags
		}
	}
	return counts
}
