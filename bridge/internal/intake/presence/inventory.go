package presence

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/rfid-edge/rfid-edge/bridge/internal/intake/fields"
)

// Entry is a tag that is present.
type Entry struct {
	EPC, TID            string // upper-case hex; the TID is empty if none was read
	Reader, Zone        string
	FirstSeen, LastSeen time.Time
	Reads               int
}

// entry describes g as heard by s, all but its name.
func (g *tag) entry(s *source) Entry {
	return Entry{
		Reader: s.reader.name, Zone: s.zone.name,
		FirstSeen: time.UnixMilli(g.firstWall), LastSeen: time.UnixMilli(g.lastWall),
		Reads: int(min(g.reads, math.MaxInt)),
	}
}

// Page returns up to limit tags of a zone, or of all if zone is empty, in the order of their EPCs and then their TIDs,
// starting after afterHex. nextHex is the afterHex of the next page, and empty on the last.
// total counts the tags on all pages. The caller checks that afterHex is hex; of one that is not, only the valid start counts.
func (t *Tracker) Page(zone, afterHex string, limit int) (tags []Entry, nextHex string, total int) {
	decoded, _ := hex.DecodeString(afterHex)
	after := parseCursor(decoded)
	limit = max(0, min(limit, len(t.queue)))

	// One pass, keeping the lowest limit+1 names; the extra one shows that there is a next page.
	var lowest []*tag
	var ceiling *tag
	trim := func() {
		slices.SortFunc(lowest, func(a, b *tag) int { return a.compare(b.name) })
		if len(lowest) > limit {
			lowest, ceiling = lowest[:limit+1], lowest[limit]
		}
	}
	for _, g := range t.queue {
		if zone != "" && g.zone.name != zone {
			continue
		}
		total++
		if (afterHex != "" && after.covers(g)) || (ceiling != nil && g.compare(ceiling.name) > 0) {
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
		tags[i].EPC, tags[i].TID = fmt.Sprintf("%X", g.epc), fmt.Sprintf("%X", g.tid)
	}
	if limit > 0 && len(lowest) > limit {
		nextHex = fmt.Sprintf("%X", cursorBetween(lowest[limit-1], lowest[limit]))
	}
	return tags, nextHex, total
}

// cursor is where a page ended. As a rule it is written as an EPC, and stands after every tag that has it.
// Among the tags of one EPC it is cursorMark, the EPC as a field, and the TID.
type cursor struct {
	name
	wholeEPC bool
}

const cursorMark = "\xffTID"

func cursorBetween(last, next *tag) string {
	// An EPC that is empty or starts with the mark would be misread.
	if last.epc != next.epc && last.epc != "" && !strings.HasPrefix(last.epc, cursorMark) {
		return last.epc
	}
	return string(fields.AppendString([]byte(cursorMark), last.epc)) + last.tid
}

func parseCursor(b []byte) cursor {
	if rest, marked := bytes.CutPrefix(b, []byte(cursorMark)); marked {
		f := fields.Reader{Rest: rest}
		if epc := f.Text(); !f.Damaged {
			return cursor{name: name{epc, string(f.Rest)}}
		}
	}
	return cursor{name: name{epc: string(b)}, wholeEPC: true}
}

// covers reports whether g belongs to the pages up to c.
func (c cursor) covers(g *tag) bool {
	if c.wholeEPC {
		return g.epc <= c.epc
	}
	return g.compare(c.name) <= 0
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
