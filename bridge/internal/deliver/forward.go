package deliver

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/time/rate"

	"github.com/rfid-edge/rfid-edge/bridge/internal/record"
	"github.com/rfid-edge/rfid-edge/buffer"
	"github.com/rfid-edge/rfid-edge/internal/backoff"
	"github.com/rfid-edge/rfid-edge/internal/logs"
	"github.com/rfid-edge/rfid-edge/publish"
)

// errResend means that a batch is to go again in parts.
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

	logs       logs.Limit
	batch      batchSize
	ceiling    ceiling
	unsynced   *unsynced
	aheadTo    uint64        // the urgent events of a backlog have been sent up to here
	caughtUpAt atomic.Uint64 // the end of that backlog
	published  atomic.Uint64
	sentTo     atomic.Uint64 // the last event given to the present connection
	stalled    atomic.Bool   // events were sent, and none has been taken since

	// cautious follows a failure. The first message then goes alone, so that
	// another failure can be put down to it; suspect is that message until it is taken.
	cautious bool
	suspect  *message
	failed   retry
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
	feed := f.newFeed()
	f.caughtUpAt.Store(feed.backlogEnd)
	window := newInflight(f.config.Inflight, f.ceiling.most(f.config.MaxInflight), f.config.Batch > 1)
	if f.cautious {
		window.closeTo(1)
	}
	sent := make(chan *message, cap(window.slots))
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error {
		defer close(sent)
		return f.send(ctx, conn, feed, window, sent)
	})
	group.Go(func() error {
		for m := range sent {
			if err := f.await(ctx, m); err != nil {
				if !errors.Is(err, errResend) {
					f.ceiling.failed(window)
				}
				return err
			}
			if window.leave(m); m.kind == ahead && m.last <= feed.backlogEnd && f.failed.objections < triesToDoubt {
				f.aheadTo = m.last
			}
			messages.Put(m)
		}
		return nil
	})
	return group.Wait()
}

// messages spares a flood one allocation for each.
var messages = sync.Pool{New: func() any { return new(message) }}

func (f *forwarder) send(ctx context.Context, conn publish.Conn, feed *feed, window *inflight, sent chan<- *message) (err error) {
	earlier := f.earlier
	for ctx.Err() == nil {
		m := messages.Get().(*message)
		if *m, err = window.admit(ctx, feed.next); err != nil {
			return err
		}
		if m.kind == inOrder {
			f.sentTo.Store(m.last)
		}
		if m.events > 0 {
			m.ID, m.Earlier = m.ID+f.config.IDSuffix, earlier
			m.sent, m.ack = time.Now(), conn.Send(m.Message)
			m.Payload = nil // a window of batches is megabytes
		}
		sent <- m
	}
	return ctx.Err()
}

func (f *forwarder) await(ctx context.Context, m *message) error {
	if m.events == 0 {
		f.done(m)
		return nil
	}
	if f.cautious {
		f.suspect = new(*m)
	}
	err := f.settle(m, m.ack.Wait(ctx))
	if err == nil {
		f.cautious, f.suspect = false, nil
	}
	return err
}

// settle acts on the broker's answer to a message. An error ends the pipeline.
func (f *forwarder) settle(m *message, answer error) error {
	tooLarge := errors.Is(answer, publish.ErrRejected)
	switch {
	case m.kind == ahead && (answer == nil || tooLarge || errors.Is(answer, publish.ErrRefused)):
		f.failed.witnessed, f.failed.witnessTo = f.failed.witnessed || answer == nil, m.last
		return nil // whatever is to be done about it is done in its place
	case m.kind == ahead:
		return answer
	case answer == nil:
		if f.published.Add(uint64(m.events)); f.config.Batch > 1 {
			f.batch.taken(m.bytes)
		}
	case tooLarge && m.events > 1:
		f.batch.refused(m.bytes)
		return errResend
	case tooLarge || f.failed.note(m, answer):
		f.logs.Log(f.config.Log, slog.LevelError, "skipping an event that the broker can never take", "id", m.ID, "bytes", m.bytes, "error", answer)
		if m.kind == inOrder { // one that is replayed was counted the first time
			m.kind = rejected
		}
	case m.events > 1 && f.failed.objections >= triesToDoubt:
		return errResend
	default:
		return answer
	}
	if m.first == f.failed.first {
		f.failed = retry{}
	}
	if f.done(m); m.kind != replayed && f.stalled.Load() {
		f.stalled.Store(false)
		f.changed()
	}
	return nil
}

// done takes a message that needs no more sending.
func (f *forwarder) done(m *message) {
	if f.config.Broker.Sync != nil {
		f.unsynced.add(m)
	} else {
		f.move(m)
	}
}

func (f *forwarder) move(m *message) {
	switch m.kind {
	case replayed:
		f.cursor.Replayed(m.replay, m.last)
		return
	case rejected:
		f.cursor.Reject(buffer.Record{Seq: m.first, Time: m.since, Lost: m.lost})
	case tooOld:
		f.cursor.PassOver(m.first, m.last, m.since, m.until)
	default:
		f.cursor.Advance(m.first, m.last)
	}
	if end := f.caughtUpAt.Load(); m.first <= end && m.last >= end {
		f.changed()
	}
}

// earlier is [publish.Message.Earlier].
func (f *forwarder) earlier(seq uint64) []byte {
	if stored, _ := f.cursor.Read(nil, seq, 1); len(stored) > 0 && stored[0].Seq == seq {
		return record.Parse(stored[0].Data).JSON
	}
	return nil
}

// waiting reports whether there are events to deliver.
func (f *forwarder) waiting() bool {
	stored, _ := f.cursor.Stored()
	return f.cursor.Position() < stored
}
