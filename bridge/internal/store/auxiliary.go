package store

import (
	"cmp"
	"encoding/json"
	"slices"

	"github.com/rfid-edge/rfid-edge/buffer"
	"github.com/rfid-edge/rfid-edge/event"
)

// aux is the store's own few facts, which reach the disk with every commit and
// always together with the cursors. So a loss is counted once, and outlasts
// anything until its gap event is delivered. The JSON names are part of the disk format.
type aux struct {
	Losses map[string]loss `json:"losses,omitempty"` // not yet reported, by cause.key
	Gaps   []gap           `json:"gaps,omitempty"`
	// HasGaps is false in a file of the first release, which did not list them.
	HasGaps bool `json:"has_gaps"`
	// DroppedLost is how much of buffer.Dropped.Lost that release had counted.
	DroppedLost uint64 `json:"dropped_lost,omitempty"`
	// Damage names the last damaged file that has been counted.
	Damage    string                `json:"damage,omitempty"`
	cursorAux                       // of the first uplink
	Cursors   map[string]*cursorAux `json:"cursors,omitempty"`  // of the others
	NoFirst   bool                  `json:"no_first,omitempty"` // the first uplink is off

	changed bool // since the last commit
}

// cursorAux is what is stored for an uplink.
type cursorAux struct {
	Position uint64 `json:"at,omitempty"`
	Target   string `json:"target,omitempty"`
	// Counted is how many of the missing events up to CountedTo a salvage has counted.
	Counted   uint64 `json:"counted,omitempty"`
	CountedTo uint64 `json:"counted_to,omitempty"`
	Replay    replay `json:"replay,omitzero"`
}

func loadAux(buf *buffer.Buffer) (a aux, err error) {
	saved := buf.State()
	a = aux{Losses: map[string]loss{}, Cursors: map[string]*cursorAux{}}
	_ = json.Unmarshal(saved.Aux, &a) // a new buffer has none
	if !a.HasGaps {
		err = a.findGaps(buf, saved)
	}
	// On a full disk aux is stored ahead of its batch, whose gap events a kill then takes.
	a.Gaps = slices.DeleteFunc(a.Gaps, func(g gap) bool {
		if g.Seq > saved.Last {
			a.add(cause{g.Reason, g.Uplink}, loss{Lost: g.Lost, Unsure: true})
		}
		return g.Seq > saved.Last
	})
	return a, err
}

// findGaps works out from the backlog what the first release did not store.
// It writes nothing, so a start that is cut short only has it to do again.
func (a *aux) findGaps(buf *buffer.Buffer, saved buffer.State) error {
	if d := saved.Dropped; d.Lost > a.DroppedLost {
		a.Gaps = append(a.Gaps, gap{Seq: d.Through, Lost: d.Lost - a.DroppedLost, Reason: event.GapDroppedOldest})
	}
	after := min(max(saved.Cursors[heldCursor], saved.Dropped.Through), saved.Last)
	missing := saved.Last - after
	err := eachRecord(buf, after, func(r buffer.Record) {
		if missing--; r.Lost > 0 {
			a.Gaps = append(a.Gaps, gap{Seq: r.Seq, Lost: r.Lost})
		}
	})
	// That release could leave any number of them, and aux must stay small.
	for ; len(a.Gaps) > maxGapsWaiting; a.Gaps = a.Gaps[1:] {
		a.Gaps[1].Lost += a.Gaps[0].Lost
	}
	if a.Damage != saved.Damage.File {
		missing -= min(missing, saved.Damage.Lost) // countDamage has these to come
	}
	if missing > 0 {
		a.Counted, a.CountedTo = missing, saved.Last
	}
	a.HasGaps, a.DroppedLost = true, 0
	return err
}

// takeCursors removes every uplink's place, and returns them by name.
func (a *aux) takeCursors(held uint64) map[string]*cursorAux {
	places, first := a.Cursors, a.cursorAux
	if !a.NoFirst {
		first.Position = cmp.Or(first.Position, held) // which is all that the first release stored
		places[event.FirstUplink] = &first
	}
	a.Cursors, a.cursorAux, a.NoFirst = map[string]*cursorAux{}, cursorAux{}, true
	return places
}

func (a *aux) keepCursor(name string, place cursorAux) *cursorAux {
	if name == event.FirstUplink {
		a.cursorAux, a.NoFirst = place, false
		return &a.cursorAux
	}
	a.Cursors[name] = &place
	return &place
}

// rename hands an uplink's waiting gaps to its new name.
func (a *aux) rename(old, name string) {
	for i := range a.Gaps {
		if a.Gaps[i].Uplink == old {
			a.Gaps[i].Uplink = name
		}
	}
}

func (a *aux) save() []byte {
	a.changed = false
	saved, _ := json.Marshal(a) // it has only numbers and strings
	return saved
}

// add joins a loss to those of its cause that are waiting.
func (a *aux) add(c cause, l loss) {
	old := a.Losses[c.key()]
	a.Losses[c.key()], a.changed = loss{
		Lost: old.Lost + l.Lost, Since: cmp.Or(old.Since, l.Since), Until: cmp.Or(l.Until, old.Until),
		Detail: cmp.Or(l.Detail, old.Detail), Unsure: old.Unsure || l.Unsure,
	}, true
}
