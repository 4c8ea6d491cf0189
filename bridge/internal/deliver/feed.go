package deliver

import (
	"context"
	"time"

	"golang.org/x/time/rate"
)

// feed chooses each next message of one pipeline, and its moment.
type feed struct {
	*forwarder
	live         *source
	newer, older *source // search for urgent events after backlogEnd, and up to it

	catchup    *rate.Limiter // nil for no limit
	backlogEnd uint64        // the last event that was stored before the pipeline began
	unpaced    uint64        // events sent with no wait
	allowed    bool          // MaxRate has let the next message go
	held       message       // waits for the catch-up rate, if heldUntil is set
	heldUntil  time.Time

	retry retry // as it stood when the pipeline began

	replay           *source
	order, replayEnd uint64
}

func (f *forwarder) newFeed() *feed {
	backlogEnd, _ := f.cursor.Stored()
	after := max(f.cursor.Position(), f.unsynced.last())
	feed := &feed{forwarder: f, retry: f.failed, backlogEnd: backlogEnd, live: f.source(after), newer: f.source(backlogEnd), older: f.source(f.aheadTo)}
	if limit := f.config.CatchupRate; limit > 0 && f.config.Broker.Paced() {
		feed.catchup = rate.NewLimiter(rate.Limit(limit), max(limit/50, f.config.Batch))
	}
	return feed
}

func (f *forwarder) source(after uint64) *source {
	return &source{cursor: f.cursor, filter: f.config.Filter, batched: f.config.Batch > 1, maxAge: f.config.MaxAge, next: after + 1}
}

// next waits until there is something to send. Urgent events go first, and replayed ones only when no others wait.
func (f *feed) next(ctx context.Context) (message, error) {
	for {
		stored, changed := f.cursor.Stored()
		held := !f.heldUntil.IsZero()
		var due <-chan time.Time
		if held || f.live.has(stored) || f.replaying() {
			if f.config.MaxRate > 0 && !f.allowed { // this wait comes first, so that a batch holds what arrived during it
				if f.allowed = true; f.cap.Wait(ctx) != nil {
					return message{}, ctx.Err()
				}
				continue
			}
			if m, ok, err := f.choose(stored); ok || err != nil {
				f.allowed, m.Late = m.events == 0, m.kind == replayed || m.first <= f.backlogEnd
				return m, err
			}
			if f.heldUntil.IsZero() {
				continue
			}
			due = time.After(time.Until(f.heldUntil))
		}
		select {
		case <-changed:
		case <-due:
		case <-ctx.Done():
			return message{}, ctx.Err()
		}
	}
}

// replaying takes up the latest replay that was ordered, and reports whether any of it is left.
func (f *feed) replaying() bool {
	if order, next, last := f.cursor.Replay(); order != f.order {
		f.order, f.replayEnd, f.replay = order, last, f.source(next-1)
		f.replay.maxAge = 0 // they were asked for
	}
	return f.replay != nil && f.replay.has(f.replayEnd)
}

func (f *feed) choose(stored uint64) (m message, ok bool, err error) {
	if m, ok, err = f.urgent(stored); ok || err != nil {
		return m, ok, err
	}
	if m, ok, err = f.witness(stored); ok || err != nil {
		return m, ok, err
	}
	switch {
	case !f.heldUntil.IsZero():
		if ok = !time.Now().Before(f.heldUntil); ok {
			m, f.held, f.heldUntil = f.held, message{}, time.Time{}
		}
		return m, ok, nil
	case f.live.has(stored):
		m, ok, err = f.live.take(f.retry.end(inOrder, f.live.at(), stored), f.config.Batch, f.batch.limit())
		// Order is kept, so new events wait behind the backlog. Each of them lets one
		// event through at once, and only the rest go at the catch-up rate.
		if n := uint64(m.events); ok && f.unpaced+n <= stored-f.backlogEnd {
			f.unpaced += n
			return m, true, nil
		}
	default:
		m, ok, err = f.replay.take(f.retry.end(replayed, f.replay.at(), f.replayEnd), f.config.Batch, f.batch.limit())
		m.kind, m.replay = replayed, f.order
	}
	if ok && m.events > 0 && f.catchup != nil {
		now := time.Now()
		if wait := f.catchup.ReserveN(now, m.events).DelayFrom(now); wait > 0 {
			f.held, f.heldUntil, ok = m, now.Add(wait), false
		}
	}
	return m, ok, err
}
