// Package store is the one writer of the buffer. It numbers events, commits
// them, says how far they are safe, and accounts for what is lost.
//
// It owns all that must agree after a power cut: the log, each uplink's
// [Cursor], the counts of losses and the command journal. It calls no other
// stage while it holds its lock, so any of them may call it while holding theirs.
package store

import (
	"log/slog"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rfid-edge/rfid-edge/bridge/internal/record"
	"github.com/rfid-edge/rfid-edge/buffer"
	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/logs"
)

// commitTimeout is how long anyone waits behind one commit before the disk counts as failing.
const commitTimeout = 2 * time.Second

// Config is a store's settings.
type Config struct {
	Gateway        string
	Buffer         buffer.Options
	CommitInterval time.Duration
	RepeatDelay    time.Duration
	Uplinks        []Uplink // each gets a cursor
	Log            *slog.Logger
	Changed        func() // told when the status has news; it must not block
}

// Store is safe for concurrent use.
type Store struct {
	config        Config
	buffer        *buffer.Buffer
	series        string                             // what each id of this run starts with
	uplinks       atomic.Pointer[map[string]*Cursor] // by name; replaced as a whole, under mu
	logs, gapLogs logs.Limit
	wake          chan struct{} // there is something to commit

	committed atomic.Pointer[progress]
	alive     atomic.Int64 // when the committer last came round, as time since opened
	opened    time.Time
	found     buffer.State // as it was opened

	mu      sync.Mutex
	last    uint64    // the last seq given out
	open    *batch    // what the next commit will hold
	began   time.Time // of the commit in progress, if any
	full    bool
	failure error
	aux     aux
	lost    uint64            // in this run
	entries map[string][]byte // of the journal, until they are on disk
	growth  growth
	wear    wear
}

// progress is how far the commits have come.
type progress struct {
	seq     uint64
	batches uint64
	changed chan struct{} // closed at the next commit or failure
}

// batch is a commit in the making.
type batch struct {
	buffer.Batch
	number     uint64
	arena      []byte // the records' data, end to end
	ends       []int
	urgent     bool // someone waits for it
	checkpoint bool // it is to have one
	news       bool // it holds more than repeats
}

// Stored returns the last seq on disk, and a channel that is closed when that may have changed.
func (s *Store) Stored() (uint64, <-chan struct{}) {
	p := s.committed.Load()
	return p.seq, p.changed
}

// Hurry asks for a commit now, if the event with this seq is waiting for one.
func (s *Store) Hurry(seq uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if waiting := s.open.Records; len(waiting) > 0 && seq >= waiting[0].Seq {
		s.hurry()
	}
}

// Flush commits the events that are waiting. It gives a slow disk half a second.
func (s *Store) Flush() {
	timeout := time.After(500 * time.Millisecond)
	s.mu.Lock()
	last := s.last
	s.hurry()
	s.mu.Unlock()
	for stored, changed := s.Stored(); stored < last; stored, changed = s.Stored() {
		select {
		case <-changed:
		case <-timeout:
			return
		}
	}
}

// Checkpoint has the next commit replace the checkpoint.
func (s *Store) Checkpoint() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.open.checkpoint = true
}

// Series returns what the ids of this run's events start with.
func (s *Store) Series() string { return s.series }

func (s *Store) hurry() {
	s.open.urgent = true
	s.wakeCommitter()
}

func (s *Store) wakeCommitter() {
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

// Accepting reports whether there is room for events, on a disk that works.
func (s *Store) Accepting() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return !s.full && s.failure == nil
}

// Refusal returns why no event can be appended now, as a gap's reason, or "".
// While the disk is merely busy it also returns a function that waits for it,
// after which to ask again. That slows a device's link instead of losing its reads.
func (s *Store) Refusal() (reason string, wait func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if reason = s.refusal(); reason != event.GapWriteError || s.failure != nil {
		return reason, nil
	}
	left := commitTimeout
	if !s.began.IsZero() {
		left -= time.Since(s.began)
	}
	if left <= 0 {
		return reason, nil
	}
	_, changed := s.Stored()
	return reason, func() {
		select {
		case <-changed:
		case <-time.After(left):
		}
	}
}

func (s *Store) refusal() string {
	switch {
	case s.full:
		return event.GapBufferFull
	case len(s.open.arena) >= s.buffer.BatchBytes():
		return event.GapWriteError
	}
	return ""
}

// Append numbers an event and puts it in the next commit, with its deltas. The
// event is safe once Stored has reached the result. Ask Refusal first.
func (s *Store) Append(e *event.Event, deltas []byte, now time.Time) (seq uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.appendNews(e, deltas, now)
}

// AppendRepeat is Append for an event that is no news, whose commit may wait for RepeatDelay.
func (s *Store) AppendRepeat(e *event.Event, deltas []byte, now time.Time) (seq uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.append(e, deltas, now)
}

// AppendWithID is Append for deltas that hold the event's own id.
func (s *Store) AppendWithID(e *event.Event, deltas func(id string) []byte, now time.Time) (seq uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.appendNews(e, deltas(s.nextID()), now)
}

func (s *Store) nextID() string {
	var buf [160]byte
	return string(strconv.AppendUint(append(append(buf[:0], s.series...), '-'), s.last+1, 10))
}

func (s *Store) appendNews(e *event.Event, deltas []byte, now time.Time) uint64 {
	if !s.open.news {
		s.open.news = true
		s.wakeCommitter()
	}
	return s.append(e, deltas, now)
}

func (s *Store) append(e *event.Event, deltas []byte, now time.Time) uint64 {
	e.ID, e.Seq, e.Gateway = s.nextID(), s.last+1, s.config.Gateway
	b := s.open
	arena, err := e.AppendJSON(record.AppendStart(b.arena, e.Reader, string(e.Type), deltas))
	if err != nil {
		s.lose(cause{reason: event.GapRejected}, loss{Lost: 1, Since: event.At(now), Until: event.At(now)})
		s.config.Log.Error("an event cannot be encoded", "reader", e.Reader, "error", err)
		return s.last
	}
	s.last++
	b.arena, b.ends = arena, append(b.ends, len(arena))
	b.Records = append(b.Records, buffer.Record{Seq: e.Seq, Time: now, Lost: e.Lost.Value})
	if len(b.arena) >= s.buffer.BatchBytes() {
		s.hurry()
	} else if len(b.Records) == 1 {
		s.wakeCommitter()
	}
	return s.last
}
