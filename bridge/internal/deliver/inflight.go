package deliver

import (
	"context"

	"golang.org/x/sync/semaphore"
)

// maxBatchesBytes bounds the batches at the broker, whose copies the client holds until then.
const maxBatchesBytes = 1 << 20

// inflight limits the messages that the broker has not yet acknowledged.
type inflight struct {
	slots  chan struct{}
	closed int                 // slots that have yet to open, a few with each ack
	bytes  *semaphore.Weighted // nil unless events go in batches
}

// newInflight returns a window of the full size.
func newInflight(c *Config) *inflight {
	w := &inflight{slots: make(chan struct{}, c.Inflight)}
	if c.Batch > 1 {
		w.bytes = semaphore.NewWeighted(maxBatchesBytes)
	}
	return w
}

// slowStart leaves one slot open. The window then grows eightfold with each round trip.
func (w *inflight) slowStart() {
	for ; w.closed < cap(w.slots)-1; w.closed++ {
		w.slots <- struct{}{}
	}
}

// admit waits for a free slot before it asks for the message, so that a batch holds what arrived meanwhile.
func (w *inflight) admit(ctx context.Context, next func(context.Context) (message, error)) (message, error) {
	select {
	case w.slots <- struct{}{}:
	case <-ctx.Done():
		return message{}, ctx.Err()
	}
	m, err := next(ctx)
	if err == nil && w.bytes != nil {
		err = w.bytes.Acquire(ctx, int64(m.bytes))
	}
	return m, err
}

func (w *inflight) leave(m *message) {
	opened := min(w.closed, 7)
	for range 1 + opened {
		<-w.slots
	}
	w.closed -= opened
	if w.bytes != nil {
		w.bytes.Release(int64(m.bytes))
	}
}
