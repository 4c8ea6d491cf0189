// Package backoff spaces out the tries to reach a device or a broker.
package backoff

import (
	"context"
	"math/rand/v2"
	"time"
)

// Backoff is a wait that doubles with each failure, from Shortest to Longest.
type Backoff struct {
	Shortest, Longest time.Duration

	last time.Duration
}

// Reset follows a success, and makes the next wait the shortest.
func (b *Backoff) Reset() { b.last = 0 }

// Wait ends early with ctx, or when wake, which may be nil, is ready. It takes
// from half to all of the present wait, so that a fleet does not retry in step.
func (b *Backoff) Wait(ctx context.Context, wake <-chan struct{}) {
	b.last = min(max(2*b.last, b.Shortest), b.Longest)
	select {
	case <-time.After(b.last/2 + rand.N(b.last/2)):
	case <-wake:
	case <-ctx.Done():
	}
}
