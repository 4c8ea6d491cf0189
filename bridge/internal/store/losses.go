package store

import (
	"fmt"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
)

// maxGapsWaiting bounds the gap events in a backlog, as aux lists each. Further losses add up until one has gone out.
const maxGapsWaiting = 8

// cause is why events were lost, and to which uplink. An empty one means to all.
type cause struct{ reason, uplink string }

func (c cause) key() string { return strings.TrimSpace(c.reason + " " + c.uplink) }

// loss is what the next gap event of one cause will say.
type loss struct {
	Lost   uint64     `json:"lost"`
	Since  event.Time `json:"since"`
	Until  event.Time `json:"until"`
	Detail string     `json:"detail,omitempty"`
	Unsure bool       `json:"unsure,omitempty"` // there may be more
}

// gap is a gap event that has not been delivered. If it is lost in turn, its count goes into the next.
type gap struct {
	Seq    uint64 `json:"seq"`
	Lost   uint64 `json:"n"`
	Reason string `json:"why"`
	Uplink string `json:"to,omitempty"`
}

// waitsFor reports whether the gap tells of this uplink's loss, and has yet to reach it.
func (g gap) waitsFor(c *Cursor) bool {
	return g.Seq > c.Position() && (g.Uplink == "" || g.Uplink == c.uplink.Name)
}

// Lose counts events that were not made, and that no device will send again.
func (s *Store) Lose(reason string, n uint64, now time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.lose(cause{reason: reason}, loss{Lost: n, Since: event.At(now), Until: event.At(now)})
}

// lose counts a new loss. The caller holds mu, as for the rest of this file.
func (s *Store) lose(c cause, l loss) {
	s.lost += l.Lost
	s.aux.add(c, l)
}

// lose counts a loss of this uplink alone.
func (c *Cursor) lose(reason string, l loss) {
	c.lost += l.Lost
	c.store.lose(c.cause(reason), l)
}

func (c *Cursor) cause(reason string) cause {
	if c.uplink.Name == event.FirstUplink && len(c.store.cursors()) == 1 {
		return cause{reason: reason}
	}
	return cause{reason, c.uplink.Name}
}

// countDamage takes up a salvage that is new. That has counted the undelivered
// events which it did not find, so no cursor must count them again.
func (s *Store) countDamage() {
	state := s.buffer.State()
	damage := state.Damage
	if damage.File == s.aux.Damage {
		return
	}
	detail := damage.Cause + "; what was intact has been saved"
	if _, err := os.Stat(filepath.Join(s.config.Buffer.Dir, damage.File)); err == nil {
		detail += fmt.Sprintf(", and the file set aside as %s", damage.File)
	}
	if !damage.Exact {
		detail += "; the newest events may be missing from the count"
	}
	s.aux.Damage = damage.File
	s.lose(cause{reason: event.GapDamage}, loss{Lost: damage.Lost, Since: event.At(damage.Since), Until: event.At(damage.Until), Detail: detail, Unsure: !damage.Exact})
	for _, c := range s.cursors() {
		c.saved.Counted, c.saved.CountedTo = c.counted()+damage.Lost, state.Last
	}
}

// countHole counts the events after a cursor, up to the given one, which are
// missing from the log. Only now are they known never to have arrived.
func (c *Cursor) countHole(last uint64) {
	s, after := c.store, c.Position()
	s.countDamage()
	state := s.buffer.State()
	droppedTo := min(max(c.droppedTo(state), after), last)
	dropped, damaged := loss{Lost: droppedTo - after}, loss{Lost: last - droppedTo}
	if d := state.Dropped; !c.uplink.Optional { // the buffer keeps no times of what it was free to drop
		dropped.Since, dropped.Until = event.At(d.Since), event.At(d.Until)
	}
	for _, l := range []*loss{&damaged, &dropped} {
		counted := min(l.Lost, c.counted())
		l.Lost, c.saved.Counted = l.Lost-counted, c.counted()-counted
		s.lost, c.lost = s.lost+l.Lost, c.lost+l.Lost
	}
	for _, g := range s.aux.Gaps {
		switch {
		case !g.waitsFor(c) || g.Seq > last:
		case g.Seq > droppedTo:
			damaged.Lost += g.Lost
		default:
			dropped.Lost += g.Lost
		}
	}
	for reason, l := range map[string]loss{event.GapDroppedOldest: dropped, event.GapDamage: damaged} {
		if l.Lost > 0 {
			s.aux.add(c.cause(reason), l)
		}
	}
}

// counted returns how many missing events ahead of the cursor a salvage has counted.
func (c *Cursor) counted() uint64 {
	if c.Position() >= c.saved.CountedTo {
		return 0
	}
	return c.saved.Counted
}

// reportLosses turns what has been lost into gap events, if there is room. Only
// the committer calls it, so that a failed batch and aux stay in step.
func (s *Store) reportLosses(now time.Time) {
	s.countDamage()
	s.forgetGaps()
	if s.refusal() != "" || s.failure != nil {
		return
	}
	for _, key := range slices.Sorted(maps.Keys(s.aux.Losses)) {
		l := s.aux.Losses[key]
		reason, uplink, _ := strings.Cut(key, " ")
		if s.clogged(uplink) {
			continue
		}
		seq := s.appendNews(&event.Event{
			Type: event.Gap, Time: event.At(now), Reader: event.GatewayName, Reason: reason, Uplink: uplink,
			Lost: event.Optional[uint64]{Value: l.Lost, Set: l.Lost > 0 || !l.Unsure}, Since: l.Since, Until: l.Until, Detail: l.Detail,
		}, nil, now)
		s.aux.Gaps = append(s.aux.Gaps, gap{seq, l.Lost, reason, uplink})
		delete(s.aux.Losses, key)
		attrs := []any{"reason", reason, "lost", l.Lost}
		if uplink != "" {
			attrs = append(attrs, "uplink", uplink)
		}
		if l.Detail != "" {
			attrs = append(attrs, "detail", l.Detail)
		}
		s.gapLogs.Log(s.config.Log, slog.LevelWarn, "gap in the events", attrs...)
	}
}

// clogged reports whether many gaps wait for this uplink or, given none, for every one. So a dead uplink delays no other's.
func (s *Store) clogged(uplink string) (clogged bool) {
	for name, c := range s.cursors() {
		if uplink != "" && uplink != name {
			continue
		}
		waiting := 0
		for _, g := range s.aux.Gaps {
			if g.waitsFor(c) {
				waiting++
			}
		}
		if clogged = waiting >= maxGapsWaiting; !clogged {
			break
		}
	}
	return clogged
}

// forgetGaps keeps those that an uplink has yet to get. What piles up behind a dead one is joined,
// under the earlier number: if only some of them are then lost, the count is too high and never too low.
func (s *Store) forgetGaps() {
	kept, later, shared := s.aux.Gaps[:0], 0, 0
	for _, g := range s.aux.Gaps {
		for _, c := range s.cursors() {
			if g.waitsFor(c) {
				kept = append(kept, g)
				break
			}
		}
	}
	for i, g := range slices.Backward(kept) {
		if g.Uplink != "" {
			continue
		}
		if shared++; shared > 2*maxGapsWaiting {
			kept[i].Lost += kept[later].Lost
			kept = slices.Delete(kept, later, later+1)
		}
		later = i
	}
	s.aux.Gaps = kept
}
