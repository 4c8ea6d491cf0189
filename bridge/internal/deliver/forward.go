package deliver

import (
	"context"
	"errors"
	"log/slog"
	"sync/atomic"

	"golang.org/x/sync/errgroup"
	"golang.org/x/time/rate"

	"github.com/rfid-edge/rfid-edge/internal/logs"
	"github.com/rfid-edge/rfid-edge/publish"
)

// forwarder publishes the log from the cursor, on one connection after another.
type forwarder struct {
	config    *Config
	cursor    Cursor
	caughtUp  func()
	cap       *rate.Limiter
	published atomic.Uint64
	logs      logs.Limit
	poison    poison

	// Of the present connection.
	startedAt uint64 // the cursor
	sentTo    atomic.Uint64
	sentBytes int // of the first message
}

func (f *forwarder) source(after uint64) *source {
	return &source{cursor: f.cursor, batched: f.config.Batch > 1, next: after + 1}
}

// run keeps a window of messages at the broker, and moves the cursor as they are acknowledged in order.
func (f *forwarder) run(ctx context.Context, conn publish.Conn) error {
	f.startedAt = f.cursor.Position()
	f.sentTo.Store(0)
	if err := f.isolate(ctx, conn); err != nil {
		return err
	}
	backlogEnd, _ := f.cursor.Stored()
	window := newInflight(f.config)
	sent := make(chan message, f.config.Inflight)
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error {
		defer close(sent)
		return f.send(ctx, conn, backlogEnd, window, sent)
	})
	group.Go(func() error {
		for p := range sent {
			if err := f.settle(&p, p.ack.Wait(ctx)); err != nil {
				return err
			}
			if window.leave(&p); p.first <= backlogEnd && p.last >= backlogEnd {
				f.caughtUp()
			}
		}
		return nil
	})
	return group.Wait()
}

func (f *forwarder) send(ctx context.Context, conn publish.Conn, backlogEnd uint64, window *inflight, sent chan<- message) error {
	feed := feed{forwarder: f, live: f.source(f.cursor.Position()), backlogEnd: backlogEnd}
	if limit := f.config.CatchupRate; limit > 0 && f.config.Broker.Paced() {
		feed.catchup = rate.NewLimiter(rate.Limit(limit), max(limit/50, f.config.Batch))
	}
	for {
		p, err := window.admit(ctx, feed.next)
		if err != nil {
			return err
		}
		if p.replay == 0 {
			if f.sentTo.Load() == 0 {
				f.sentBytes = p.bytes
			}
			f.sentTo.Store(p.last)
		}
		p.ack = conn.Send(p.Message)
		p.Payload = nil // a window of batches is megabytes
		sent <- p
	}
}

// settle acts on the broker's answer to a message. An error ends the connection.
func (f *forwarder) settle(p *message, answer error) error {
	rejected := errors.Is(answer, publish.ErrRejected)
	switch {
	case answer == nil:
		f.published.Add(uint64(p.events()))
	case rejected && p.events() > 1:
		f.poison.shrinkBatches(p.bytes)
		return answer
	case rejected:
		f.logs.Log(f.config.Log, slog.LevelError, "skipping an event that the broker does not take",
			"id", p.ID, "bytes", p.bytes, "error", answer)
	default:
		if p.replay != 0 {
			f.replayFailed(p, answer)
		}
		return answer
	}
	switch {
	case p.replay != 0:
		f.cursor.Replayed(p.replay, p.last)
	case rejected:
		f.cursor.Reject(p.head)
	default:
		f.cursor.Advance(p.first, p.last)
	}
	return nil
}
