package deliver

import (
	"context"
	"errors"
	"log/slog"
	"sync/atomic"

	"golang.org/x/sync/errgroup"
	"golang.org/x/time/rate"

	"github.com/rfid-edge/rfid-edge/internal/backoff"
	"github.com/rfid-edge/rfid-edge/internal/logs"
	"github.com/rfid-edge/rfid-edge/publish"
)

// errResend means that a batch was too large, and is to go again in parts.
var errResend = errors.New("the batch must be cut differently")

// forwarder publishes the log from the cursor, on one connection after another.
type forwarder struct {
	config *Config
	cursor Cursor
	cap    *rate.Limiter
	// changed is told when the backlog has gone out, stalls or moves again.
	changed func()
	// refused is told why the broker holds up the events. It returns an error to leave this connection.
	refused func(error) error

	logs      logs.Limit
	batch     batchSize
	published atomic.Uint64
	sentTo    atomic.Uint64 // the last event given to the present connection
	stalled   atomic.Bool   // events were sent, and none has been taken since

	// cautious follows a failure. The first message then goes alone, so that
	// another failure can be put down to it; suspect is that message until it is taken.
	cautious bool
	suspect  *message
}

func (f *forwarder) source(after uint64) *source {
	return &source{cursor: f.cursor, batched: f.config.Batch > 1, next: after + 1}
}

// run publishes until the connection fails. A refusal holds up only the events, which are tried again.
func (f *forwarder) run(ctx context.Context, conn publish.Conn) error {
	retry := backoff.Backoff{Shortest: shortestBackoff, Longest: longestBackoff}
	for {
		before := f.published.Load()
		err := f.pipeline(ctx, conn)
		if errors.Is(err, errResend) {
			continue
		}
		if !errors.Is(err, publish.ErrRefused) {
			return err
		}
		f.cautious = true
		if err := f.refused(err); err != nil {
			return err
		}
		if f.published.Load() > before {
			retry.Reset()
		}
		retry.Wait(ctx, nil)
	}
}

// pipeline keeps a window of messages at the broker, and moves the cursor as
// they are acknowledged in order. It ends at the first that is not.
func (f *forwarder) pipeline(ctx context.Context, conn publish.Conn) error {
	backlogEnd, _ := f.cursor.Stored()
	feed := &feed{forwarder: f, live: f.source(f.cursor.Position()), backlogEnd: backlogEnd}
	if limit := f.config.CatchupRate; limit > 0 && f.config.Broker.Paced() {
		feed.catchup = rate.NewLimiter(rate.Limit(limit), max(limit/50, f.config.Batch))
	}
	window, sent := newInflight(f.config), make(chan message, f.config.Inflight)
	if f.cautious {
		window.slowStart()
	}
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error {
		defer close(sent)
		return f.send(ctx, conn, feed, window, sent)
	})
	group.Go(func() error {
		for m := range sent {
			if f.cautious {
				f.suspect = new(m)
			}
			if err := f.settle(&m, m.ack.Wait(ctx)); err != nil {
				return err
			}
			f.cautious, f.suspect = false, nil
			if window.leave(&m); m.first <= backlogEnd && m.last >= backlogEnd {
				f.changed()
			}
		}
		return nil
	})
	return group.Wait()
}

func (f *forwarder) send(ctx context.Context, conn publish.Conn, feed *feed, window *inflight, sent chan<- message) error {
	for ctx.Err() == nil {
		m, err := window.admit(ctx, feed.next)
		if err != nil {
			return err
		}
		if m.replay == 0 {
			f.sentTo.Store(m.last)
		}
		m.ack = conn.Send(m.Message)
		m.Payload = nil // a window of batches is megabytes
		sent <- m
	}
	return ctx.Err()
}

// settle acts on the broker's answer to a message. An error ends the pipeline.
func (f *forwarder) settle(m *message, answer error) error {
	rejected := errors.Is(answer, publish.ErrRejected)
	switch {
	case answer == nil:
		if f.published.Add(uint64(m.events())); f.config.Batch > 1 {
			f.batch.taken(m.bytes)
		}
	case rejected && m.events() > 1:
		f.batch.refused(m.bytes)
		return errResend
	case rejected:
		f.logs.Log(f.config.Log, slog.LevelError, "skipping an event that the broker can never take", "id", m.ID, "bytes", m.bytes, "error", answer)
	default:
		return answer
	}
	switch {
	case m.replay != 0:
		f.cursor.Replayed(m.replay, m.last) // one that is rejected was counted the first time
		return nil
	case rejected:
		f.cursor.Reject(m.head)
	default:
		f.cursor.Advance(m.first, m.last)
	}
	if f.stalled.Load() {
		f.stalled.Store(false)
		f.changed()
	}
	return nil
}

// waiting reports whether there are events to deliver.
func (f *forwarder) waiting() bool {
	stored, _ := f.cursor.Stored()
	return f.cursor.Position() < stored
}
