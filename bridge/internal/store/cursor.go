package store

import (
	"sync/atomic"
	"time"

	"github.com/rfid-edge/rfid-edge/buffer"
	"github.com/rfid-edge/rfid-edge/event"
)

// Cursor is one uplink's place in the log, and its view of it. Its moves reach
// the disk along with other commits.
type Cursor struct {
	store    *Store
	uplink   Uplink
	position atomic.Uint64

	// The store's mutex guards these.
	saved *cursorAux
	lost  uint64 // in this run
}

// replay is the delivered events that are still to be sent again.
type replay struct {
	Next uint64 `json:"next"`
	Last uint64 `json:"last"`
	// Order counts the replay commands, so that acks from an earlier one move nothing.
	Order uint64 `json:"order"`
}

// Cursor returns the cursor of an uplink that the settings name.
func (s *Store) Cursor(name string) *Cursor { return s.cursors()[name] }

// Position returns the last event that the uplink is done with.
func (c *Cursor) Position() uint64 { return c.position.Load() }

// Stored is [Store.Stored].
func (c *Cursor) Stored() (uint64, <-chan struct{}) { return c.store.Stored() }

// Read is [buffer.Buffer.AppendRecords].
func (c *Cursor) Read(dst []buffer.Record, from uint64, count int) ([]buffer.Record, error) {
	return c.store.buffer.AppendRecords(dst, from, count)
}

// Advance moves the cursor over the events from first to last, and over any hole before them.
func (c *Cursor) Advance(first, last uint64) {
	if first > c.Position()+1 {
		c.store.mu.Lock() // so that no commit has the count without the move
		defer c.store.mu.Unlock()
		c.countHole(first - 1)
	}
	c.position.Store(last)
}

// Reject moves the cursor over an event that the broker will never take.
func (c *Cursor) Reject(r buffer.Record) {
	c.Advance(r.Seq, r.Seq-1)
	c.store.mu.Lock()
	defer c.store.mu.Unlock()
	// A broker that takes no gap events must not be sent one about that, for ever.
	if r.Lost == 0 {
		c.lose(event.GapRejected, loss{Lost: 1, Since: event.At(r.Time), Until: event.At(r.Time)})
	}
	c.position.Store(r.Seq)
}

// PassOver moves the cursor over events that are too old to be sent.
func (c *Cursor) PassOver(first, last uint64, since, until time.Time) {
	c.Advance(first, first-1)
	c.store.mu.Lock()
	defer c.store.mu.Unlock()
	c.lose(event.GapTooOld, loss{Lost: last - first + 1, Since: event.At(since), Until: event.At(until)})
	c.position.Store(last)
}

// StartReplay replaces any replay in progress. It leaves the position alone:
// moving that back would make delivered events undelivered again, and could
// fill the buffer against new ones.
func (c *Cursor) StartReplay(first, last uint64) {
	c.store.mu.Lock()
	defer c.store.mu.Unlock()
	c.saved.Replay, c.store.aux.changed = replay{Next: first, Last: last, Order: c.saved.Replay.Order + 1}, true
	c.store.hurry() // the commit, even one that fails, also wakes the uplink
}

// Replay returns the number of the latest replay, and what is left of it.
func (c *Cursor) Replay() (order, next, last uint64) {
	c.store.mu.Lock()
	defer c.store.mu.Unlock()
	return c.saved.Replay.Order, c.saved.Replay.Next, c.saved.Replay.Last
}

// Replayed records a replay's progress, which asks for a commit only at its end.
func (c *Cursor) Replayed(order, seq uint64) {
	c.store.mu.Lock()
	defer c.store.mu.Unlock()
	if r := &c.saved.Replay; r.Order == order {
		r.Next = seq + 1
		c.store.aux.changed = c.store.aux.changed || seq >= r.Last
	}
}

// Since is [buffer.Buffer.Since].
func (s *Store) Since(t time.Time) (uint64, error) { return s.buffer.Since(t) }

// Span returns the oldest and the newest event on disk.
func (s *Store) Span() (first, last uint64) {
	state := s.buffer.State()
	return state.First, state.Last
}
