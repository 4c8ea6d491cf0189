package store

import (
	"maps"
	"slices"

	"github.com/rfid-edge/rfid-edge/buffer"
	"github.com/rfid-edge/rfid-edge/event"
)

// heldCursor is the one cursor that the buffer knows: the last event that no required
// uplink needs. With one uplink that is its position, as in the first release.
const heldCursor = "uplink"

// Uplink is a consumer of the log.
type Uplink struct {
	Name string
	// Target stands for where its events go. An uplink that is renamed is known by it.
	Target string
	// Optional means that its backlog gives way to new events.
	Optional bool
}

func (s *Store) cursors() map[string]*Cursor { return *s.uplinks.Load() }

// SetUplinks takes other uplinks. Those that differ keep their place in a new Cursor, so nobody may be using the old one.
func (s *Store) SetUplinks(uplinks []Uplink) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.countDamage()
	saved := s.buffer.State()
	saved.Cursors = s.savePositions()
	s.placeCursors(uplinks, saved)
	s.aux.changed = true
	s.hurry()
}

// placeCursors gives each uplink its place, and lets go of those that the settings no longer have.
func (s *Store) placeCursors(uplinks []Uplink, saved buffer.State) {
	held := min(saved.Cursors[heldCursor], saved.Last)
	left := s.aux.takeCursors(held)
	// A new uplink starts with the next event. But damage may have taken the place of an old one.
	start := saved.Last
	if s.aux.Damage != saved.Damage.File {
		start = held
	}
	places, cursors := map[string]*cursorAux{}, map[string]*Cursor{}
	for _, u := range uplinks {
		places[u.Name] = left[u.Name]
		delete(left, u.Name)
	}
	for _, u := range uplinks {
		place := places[u.Name]
		for _, old := range slices.Sorted(maps.Keys(left)) {
			if place == nil && u.Target != "" && left[old].Target == u.Target {
				place = left[old]
				delete(left, old)
				s.aux.rename(old, u.Name)
			}
		}
		if place == nil {
			place = &cursorAux{Position: start}
		}
		place.Position, place.Target = min(place.Position, saved.Last), u.Target
		c := s.cursors()[u.Name]
		if c == nil || c.uplink != u {
			c = &Cursor{store: s, uplink: u}
			c.position.Store(place.Position)
		}
		c.saved, cursors[u.Name] = s.aux.keepCursor(u.Name, *place), c
	}
	s.uplinks.Store(&cursors)
	for name, place := range left {
		if place.Position < saved.Last {
			s.config.Log.Warn("an uplink has been removed, and its backlog is given up; replay can send it to another",
				"uplink", name, "events", saved.Last-place.Position, "from_seq", place.Position+1)
		}
		// The buffer makes room only for what it has been told of.
		s.aux.changed = s.aux.changed || place.Position < saved.Last
	}
}

// delivered returns the last event that every required uplink is done with.
func (s *Store) delivered() uint64 {
	seq, _ := s.Stored()
	for _, c := range s.cursors() {
		if !c.uplink.Optional {
			seq = min(seq, c.Position())
		}
	}
	return seq
}

// savePositions returns the buffer's cursor, after it has put each uplink's in aux. The caller holds mu.
func (s *Store) savePositions() map[string]uint64 {
	held := s.delivered() // read first, as positions only rise
	for _, c := range s.cursors() {
		c.saved.Position = c.Position()
	}
	return map[string]uint64{heldCursor: held}
}

// Status adds the uplink's backlog and losses to its status.
func (c *Cursor) Status(status event.UplinkStatus) event.UplinkStatus {
	position, state := c.Position(), c.store.buffer.State()
	backlog, _ := c.store.buffer.Backlog(position) // the buffer's own status tells of a failure
	status.Backlog, status.OldestAgeS, status.Optional = backlog.Records, age(backlog), c.uplink.Optional
	c.store.mu.Lock()
	defer c.store.mu.Unlock()
	status.Lost = c.lost + c.droppedTo(state) - min(position, c.droppedTo(state))
	return status
}

// droppedTo returns the last event that gave way to new ones before this uplink may have had it.
func (c *Cursor) droppedTo(state buffer.State) uint64 {
	if c.uplink.Optional || state.Damage.File == "" { // one that is required now may have been optional
		return max(state.First, 1) - 1
	}
	return state.Dropped.Through
}
