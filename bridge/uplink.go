package bridge

import (
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/time/rate"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/logs"
	"github.com/rfid-edge/rfid-edge/publish"
)

const (
	shortestBackoff = 100 * time.Millisecond
	longestBackoff  = 5 * time.Second

	statusEvery = 30 * time.Second
	// statusGap gathers a burst of changes into one status message.
	statusGap = 200 * time.Millisecond

	// On a stop, what is waiting gets drainGrace to go out, and the last status farewellGrace.
	drainGrace    = time.Second
	farewellGrace = 500 * time.Millisecond

	// Replies wait here for the broker. Past either bound a reply is dropped and
	// logged; its sender can ask again with the same id.
	maxReplies    = 8192
	maxReplyBytes = 4 << 20
)

// uplink keeps the broker connected. Each connection carries events, the
// status and replies, and ends as a whole at the first doubt.
type uplink struct {
	bridge   *Bridge
	config   *Config
	log      *slog.Logger
	logs     logs.Limit
	cap      *rate.Limiter // of all messages
	forward  *forwarder
	firstURL int // the one to try first, counted round the list

	replies    chan *reply
	replyBytes atomic.Int64
	unsent     *reply // taken from replies, and not yet with the broker
	// briefUntil is set when the broker would not take the full status.
	briefUntil     time.Time
	statusFailures int

	mu    sync.Mutex
	state event.UplinkStatus
}

type reply struct {
	to      publish.Request
	payload []byte
	tries   int
}

func newUplink(b *Bridge) *uplink {
	u := &uplink{bridge: b, config: &b.config, log: b.config.Log, cap: rate.NewLimiter(rate.Inf, 1), replies: make(chan *reply, maxReplies)}
	if most := b.config.MaxRate; most > 0 {
		// The burst makes up for coarse timers, and is taken out of the rate.
		burst := 1 + most/200
		u.cap = rate.NewLimiter(rate.Limit(most-burst+1), burst)
	}
	u.forward = &forwarder{config: u.config, store: b.store, cap: u.cap}
	u.state = event.UplinkStatus{State: event.Offline, Since: event.At(time.Now())}
	return u
}

func (u *uplink) status() event.UplinkStatus {
	u.mu.Lock()
	defer u.mu.Unlock()
	status := u.state
	status.Broker, status.Published = u.config.Uplink.String(), u.forward.published.Load()
	return status
}

// run is the reconnect loop.
func (u *uplink) run(ctx context.Context) {
	for backoff := shortestBackoff; ; backoff = min(2*backoff, longestBackoff) {
		began, cursor := time.Now(), u.bridge.store.cursor.Load()
		connected, err := u.connect(ctx)
		if ctx.Err() != nil {
			return
		}
		u.setState(err)
		if connected && u.bridge.store.cursor.Load() == cursor {
			u.firstURL++ // a broker that takes connections and no events must not hide the others
		}
		if connected && time.Since(began) > statusEvery || u.bridge.store.cursor.Load() > cursor {
			backoff = shortestBackoff
		}
		select {
		case <-time.After(backoff/2 + rand.N(backoff/2)):
		case <-ctx.Done():
			return
		}
	}
}

// setState takes why the uplink is offline, or nil if it is online.
func (u *uplink) setState(cause error) {
	u.mu.Lock()
	defer u.mu.Unlock()
	broker, was := u.config.Uplink.String(), u.state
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
func (u *uplink) connect(stop context.Context) (connected bool, err error) {
	config := u.config.Uplink
	if config.Gateway = u.config.Gateway; config.Log == nil {
		config.Log = u.log
	}
	first := u.firstURL % max(len(config.URLs), 1)
	config.URLs = slices.Concat(config.URLs[first:], config.URLs[:first])
	will := encode(u.bridge.briefStatus(event.Offline))
	conn, err := publish.Dial(stop, config, will, u.bridge.dispatch.receive)
	if err != nil {
		return false, err
	}
	defer conn.Close()
	u.setState(nil)
	// This also shows that the broker takes our messages, before any event is blamed for its hanging up.
	if err := u.sendStatus(stop, conn); err != nil {
		return true, err
	}

	group, ctx := errgroup.WithContext(context.WithoutCancel(stop))
	group.Go(func() error { return u.forward.run(ctx, conn) })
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
	if stop.Err() != nil {
		farewell, cancel := context.WithTimeout(context.WithoutCancel(stop), farewellGrace)
		defer cancel()
		_ = conn.Status(farewell, will) // if it fails, the broker publishes the will
	}
	u.forward.ended(err)
	return true, err
}

func (u *uplink) drain(ctx context.Context) {
	s := u.bridge.store
	s.mu.Lock()
	last := s.last
	s.mu.Unlock()
	for end := time.Now().Add(drainGrace); time.Now().Before(end) && ctx.Err() == nil; time.Sleep(5 * time.Millisecond) {
		if s.cursor.Load() >= last && u.replyBytes.Load() == 0 {
			return
		}
	}
}

func (u *uplink) sendStatuses(ctx context.Context, conn publish.Conn) error {
	for {
		select {
		case <-u.bridge.store.news:
		case <-time.After(statusEvery):
		case <-ctx.Done():
			return nil
		}
		if err := u.sendStatus(ctx, conn); err != nil {
			return err
		}
		select {
		case <-time.After(statusGap):
		case <-ctx.Done():
		}
	}
}

// sendStatus must not let a status that is too large for the broker keep events from it.
func (u *uplink) sendStatus(ctx context.Context, conn publish.Conn) error {
	if err := u.cap.Wait(ctx); err != nil {
		return err
	}
	if time.Now().Before(u.briefUntil) {
		return conn.Status(ctx, encode(u.bridge.briefStatus(event.Online)))
	}
	err := conn.Status(ctx, encode(u.bridge.Status()))
	switch {
	case err == nil:
		u.statusFailures = 0
	case errors.Is(err, publish.ErrTimeout) || errors.Is(err, context.Canceled):
	default:
		if u.statusFailures++; u.statusFailures >= 3 {
			u.briefUntil = time.Now().Add(10 * time.Minute)
		}
	}
	return err
}

// reply queues the answer to a command.
func (u *uplink) reply(to publish.Request, payload []byte) {
	to.Payload = nil
	if u.replyBytes.Add(int64(len(payload))) <= maxReplyBytes {
		select {
		case u.replies <- &reply{to: to, payload: payload}:
			return
		default:
		}
	}
	u.replyBytes.Add(-int64(len(payload)))
	u.logs.Log(u.log, slog.LevelWarn, "dropped a reply: too many are waiting for the broker")
}

func (u *uplink) sendReplies(ctx context.Context, conn publish.Conn) error {
	for {
		if u.unsent == nil {
			select {
			case u.unsent = <-u.replies:
			case <-ctx.Done():
				return nil
			}
		}
		if err := u.cap.Wait(ctx); err != nil {
			return err
		}
		r := u.unsent
		err := conn.Reply(ctx, r.to, r.payload)
		if r.tries++; err != nil && r.tries < 3 && !errors.Is(err, publish.ErrRejected) {
			return err
		}
		u.unsent = nil
		u.replyBytes.Add(-int64(len(r.payload)))
		if err != nil {
			u.logs.Log(u.log, slog.LevelWarn, "dropped a reply that the broker does not take", "bytes", len(r.payload), "error", err)
		}
	}
}

// encode writes our own messages, which hold nothing that JSON cannot.
func encode[T event.Status | event.Reply](message T) []byte {
	data, _ := json.Marshal(message)
	return data
}
