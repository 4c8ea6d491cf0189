package store

import (
	"fmt"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
)

// maxGapsWaiting bounds the gap events in the backlog, as aux lists each. Further losses add up until one has gone out.
const maxGapsWaiting = 8

// loss is what the next gap event of one reason will say.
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
}

// Lose counts events that were not made, and that no device will send again.
func (s *Store) Lose(reason string, n uint64, now time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.lose(reason, loss{Lost: n, Since: event.At(now), Until: event.At(now)})
}

// lose counts a new loss. The caller holds mu, as for the rest of this file.
func (s *Store) lose(reason string, l loss) {
	s.lost += l.Lost
	s.aux.add(reason, l)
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
	s.lose(event.GapDamage, loss{Lost: damage.Lost, Since: event.At(damage.Since), Until: event.At(damage.Until), Detail: detail, Unsure: !damage.Exact})
	for _, c := range s.cursors {
		c.saved.Counted, c.saved.CountedTo = c.counted()+damage.Lost, state.Last
	}
}

// countHole counts the events after a cursor, up to the given one, which are
// missing from the log. Only now are they known never to have arrived.
func (c *Cursor) countHole(last uint64) {
	s, after := c.store, c.Position()
	s.countDamage()
	d := s.buffer.State().Dropped
	droppedTo := min(max(d.Through, after), last)
	dropped := loss{Lost: droppedTo - after, Since: event.At(d.Since), Until: event.At(d.Until)}
	damaged := loss{Lost: last - droppedTo}
	for _, l := range []*loss{&damaged, &dropped} {
		counted := min(l.Lost, c.counted())
		l.Lost, c.saved.Counted = l.Lost-counted, c.counted()-counted
		s.lost += l.Lost
	}
	for _, g := range s.aux.Gaps {
		if g.Seq > droppedTo && g.Seq <= last {
			damaged.Lost += g.Lost
		} else if g.Seq > after && g.Seq <= last {
			dropped.Lost += g.Lost
		}
	}
	for reason, l := range map[string]loss{event.GapDroppedOldest: dropped, event.GapDamage: damaged} {
		if l.Lost > 0 {
			s.aux.add(reason, l)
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
	s.aux.forgetGaps(s.delivered())
	if len(s.aux.Losses) == 0 || s.refusal() != "" || s.failure != nil || len(s.aux.Gaps) >= maxGapsWaiting {
		return
	}
	for _, reason := range slices.Sorted(maps.Keys(s.aux.Losses)) {
		l := s.aux.Losses[reason]
		seq := s.appendNews(&event.Event{
			Type: event.Gap, Time: event.At(now), Reader: event.GatewayName, Reason: reason,
			Lost: event.Optional[uint64]{Value: l.Lost, Set: l.Lost > 0 || !l.Unsure}, Since: l.Since, Until: l.Until, Detail: l.Detail,
		}, nil, now)
		s.aux.Gaps = append(s.aux.Gaps, gap{seq, l.Lost, reason})
		attrs := []any{"reason", reason, "lost", l.Lost}
		if l.Detail != "" {
			attrs = append(attrs, "detail", l.Detail)
		}
		s.gapLogs.Log(s.config.Log, slog.LevelWarn, "gap in the events", attrs...)
	}
	clear(s.aux.Losses)
}
