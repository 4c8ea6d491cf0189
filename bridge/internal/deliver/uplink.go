// Package deliver is one uplink: it keeps a broker connected, publishes the log
// from its own cursor, and carries the status, commands and replies. A gateway
// can have several, which share nothing.
package deliver

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/time/rate"

	"github.com/rfid-edge/rfid-edge/buffer"
	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/backoff"
	"github.com/rfid-edge/rfid-edge/internal/logs"
	"github.com/rfid-edge/rfid-edge/publish"
)

const (
	shortestBackoff = 100 * time.Millisecond
	longestBackoff  = 5 * time.Second

	// On a stop, what is waiting gets drainGrace to go out, and the offline status offlineGrace.
	drainGrace   = time.Second
	offlineGrace = 500 * time.Millisecond
)

// Cursor is the uplink's place in the log. Package store describes its methods.
type Cursor interface {
	Stored() (seq uint64, changed <-chan struct{})
	Read(dst []buffer.Record, from uint64, count int) ([]buffer.Record, error)
	Position() uint64
	Advance(first, last uint64)
	Reject(buffer.Record)
	PassOver(first, last uint64, since, until time.Time)
	Replay() (order, next, last uint64)
	Replayed(order, seq uint64)
}

// Config is an uplink's settings. bridge.Config describes those of the flow.
type Config struct {
	Gateway, Version                                   string
	Broker                                             publish.Config
	Inflight, MaxInflight, CatchupRate, MaxRate, Batch int
	Urgent                                             []event.Type
	MaxAge                                             time.Duration
	Filter                                             Filter
	IDSuffix                                           string // keeps its messages apart from another uplink's in one stream
	Log                                                *slog.Logger

	// Dial is [publish.Dial].
	Dial func(context.Context, publish.Config, []byte, func(publish.Request)) (publish.Conn, error)
	// Status returns what to publish as the gateway's status.
	Status func() event.Status
	// Command takes a command, and calls reply once, now or later. It must not block.
	// With none, the uplink does not ask for commands.
	Command func(reader string, payload []byte, reply func([]byte))
}

// Uplink keeps one connection after another. Each carries events, the status
// and replies, and ends as a whole when any of them meets a failure other than a stated refusal.
type Uplink struct {
	config                      *Config
	cursor                      Cursor
	log                         *slog.Logger
	logs, causeLogs, statusLogs logs.Limit
	cap                         *rate.Limiter // of all messages
	forward                     *forwarder
	firstURL                    int           // the one to try first, counted round the list
	barren                      int           // connections in a row that delivered nothing
	changed                     chan struct{} // the gateway's status has news

	*replyQueue
	full, brief statusForm
	hangUps     hangUps

	mu    sync.Mutex
	state event.UplinkStatus
}

// New returns an uplink that has not yet connected.
func New(config Config, cursor Cursor) *Uplink {
	u := &Uplink{
		config: &config, cursor: cursor, log: config.Log, cap: rate.NewLimiter(rate.Inf, 1),
		changed: make(chan struct{}, 1), replyQueue: &replyQueue{replies: make(chan *reply, maxReplies)},
		state: event.UplinkStatus{State: event.Offline, Since: event.At(time.Now())},
	}
	if most := config.MaxRate; most > 0 {
		// The burst makes up for coarse timers, and is taken out of the rate.
		burst := 1 + most/200
		u.cap = rate.NewLimiter(rate.Limit(most-burst+1), burst)
	}
	u.forward = &forwarder{config: u.config, cursor: cursor, changed: u.StatusChanged, refused: u.onRefusal, unsynced: newUnsynced(), cap: u.cap}
	return u
}

// Follow takes over the replies of an uplink that has stopped, also those still to come. Call it before Run.
func (u *Uplink) Follow(old *Uplink) { u.replyQueue = old.replyQueue }

// SetBroker replaces the broker's settings. Call it before Run.
func (u *Uplink) SetBroker(broker publish.Config) { u.config.Broker = broker }

// Status returns the connection's state.
func (u *Uplink) Status() event.UplinkStatus {
	u.mu.Lock()
	defer u.mu.Unlock()
	status := u.state
	status.Broker, status.Published = u.config.Broker.String(), u.forward.published.Load()
	status.Format = u.config.Broker.Format
	status.Stalled = status.State == event.Online && u.forward.stalled.Load() && u.forward.waiting()
	return status
}

// Sent returns the last event that the broker has been given, acknowledged or not.
func (u *Uplink) Sent() uint64 { return max(u.cursor.Position(), u.forward.sentTo.Load()) }

// Run is the reconnect loop. When ctx ends, what is waiting gets a second to go out.
func (u *Uplink) Run(ctx context.Context) {
	for retry := (backoff.Backoff{Shortest: shortestBackoff, Longest: longestBackoff}); ctx.Err() == nil; retry.Wait(ctx, nil) {
		began, cursor, published := time.Now(), u.cursor.Position(), u.forward.published.Load()
		connected, err := u.connect(ctx)
		if ctx.Err() != nil {
			return
		}
		if errors.Is(err, publish.ErrRenew) {
			retry.Reset()
			continue
		}
		u.setState(err)
		moved := u.cursor.Position() > cursor || u.forward.published.Load() > published
		if moved {
			u.barren = 0
		} else if connected {
			u.barren++
			u.firstURL++ // a broker that takes connections and no events must not hide the others
		}
		if u.forward.sentTo.Swap(0) > cursor && !moved {
			u.forward.stalled.Store(true)
		}
		// After a hang-up on a message the connection is needed at once, to test it and for commands.
		if moved || connected && (time.Since(began) > shortLife || u.hangUps.culprit != nil) {
			retry.Reset()
		}
	}
}

// onRefusal reports why the broker holds up events. It leaves for the next broker, if
// there is one: at once until all have been tried, and then only now and then.
func (u *Uplink) onRefusal(cause error) error {
	u.mu.Lock()
	u.state.LastError = cause.Error()
	connected := u.state.Since.Time
	u.mu.Unlock()
	const message = "the broker refuses events; they wait in the buffer"
	if u.forward.stalled.Swap(true) {
		u.causeLogs.Remind(u.log, message, "error", cause)
	} else {
		u.causeLogs.Log(u.log, slog.LevelWarn, message, "error", cause)
		u.StatusChanged()
	}
	if n := len(u.config.Broker.URLs); n > 1 && (u.barren < n || time.Since(connected) > shortLife) {
		return cause
	}
	return nil
}

// setState takes why the uplink is offline, or nil if it is online.
func (u *Uplink) setState(cause error) {
	u.mu.Lock()
	defer u.mu.Unlock()
	broker, was := u.config.Broker.String(), u.state
	switch {
	case cause == nil:
		u.state.State, u.state.Connects = event.Online, was.Connects+1
		u.logs.Log(u.log, slog.LevelInfo, "broker online", "broker", broker)
	case was.State == event.Online || was.LastError == "":
		u.state.State, u.state.LastError = event.Offline, cause.Error()
		u.logs.Log(u.log, slog.LevelWarn, "broker offline; events are buffered", "broker", broker, "error", cause)
	default:
		u.state.LastError = cause.Error()
		u.logs.Remind(u.log, "broker still offline", "broker", broker, "error", cause)
	}
	if u.state.State != was.State {
		u.state.Since = event.At(time.Now())
	}
}

// connect serves one connection until it fails or stop ends.
func (u *Uplink) connect(stop context.Context) (connected bool, err error) {
	config := u.config.Broker
	if config.Gateway = u.config.Gateway; config.Log == nil {
		config.Log = u.log
	}
	first := u.firstURL % max(len(config.URLs), 1)
	config.URLs = slices.Concat(config.URLs[first:], config.URLs[:first])
	will := u.briefStatus(event.Offline)
	receive := u.receive
	if u.config.Command == nil {
		receive = nil
	}
	conn, err := u.config.Dial(stop, config, will, receive)
	if err != nil {
		return false, err
	}
	defer conn.Close()
	u.setState(nil)
	// This also shows that the broker takes our messages, before any event is blamed for its hanging up.
	began := time.Now()
	status, err := u.sendStatus(stop, conn, u.hungUp)
	if err == nil {
		err = u.probe(stop, conn, status)
	}
	if err != nil {
		return true, err
	}

	group, ctx := errgroup.WithContext(context.WithoutCancel(stop))
	group.Go(func() error {
		u.holdBack(ctx)
		return u.forward.run(ctx, conn)
	})
	group.Go(func() error { return u.forward.keepSyncing(ctx) })
	group.Go(func() error { return u.sendStatuses(ctx, conn) })
	group.Go(func() error { return u.sendReplies(ctx, conn) })
	group.Go(func() error {
		select {
		case <-conn.Lost():
			return conn.Err()
		case <-stop.Done():
			u.drain(ctx)
		case <-ctx.Done():
		}
		return context.Canceled
	})
	err = group.Wait()
	u.forward.unsynced.forget()
	if stop.Err() != nil {
		grace, cancel := context.WithTimeout(context.WithoutCancel(stop), offlineGrace)
		defer cancel()
		_ = conn.Status(grace, will) // if it fails, the broker publishes the will
	}
	return true, u.learn(err, time.Since(began))
}

// drain gives what is waiting a moment to go out.
func (u *Uplink) drain(ctx context.Context) {
	for end := time.Now().Add(drainGrace); time.Now().Before(end) && ctx.Err() == nil; time.Sleep(5 * time.Millisecond) {
		if signal(u.forward.unsynced.full); !u.forward.waiting() && u.replyBytes.Load() == 0 {
			return
		}
	}
}
