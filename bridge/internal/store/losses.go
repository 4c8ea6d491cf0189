package store

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
)

// aux is the store's own few facts, which are stored with every commit. So a
// loss is counted once, and outlasts a restart until its gap event is in the
// log. The JSON names are part of the disk format.
type aux struct {
	Losses map[string]loss `json:"losses,omitempty"` // not yet reported, by reason
	// Damage names the last damaged file that has been reported.
	Damage    string                `json:"damage,omitempty"`
	cursorAux                       // of the first cursor
	Cursors   map[string]*cursorAux `json:"cursors,omitempty"` // of the others

	changed bool   // since the last commit
	total   uint64 // of losses in this run
}

type loss struct {
	Lost  uint64     `json:"lost"`
	Since event.Time `json:"since"`
	Until event.Time `json:"until"`
}

func loadAux(saved []byte) aux {
	a := aux{Losses: map[string]loss{}, Cursors: map[string]*cursorAux{}}
	_ = json.Unmarshal(saved, &a) // a new buffer has none
	return a
}

func (a *aux) cursor(name string) *cursorAux {
	if name == FirstCursor {
		return &a.cursorAux
	}
	if a.Cursors[name] == nil {
		a.Cursors[name] = &cursorAux{}
	}
	return a.Cursors[name]
}

func (a *aux) save() []byte {
	a.changed = false
	saved, _ := json.Marshal(a) // it has only numbers and strings
	return saved
}

func (a *aux) lose(reason string, n uint64, since, until time.Time) {
	tally, ok := a.Losses[reason]
	if !ok {
		tally.Since = event.At(since)
	}
	tally.Lost, tally.Until = tally.Lost+n, event.At(until)
	a.Losses[reason], a.total, a.changed = tally, a.total+n, true
}

// Lose counts events that were refused, and that no device will send again.
func (s *Store) Lose(reason string, n uint64, now time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.aux.lose(reason, n, now, now)
}

// reportLosses turns what has been lost into gap events, if there is room. The caller holds mu.
func (s *Store) reportLosses(now time.Time) {
	if s.refusal() != "" || s.failure != nil {
		return
	}
	report := func(e event.Event) {
		e.Type, e.Time, e.Reader = event.Gap, event.At(now), event.GatewayName
		s.append(&e, nil, now)
		s.logGap(&e)
	}
	if damage := s.buffer.State().Damage; damage.File != s.aux.Damage {
		s.aux.Damage, s.aux.total = damage.File, s.aux.total+damage.Lost
		detail := fmt.Sprintf("%s; what was intact has been saved, and the file set aside as %s", damage.Cause, damage.File)
		if !damage.Exact {
			detail += "; the newest events may be missing from the count"
		}
		report(event.Event{
			Reason: event.GapDamage, Lost: event.Optional[uint64]{Value: damage.Lost, Set: damage.Exact || damage.Lost > 0},
			Since: event.At(damage.Since), Until: event.At(damage.Until), Detail: detail,
		})
	}
	if len(s.aux.Losses) == 0 {
		return
	}
	for _, reason := range slices.Sorted(maps.Keys(s.aux.Losses)) {
		l := s.aux.Losses[reason]
		report(event.Event{Reason: reason, Lost: event.Some(l.Lost), Since: l.Since, Until: l.Until})
	}
	clear(s.aux.Losses)
}

func (s *Store) logGap(e *event.Event) {
	attrs := []any{"reason", e.Reason, "lost", e.Lost.Value}
	if e.Detail != "" {
		attrs = append(attrs, "detail", e.Detail)
	}
	s.gapLogs.Log(s.config.Log, slog.LevelWarn, "gap in the events", attrs...)
}
