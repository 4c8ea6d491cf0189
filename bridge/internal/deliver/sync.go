package deliver

import (
	"context"
	"fmt"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

const (
	// A broker that must be asked to sync is asked so often in the long run, and for so many messages at once.
	syncEvery = 5 * time.Second
	syncBurst = 5
	// syncBytes of events ask for it sooner, so that they cannot fill even the smallest buffer.
	syncBytes = 256 << 10
)

// unsynced is the messages that the embedded broker has acknowledged and not yet
// synced. Subscribers have them already. The cursor waits for the sync, so that
// after a power cut the buffer sends again whatever the broker has lost.
type unsynced struct {
	wake, full chan struct{}
	allowance  *rate.Limiter

	mu       sync.Mutex
	messages []message // runs that follow each other are joined
	bytes    int
	to       uint64 // the last event among them, or among those being synced
}

func newUnsynced() *unsynced {
	return &unsynced{wake: make(chan struct{}, 1), full: make(chan struct{}, 1), allowance: rate.NewLimiter(rate.Every(syncEvery), syncBurst)}
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

func (u *unsynced) add(m *message) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if n := len(u.messages); n > 0 && u.messages[n-1].follows(m) {
		u.messages[n-1].last = m.last
	} else {
		u.messages = append(u.messages, *m)
	}
	if m.kind != replayed {
		u.to = m.last
	}
	if signal(u.wake); u.bytes < syncBytes && u.bytes+m.bytes >= syncBytes {
		signal(u.full)
	}
	u.bytes += m.bytes
}

func (m *message) follows(next *message) bool {
	return m.kind == next.kind && m.kind <= replayed && m.replay == next.replay && m.last+1 == next.first
}

func (u *unsynced) last() uint64 {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.to
}

func (u *unsynced) take() (messages []message) {
	u.mu.Lock()
	defer u.mu.Unlock()
	messages, u.messages, u.bytes = u.messages, nil, 0
	return messages
}

// forget has the messages sent again, as the broker that took them may be gone.
func (u *unsynced) forget() {
	u.take()
	u.mu.Lock()
	defer u.mu.Unlock()
	u.to = 0
}

// keepSyncing runs beside the pipelines of one connection.
func (f *forwarder) keepSyncing(ctx context.Context) error {
	u := f.unsynced
	for {
		select {
		case <-u.wake:
		case <-ctx.Done():
			return nil
		}
		turn := u.allowance.Reserve()
		select {
		case <-time.After(turn.Delay()):
		case <-u.full:
			turn.Cancel()
		case <-ctx.Done():
			return nil
		}
		if messages := u.take(); len(messages) > 0 {
			if err := f.config.Broker.Sync(); err != nil {
				return fmt.Errorf("the broker cannot sync: %w", err)
			}
			for i := range messages {
				f.move(&messages[i])
			}
		}
	}
}
