package bridge

import (
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rfid-edge/rfid-edge/buffer"
	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/logs"
)

const (
	cursorName = "uplink"
	// patience is how long readers wait behind one commit before their reports are refused.
	patience = 2 * time.Second
)

// store numbers events and gathers them for the one goroutine that commits.
type store struct {
	config        *Config
	buffer        *buffer.Buffer
	logs, gapLogs logs.Limit

	wake signal // there is something to commit
	news signal // the status has changed

	committed atomic.Pointer[progress]
	cursor    atomic.Uint64 // the last event that the broker has acknowledged
	alive     atomic.Int64  // when the committer last came round, as time since epoch
	epoch     time.Time

	// mu also guards the memory, so that a checkpoint matches the log exactly.
	mu       sync.Mutex
	idPrefix string
	last     uint64    // the last seq given out
	open     *batch    // what the next commit will hold
	began    time.Time // of the commit in progress, if any
	full     bool
	failure  error
	ledger   ledger
	growth   growth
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
	number uint64
	arena  []byte // the records' data, end to end
	ends   []int
	urgent bool // someone waits for it
	stream bool // it holds tag events, which set the pace
}

func newStore(config *Config, buf *buffer.Buffer) *store {
	return &store{config: config, buffer: buf, wake: newSignal(), news: newSignal(), epoch: time.Now(), open: &batch{number: 1}}
}

// resume takes up the buffer's state. It comes after the log has been read
// once, as that can lead to a salvage.
func (s *store) resume() {
	state := s.buffer.State()
	s.idPrefix, s.last = s.config.Gateway+"-"+state.Mark+"-", state.Last
	s.committed.Store(&progress{seq: state.Last, changed: make(chan struct{})})
	s.cursor.Store(state.Cursors[cursorName])
	s.ledger.load(state.Aux)
	s.checkFull()
}

// stored returns the last seq on disk, and a channel that is closed when that may have changed.
func (s *store) stored() (uint64, <-chan struct{}) {
	p := s.committed.Load()
	return p.seq, p.changed
}

func (s *store) hurry() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.hurryLocked()
}

func (s *store) hurryLocked() {
	s.open.urgent = true
	s.wake.send()
}

// refusal returns why no event can be added now, as a gap's reason, or "". The caller holds mu.
func (s *store) refusal() string {
	switch {
	case s.full:
		return event.GapBufferFull
	case len(s.open.arena) >= s.buffer.BatchBytes():
		return event.GapWriteError
	}
	return ""
}

// admit is refusal, but first waits for room while the disk is merely busy,
// which slows the device's link instead of losing its reads. It may release mu.
func (s *store) admit() string {
	for s.refusal() == event.GapWriteError && s.failure == nil {
		wait := patience
		if !s.began.IsZero() {
			wait -= time.Since(s.began)
		}
		if wait <= 0 {
			break
		}
		_, changed := s.stored()
		s.mu.Unlock()
		select {
		case <-changed:
		case <-time.After(wait):
		}
		s.mu.Lock()
	}
	return s.refusal()
}

// nextID returns the id that the next event will get. The caller holds mu.
func (s *store) nextID() string {
	var buf [160]byte
	return string(strconv.AppendUint(append(buf[:0], s.idPrefix...), s.last+1, 10))
}

// add numbers an event and puts it in the next commit. The caller holds mu and has checked for room.
func (s *store) add(e *event.Event, notes []byte, now time.Time) {
	e.ID, e.Seq, e.Gateway = s.nextID(), s.last+1, s.config.Gateway
	b := s.open
	arena, err := e.AppendJSON(appendRecordStart(b.arena, e.Reader, string(e.Type), notes))
	if err != nil {
		s.ledger.lose(event.GapRejected, 1, now, now)
		s.config.Log.Error("an event cannot be encoded", "reader", e.Reader, "error", err)
		return
	}
	s.last++
	b.arena, b.ends = arena, append(b.ends, len(arena))
	b.Records = append(b.Records, buffer.Record{Seq: e.Seq, Time: now, Lost: e.Lost.Value})
	b.stream = b.stream || e.Type != event.Reader
	if len(b.arena) >= s.buffer.BatchBytes() {
		s.hurryLocked()
	} else if len(b.Records) == 1 {
		s.wake.send()
	}
}

// persist makes a change under mu and waits until it is on disk.
func (s *store) persist(change func(*batch)) error {
	s.mu.Lock()
	number, failure := s.open.number, s.failure
	if failure == nil {
		change(s.open)
		s.hurryLocked()
	}
	s.mu.Unlock()
	for timeout := time.After(patience); failure == nil; {
		p := s.committed.Load()
		if p.batches >= number {
			return nil
		}
		select {
		case <-p.changed:
			s.mu.Lock()
			failure = s.failure
			s.mu.Unlock()
		case <-timeout:
			return errSlowDisk
		}
	}
	return failure
}
