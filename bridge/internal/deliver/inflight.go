package deliver

import (
	"context"

	"golang.org/x/sync/semaphore"
)

// maxBatchesBytes bounds the batches at the broker, whose copies the client holds until then.
const maxBatchesBytes = 1 << 20

// inflight limits the messages that the broker has not yet acknowledged.
type inflight struct {
	slots chan struct{}
	bytes *semaphore.Weighted // nil unless events go in batches
}

func newInflight(c *Config) *inflight {
	w := &inflight{slots: make(chan struct{}, c.Inflight)}
	if c.Batch > 1 {
		w.bytes = semaphore.NewWeighted(maxBatchesBytes)
	}
	return w
}

// admit waits for a free slot before it asks for the message, so that a batch holds what arrived meanwhile.
func (w *inflight) admit(ctx context.Context, next func(context.Context) (message, error)) (message, error) {
	select {
	case w.slots <- struct{}{}:
	case <-ctx.Done():
		return message{}, ctx.Err()
	}
	p, err := next(ctx)
	if err == nil && w.bytes != nil {
		err = w.bytes.Acquire(ctx, int64(p.bytes))
	}
	return p, err
}

func (w *inflight) leave(p *message) {
	if <-w.slots; w.bytes != nil {
		w.bytes.Release(int64(p.bytes))
	}
}
