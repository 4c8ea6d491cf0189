package deliver

import (
	"context"
	"time"

	"golang.org/x/sync/semaphore"
)

const (
	// maxBatchesBytes bounds the batches at the broker, whose copies the client holds until then.
	maxBatchesBytes = 1 << 20
	// queueTime is how much longer than half as long again a round trip may get before the window stops growing.
	queueTime = 20 * time.Millisecond
	// A broker nearer than this is kept busy by the smallest window. A larger one
	// would only let us outrun its subscribers, whose queues are short.
	nearby = 5 * time.Millisecond
	// A window that the broker may have objected to is not tried again for so long.
	objectionLasts = time.Hour
)

// inflight limits the messages that the broker has not yet acknowledged. Its size
// follows the round trip: it doubles while more messages make that no longer, and
// shrinks when they only queue up. Only the goroutine that takes the acks calls leave.
type inflight struct {
	slots  chan struct{}
	closed int                 // slots that are kept filled
	bytes  *semaphore.Weighted // nil unless events go in batches

	size, least int
	shortest    time.Duration // round trip
	round       time.Time     // when the present one began
	wasFull     bool          // during it
}

func newInflight(least, most int, batched bool) *inflight {
	w := &inflight{slots: make(chan struct{}, max(least, most)), size: least, least: least}
	if batched {
		w.bytes = semaphore.NewWeighted(maxBatchesBytes)
	}
	w.closeTo(least)
	return w
}

// closeTo leaves so many slots open, before the first message. Each ack then
// opens seven more, up to the window's size.
func (w *inflight) closeTo(open int) {
	for ; w.closed < cap(w.slots)-open; w.closed++ {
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
	change := 0 // in the slots that are open
	if m.events > 0 {
		w.measure(m.sent)
		change = max(min(w.size-(cap(w.slots)-w.closed), 7), -1)
	}
	for range 1 + change {
		<-w.slots
	}
	if w.closed -= change; w.bytes != nil {
		w.bytes.Release(int64(m.bytes))
	}
}

// measure looks at one message of each round trip.
func (w *inflight) measure(sent time.Time) {
	w.wasFull = w.wasFull || len(w.slots) > cap(w.slots)-w.size/4
	if cap(w.slots) == w.least || sent.Before(w.round) {
		return
	}
	w.round = time.Now()
	took := w.round.Sub(sent)
	if w.shortest == 0 || took < w.shortest {
		w.shortest = took
	}
	switch limit := w.shortest*3/2 + queueTime; {
	case took > 2*limit || w.shortest < nearby:
		w.size = max(w.size*3/4, w.least)
	case took < limit && w.wasFull && cap(w.slots)-w.closed >= w.size:
		w.size = min(2*w.size, cap(w.slots))
	}
	w.wasFull = false
}

// ceiling remembers how large a window was when the broker failed it. MQTT 3.1.1
// has no way to state a limit, so a broker that has one hangs up or falls silent.
type ceiling struct {
	size  int
	until time.Time
}

func (c *ceiling) most(configured int) int {
	if time.Now().Before(c.until) {
		return c.size
	}
	return configured
}

// failed takes a window whose oldest message got no ack.
func (c *ceiling) failed(w *inflight) {
	if w.size > w.least {
		c.size, c.until = w.size/2, time.Now().Add(objectionLasts)
	}
}
