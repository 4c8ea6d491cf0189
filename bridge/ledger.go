package bridge

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
)

// ledger is the bridge's own few facts, which are stored with every commit. So
// a loss is counted once, and outlasts a restart until its gap event is in the
// log. The JSON names are part of the disk format.
type ledger struct {
	Losses map[string]loss `json:"losses,omitempty"` // not yet reported, by reason
	// Damage names the last damaged file that has been reported.
	Damage string `json:"damage,omitempty"`
	// DroppedLost is how much of buffer.Dropped.Lost has been counted.
	DroppedLost uint64 `json:"dropped_lost,omitempty"`
	Replay      replay `json:"replay,omitzero"`

	changed bool   // since the last commit
	total   uint64 // of losses in this run
}

type loss struct {
	Lost  uint64     `json:"lost"`
	Since event.Time `json:"since"`
	Until event.Time `json:"until"`
}

// replay is the delivered events that are still to be sent again.
type replay struct {
	Next uint64 `json:"next"`
	Last uint64 `json:"last"`
	// Order counts the replay commands, so that acks from an earlier one move nothing.
	Order uint64 `json:"order"`
}

func (l *ledger) load(saved []byte) {
	_ = json.Unmarshal(saved, l) // a new buffer has none
	if l.Losses == nil {
		l.Losses = map[string]loss{}
	}
}

func (l *ledger) save() []byte {
	l.changed = false
	saved, _ := json.Marshal(l) // it has only numbers and strings
	return saved
}

func (l *ledger) lose(reason string, n uint64, since, until time.Time) {
	tally, ok := l.Losses[reason]
	if !ok {
		tally.Since = event.At(since)
	}
	tally.Lost, tally.Until = tally.Lost+n, event.At(until)
	l.Losses[reason], l.total, l.changed = tally, l.total+n, true
}

// reportLosses turns what has been lost into gap events, if there is room. The caller holds mu.
func (s *store) reportLosses(now time.Time) {
	if s.refusal() != "" || s.failure != nil {
		return
	}
	report := func(e event.Event) {
		e.Type, e.Time, e.Reader = event.Gap, event.At(now), event.GatewayName
		s.add(&e, nil, now)
		s.logGap(&e)
	}
	if damage := s.buffer.State().Damage; damage.File != s.ledger.Damage {
		s.ledger.Damage, s.ledger.total = damage.File, s.ledger.total+damage.Lost
		detail := fmt.Sprintf("%s; what was intact has been saved, and the file set aside as %s", damage.Cause, damage.File)
		if !damage.Exact {
			detail += "; the newest events may be missing from the count"
		}
		report(event.Event{
			Reason: event.GapDamage, Lost: event.Optional[uint64]{Value: damage.Lost, Set: damage.Exact || damage.Lost > 0},
			Since: event.At(damage.Since), Until: event.At(damage.Until), Detail: detail,
		})
	}
	if len(s.ledger.Losses) == 0 {
		return
	}
	for _, reason := range slices.Sorted(maps.Keys(s.ledger.Losses)) {
		l := s.ledger.Losses[reason]
		report(event.Event{Reason: reason, Lost: event.Some(l.Lost), Since: l.Since, Until: l.Until})
	}
	clear(s.ledger.Losses)
}

func (s *store) logGap(e *event.Event) {
	attrs := []any{"reason", e.Reason, "lost", e.Lost.Value}
	if e.Detail != "" {
		attrs = append(attrs, "detail", e.Detail)
	}
	s.gapLogs.Log(s.config.Log, slog.LevelWarn, "gap in the events", attrs...)
}

// deliver moves the cursor over the events from first to last. If the ones
// before them were dropped for room, they are now known never to have arrived.
func (s *store) deliver(first, last uint64) {
	cursor := s.cursor.Load()
	if first <= cursor+1 {
		s.cursor.Store(last)
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	// Any other hole is from damage, which the salvage has counted.
	if dropped := s.buffer.State().Dropped; dropped.Through > cursor {
		earlier := dropped.Lost - min(s.ledger.DroppedLost, dropped.Lost) // what dropped gap events had reported
		s.ledger.lose(event.GapDroppedOldest, min(first-1, dropped.Through)-cursor+earlier, dropped.Since, dropped.Until)
		s.ledger.DroppedLost = dropped.Lost
	}
	s.cursor.Store(last)
}

// giveUp moves the cursor over an event that the broker will never take.
func (s *store) giveUp(m *parcel) {
	s.deliver(m.first, m.first-1)
	s.mu.Lock()
	defer s.mu.Unlock()
	// A broker that takes no gap events must not be sent one about that, for ever.
	if m.lost == 0 {
		s.ledger.lose(event.GapRejected, 1, m.stored, m.stored)
	}
	s.cursor.Store(m.last)
}
