package deliver

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/rfid-edge/rfid-edge/publish"
)

const (
	// strikesToSuspect is how many connections in a row must end at one event.
	strikesToSuspect = 3
	// proofWait is how long a suspect waits for a later event before it is tried again.
	proofWait = time.Minute
	// shrunkFor is how long batches stay small. A bad link looks like a size
	// limit, and must not cost the gateway its throughput for good.
	shrunkFor = 10 * time.Minute
)

// poison finds a poison message: an event that an MQTT broker can never take. Such a broker
// has no way to say so but to hang up, as a bad link does. So an event is given
// up only if connections keep ending on it when it is sent alone, the broker
// then takes a later event, and it hangs up on this one once more.
type poison struct {
	stalls     int    // connections in a row that ended with no event delivered
	aloneUntil uint64 // events up to here are sent one at a time
	strikes    int    // against the event now being sent alone
	suspects   uint64 // the events from the cursor to here are passed over for now
	provenTo   uint64 // the broker has taken an event after this one

	shrunk        atomic.Pointer[shrinkage]
	replaySeq     uint64
	replayStrikes int
}

type shrinkage struct {
	bytes int
	until time.Time
}

// shrinkBatches takes the size of a message that the broker did not take.
func (s *poison) shrinkBatches(refused int) {
	s.shrunk.Store(&shrinkage{bytes: refused / 2, until: time.Now().Add(shrunkFor)})
}

func (s *poison) batchLimit() int {
	if shrunk := s.shrunk.Load(); shrunk != nil && time.Now().Before(shrunk.until) {
		return shrunk.bytes
	}
	return maxBatchBytes
}

// hungUp reports whether an error may be an MQTT broker's way of refusing a message.
func (f *forwarder) hungUp(err error) bool {
	for _, other := range []error{nil, publish.ErrTimeout, publish.ErrRejected, context.Canceled} {
		if errors.Is(err, other) {
			return false
		}
	}
	// The embedded broker takes events through JetStream, which gives its reasons.
	return f.config.Broker.Paced() && f.config.Broker.EmbeddedMQTT == ""
}

// ended learns from how a connection ended.
func (f *forwarder) ended(cause error) {
	s := &f.poison
	if f.sentTo.Load() == 0 || f.cursor.Position() > f.startedAt || !f.hungUp(cause) {
		s.stalls = 0
		return
	}
	if s.stalls++; s.stalls == strikesToSuspect {
		s.stalls, s.aloneUntil = 0, f.sentTo.Load()
		if f.config.Batch > 1 {
			s.shrinkBatches(f.sentBytes)
		}
	}
}

// isolate sends events one at a time for as long as any is in doubt.
func (f *forwarder) isolate(ctx context.Context, conn publish.Conn) error {
	s := &f.poison
	for cursor := f.cursor.Position(); cursor < max(s.aloneUntil, s.suspects); cursor = f.cursor.Position() {
		stored, changed := f.cursor.Stored()
		p, ok, err := f.source(max(cursor, s.suspects)).take(stored, 1, 0)
		if err != nil {
			return err
		}
		if !ok {
			select {
			case <-changed:
			case <-time.After(proofWait):
				s.suspects = 0
			case <-ctx.Done():
				return ctx.Err()
			}
			continue
		}
		if err := f.cap.Wait(ctx); err != nil {
			return err
		}
		answer := conn.Send(p.Message).Wait(ctx)
		if errors.Is(answer, context.Canceled) && conn.Err() != nil {
			answer = conn.Err()
		}
		if err := f.judge(&p, answer); err != nil {
			return err
		}
	}
	return nil
}

func (f *forwarder) judge(p *message, answer error) error {
	s := &f.poison
	switch {
	case f.hungUp(answer) && p.last <= s.provenTo && s.suspects == 0:
		_ = f.settle(p, fmt.Errorf("%w: it hangs up each time", publish.ErrRejected))
		return answer
	case f.hungUp(answer):
		if s.strikes++; s.strikes == strikesToSuspect {
			s.strikes, s.suspects, s.aloneUntil = 0, p.last, max(s.aloneUntil, p.last)
		}
		return answer
	case s.suspects > f.cursor.Position():
		// The cursor stays behind the suspects, so this event is sent again in its turn.
		if answer == nil {
			s.provenTo = s.suspects
		}
		s.strikes, s.suspects = 0, 0
		return answer
	}
	s.strikes = 0
	return f.settle(p, answer)
}

// replayFailed passes over a replayed event on which connections keep ending,
// as one that was given up before will do. It was counted then.
func (f *forwarder) replayFailed(p *message, cause error) {
	s := &f.poison
	if p.first != s.replaySeq {
		s.replaySeq, s.replayStrikes = p.first, 0
	}
	if f.hungUp(cause) {
		if s.replayStrikes++; s.replayStrikes > 2*strikesToSuspect {
			f.config.Log.Warn("replay is skipping a message on which the broker hangs up", "id", p.ID)
			f.cursor.Replayed(p.replay, p.last)
		}
	}
}
