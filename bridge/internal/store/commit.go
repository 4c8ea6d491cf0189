package store

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"maps"
	"time"

	"golang.org/x/time/rate"

	"github.com/rfid-edge/rfid-edge/buffer"
)

const (
	tickInterval = time.Second
	retryAfter   = 500 * time.Millisecond
	// A cursor's moves ride along with other commits. One that has run this far
	// ahead gets a commit of its own, which bounds what a power cut has us resend.
	cursorLag = 1000
	// lazyInterval is the least time between commits that hold no event.
	lazyInterval = time.Second
	// burstCommits is how many commits quiet times can save up, at one for each
	// CommitInterval. A pallet's reads then go out one by one, and the long-run cost stays the same.
	burstCommits = 120
	// partSize is how many events of a failed batch are tried at a time.
	partSize = 50
	// resumeAt is the fill below which a full buffer takes events again.
	resumeAt = 0.95
)

// committer is the state of the one goroutine that writes.
type committer struct {
	*Store
	state State
	spare *batch
	// unsaved is a batch whose commit failed. Intake's state has run past it, so it is tried until it is stored.
	unsaved    *batch
	lastCommit time.Time
	allowance  *rate.Limiter // of commits that hold events
}

// Run commits until ctx ends, and then once more. It fails only if events were
// left that could not be stored.
func (s *Store) Run(ctx context.Context, state State) error {
	c := committer{Store: s, state: state, spare: &batch{}, allowance: rate.NewLimiter(rate.Every(s.config.CommitInterval), burstCommits)}
	ticker := time.NewTicker(tickInterval)
	defer ticker.Stop()
	pace := time.NewTimer(0)
	for ctx.Err() == nil {
		select {
		case <-s.wake:
		case <-pace.C:
		case <-ticker.C:
			c.tick()
		case <-ctx.Done():
		}
		if wait, due := c.due(); due && wait <= 0 {
			c.commit(c.checkpointIfDue())
		} else if due {
			pace.Reset(wait)
		}
	}
	return c.finish()
}

// due says whether there is anything to commit, and how long it should wait.
func (c *committer) due() (wait time.Duration, due bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	b := c.open
	switch {
	case c.unsaved != nil:
		return retryAfter - time.Since(c.lastCommit), true
	case len(b.Records) > 0 && !b.urgent:
		if c.config.CommitInterval > 0 {
			wait = time.Duration((1 - c.allowance.Tokens()) * float64(c.config.CommitInterval))
		}
		if !b.news {
			wait = max(wait, c.config.RepeatDelay-time.Since(b.Records[0].Time))
		}
		return wait, true
	case len(b.Records) > 0, len(c.entries) > 0, b.urgent && c.aux.changed:
		return 0, true
	}
	b.urgent = false
	return lazyInterval - time.Since(c.lastCommit), c.aux.changed || c.cursorLag() >= cursorLag
}

// cursorLag returns the most that a cursor is ahead of its stored position.
func (c *committer) cursorLag() (lag uint64) {
	for _, cursor := range c.cursors() {
		lag = max(lag, cursor.Position()-cursor.saved.Position)
	}
	return lag
}

// tick does the work that time alone brings about.
func (c *committer) tick() {
	if c.unsaved == nil && c.buffer.Verify() != nil {
		c.commit(nil) // which fails likewise, says so and keeps trying
	}
	c.checkFull()
	c.measureGrowth()
	c.mu.Lock()
	defer c.mu.Unlock()
	now := time.Now()
	c.alive.Store(int64(now.Sub(c.opened)))
	c.reportLosses(now)
	if c.wear.due(now) {
		c.wear.add(now, written().Value)
	}
}

// take closes the open batch, at the very event up to which the checkpoint, if any, goes.
func (c *committer) take(checkpoint *buffer.Checkpoint) (b *batch) {
	if checkpoint == nil {
		return c.closeBatch()
	}
	c.state.Snapshot(checkpoint.Room(), checkpoint.Add, func() { b = c.closeBatch() })
	b.Checkpoint = checkpoint
	return b
}

func (c *committer) closeBatch() *batch {
	c.mu.Lock()
	defer c.mu.Unlock()
	b := c.open
	c.open = c.spare
	*c.open = batch{number: b.number + 1, arena: c.open.arena[:0], ends: c.open.ends[:0], Batch: buffer.Batch{Records: c.open.Records[:0]}}
	start := 0
	for i, end := range b.ends {
		b.Records[i].Data, start = b.arena[start:end], end
	}
	c.addState(b)
	return b
}

// addState gives a batch the latest of all that is not events. The caller holds mu.
func (c *committer) addState(b *batch) {
	c.countDamage()
	c.forgetGaps() // before the cursors are read, which only rise
	b.Cursors = c.savePositions()
	b.Aux, b.Journal = c.aux.save(), c.waitingEntries()
}

func (c *committer) checkpointIfDue() *buffer.Checkpoint {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.unsaved == nil && (c.open.checkpoint || c.buffer.CheckpointDue()) {
		return c.buffer.NewCheckpoint()
	}
	return nil
}

// commit stores the batch that failed before, or else the open one with the checkpoint, which may be nil.
func (c *committer) commit(checkpoint *buffer.Checkpoint) {
	b := c.unsaved
	if b == nil {
		b = c.take(checkpoint)
	}
	c.mu.Lock()
	if b == c.unsaved {
		// A full disk may have room again, now that more has been delivered. And a
		// checkpoint is the one part of a batch that can be done without.
		c.addState(b)
		b.Checkpoint = nil
	}
	c.began = time.Now()
	c.lastCommit = c.began
	c.mu.Unlock()
	if len(b.Records) > 0 {
		c.spend()
	}

	stored, err := c.write(b)
	if saved := c.buffer.State(); err != nil && (!bytes.Equal(saved.Aux, b.Aux) || !maps.Equal(saved.Cursors, b.Cursors)) {
		// A full disk still takes these, so the counts of what it costs outlast a kill.
		_ = c.buffer.Commit(&buffer.Batch{Aux: b.Aux, Cursors: b.Cursors})
	}

	was := c.committed.Load()
	now := &progress{seq: max(was.seq, stored), batches: was.batches, changed: make(chan struct{})}
	if c.unsaved = b; err == nil {
		c.unsaved, c.spare, b.Checkpoint = nil, b, nil
		now.batches = b.number
	}
	c.mu.Lock()
	c.began = time.Time{}
	if c.setFailure(err); err == nil {
		c.entriesStored(b.Journal)
	}
	c.committed.Store(now)
	c.mu.Unlock()
	c.checkFull()
	close(was.changed)
	c.wakeCommitter()
}

// write returns the last seq that it stored, if any. A batch that failed before goes
// in parts: a full disk may never have room for all of it, but each part that is
// delivered makes room for the next.
func (c *committer) write(b *batch) (stored uint64, err error) {
	rest := b.Batch
	if b == c.unsaved {
		done, _ := c.Stored()
		for len(rest.Records) > 0 && rest.Records[0].Seq <= done {
			rest.Records = rest.Records[1:]
		}
		for ; len(rest.Records) > partSize; rest.Records = rest.Records[partSize:] {
			if err := c.buffer.Commit(&buffer.Batch{Records: rest.Records[:partSize], Aux: b.Aux, Cursors: b.Cursors}); err != nil {
				return stored, err
			}
			stored = rest.Records[partSize-1].Seq
		}
	}
	if err = c.buffer.Commit(&rest); err == nil && len(rest.Records) > 0 {
		stored = rest.Records[len(rest.Records)-1].Seq
	}
	return stored, err
}

// spend takes a commit from the allowance. One that someone waits for is made
// without, and runs up no debt that would hold back the news after it.
func (c *committer) spend() {
	if r := c.allowance.Reserve(); r.Delay() > time.Millisecond {
		r.Cancel()
	}
}

func (s *Store) setFailure(err error) {
	switch {
	case err != nil && s.failure == nil:
		s.logs.Log(s.config.Log, slog.LevelError, "the buffer cannot be written, so devices get no acknowledgements; check the disk's space and health", "error", err)
		s.config.Changed()
	case err != nil:
		s.logs.Remind(s.config.Log, "the buffer still cannot be written", "error", err)
	case s.failure != nil:
		s.logs.Log(s.config.Log, slog.LevelInfo, "the buffer can be written again")
		s.config.Changed()
	}
	s.failure = err
}

// checkFull finds whether undelivered events have used up the buffer. Only the committer calls it.
func (s *Store) checkFull() {
	if s.config.Buffer.DropOldest || !s.full && !s.buffer.AtLimit() {
		return
	}
	backlog, err := s.buffer.Backlog(s.delivered())
	full := backlog.Fill >= 1 || s.full && backlog.Fill >= resumeAt
	if err != nil || full == s.full {
		return
	}
	if full {
		s.logs.Log(s.config.Log, slog.LevelError, "the buffer is full of undelivered events and takes no more until the broker is back", "backlog", backlog.Records)
	} else {
		s.logs.Log(s.config.Log, slog.LevelInfo, "the buffer has room again")
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.full = full
	s.reportLosses(time.Now())
	s.config.Changed()
}

// finish stores what is left, with a checkpoint, which also holds what folded reads have changed.
func (c *committer) finish() error {
	if c.unsaved != nil {
		c.commit(nil)
	}
	if c.unsaved == nil {
		c.commit(c.buffer.NewCheckpoint())
	}
	if c.unsaved != nil {
		c.commit(nil)
	}
	if seq, _ := c.Stored(); c.last > seq {
		return fmt.Errorf("%d events were not stored, and not acknowledged: %w", c.last-seq, c.failure)
	}
	return nil
}
