package deliver

import (
	"context"

	"golang.org/x/time/rate"
)

// feed chooses each next message of one connection, and its moment.
type feed struct {
	*forwarder
	live *source

	catchup    *rate.Limiter // nil for no limit
	backlogEnd uint64        // the last event that was stored before the connection
	unpaced    uint64        // events sent with no wait

	replay           *source
	order, replayEnd uint64
}

// next waits until there is something to send. Replayed events go only when no others wait.
func (f *feed) next(ctx context.Context) (message, error) {
	for {
		stored, changed := f.cursor.Stored()
		if f.live.has(stored) || f.replaying() {
			if p, ok, err := f.pack(ctx); ok || err != nil {
				return p, err
			}
			continue
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return message{}, ctx.Err()
		}
	}
}

// replaying takes up the latest replay that was ordered, and reports whether any of it is left.
func (f *feed) replaying() bool {
	if order, next, last := f.cursor.Replay(); order != f.order {
		f.order, f.replayEnd, f.replay = order, last, f.source(next-1)
	}
	return f.replay != nil && f.replay.has(f.replayEnd)
}

func (f *feed) pack(ctx context.Context) (p message, ok bool, err error) {
	// This wait comes first, so that a batch holds what arrived during it.
	if f.config.MaxRate > 0 {
		if err := f.cap.Wait(ctx); err != nil {
			return p, false, err
		}
	}
	stored, _ := f.cursor.Stored()
	if f.live.has(stored) {
		p, ok, err = f.live.take(stored, f.config.Batch, f.batch.limit())
		// Order is kept, so new events wait behind the backlog. Each of them lets one
		// event through at once, and only the rest go at the catch-up rate.
		if n := uint64(p.events()); ok && f.unpaced+n <= stored-f.backlogEnd {
			f.unpaced += n
			return p, true, nil
		}
	} else {
		p, ok, err = f.replay.take(f.replayEnd, f.config.Batch, f.batch.limit())
		p.replay = f.order
	}
	if ok && f.catchup != nil {
		err = f.catchup.WaitN(ctx, p.events())
	}
	return p, ok, err
}
