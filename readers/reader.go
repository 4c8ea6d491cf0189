package readers

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"
	"sync/atomic"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/backoff"
	"github.com/rfid-edge/rfid-edge/internal/clock"
)

const (
	shortestBackoff = 200 * time.Millisecond
	longestBackoff  = 5 * time.Second
	// A dead device on a bus holds up the others for one timeout at each try.
	longestSharedBackoff = 15 * time.Second
	// A connection that lasted this long was a success, and resets the backoff.
	stableAfter = 5 * time.Second
	// stopGrace is how long a stopping session has to send its last acknowledgements.
	stopGrace = 1500 * time.Millisecond
)

// Reader is one configured device. Its methods are safe for concurrent use.
type Reader struct {
	config   Config
	sink     Sink
	log      *slog.Logger
	known    []*Protocol
	line     *line
	health   health
	session  *Session
	calls    chan *call
	commands atomic.Pointer[[]Command]

	traceUntil  atomic.Pointer[time.Time]
	clockSynced func() event.Optional[bool]
	failedPosts failedPosts
}

func newReader(config Config, sink Sink, l *line, o Options) *Reader {
	r := &Reader{config: config, sink: sink, log: o.Log.With("reader", config.Name), known: o.Known, line: l, calls: make(chan *call)}
	if r.clockSynced = o.ClockSynced; r.clockSynced == nil {
		r.clockSynced = clock.Synced
	}
	r.health.start(sink, r.log)
	l.members = append(l.members, r)
	return r
}

// Status returns the device's state and the counts of its link.
func (r *Reader) Status() event.ReaderStatus {
	status := r.health.status()
	link, _, _ := r.line.state()
	status.Protocol, status.Link = r.config.Protocol.Name, link.String()
	return status
}

// run is the reconnect loop.
func (r *Reader) run(ctx context.Context) {
	retry := backoff.Backoff{Shortest: shortestBackoff, Longest: longestBackoff}
	if r.line.shared() {
		retry.Longest = longestSharedBackoff
	}
	for ctx.Err() == nil {
		_, _, dialled := r.line.state()
		began := time.Now()
		err := r.connect(ctx)
		if ctx.Err() != nil {
			return
		}
		if r.health.offline(err) && time.Since(began) > stableAfter || errors.Is(err, errRedial) {
			retry.Reset()
		}
		retry.Wait(ctx, dialled)
	}
}

// connect serves one connection to its end.
func (r *Reader) connect(ctx context.Context) (err error) {
	s := r.session
	s.ctx = ctx
	if err := s.takeTurn(); err != nil {
		return err
	}
	defer s.giveTurn()
	c, err := r.line.attach(ctx)
	if err != nil {
		return err
	}
	defer r.line.detach(c)
	defer func() {
		if cause := recover(); cause != nil {
			r.log.Error("the driver panicked; restarting it", "panic", cause, "stack", string(debug.Stack()))
			r.session = newSession(r)
			err = fmt.Errorf("the driver failed: %v", cause)
		}
	}()

	if err := r.checkPin(ctx, c); err != nil {
		return err
	}
	s.begin(ctx, c)
	s.clearLine()
	if err = s.driver.Connect(); err == nil {
		s.surveyDue = true
		err = s.serve()
	}
	if ctx.Err() != nil {
		s.finish()
	} else if s.unpinned && errors.As(s.err, new(*wrongDevice)) {
		err = s.err
	} else if !s.heard.answered {
		if s.hasTurn && !c.echoes.answered {
			r.line.trips.silent++
		}
		err = s.diagnose(err)
	}
	return err
}

// serve runs a connected driver until the link fails.
func (s *Session) serve() error {
	var next *call
	for {
		if err := s.takeTurn(); err != nil {
			next.fail(event.Errorf(event.Interrupted, "the agent is stopping"))
			return err
		}
		if next != nil {
			s.execute(next)
		}
		if s.redial {
			s.Settle()
			return errRedial
		}
		if s.survey(); s.err != nil {
			return s.err
		}
		s.deliver(nil)
		s.woken = false
		pause, err := s.driver.Step()
		if err != nil {
			return err
		}
		next = s.rest(s.runTasks(time.Now(), pause))
	}
}

// rest handles frames until the next step is due or a command comes.
func (s *Session) rest(pause time.Duration) (next *call) {
	if s.Shared() {
		s.deliver(nil)
		s.Settle()
		s.giveTurn()
	}
	s.deadline.Reset(pause)
	for expired := false; next == nil && !expired && s.err == nil; {
		s.deliver(nil)
		if s.woken {
			s.deadline.Reset(0)
		}
		next, expired = s.wait(s.sendAcks(), s.reader.calls)
	}
	if next == nil {
		// A driver that is always due must not keep commands waiting.
		select {
		case next = <-s.reader.calls:
		default:
		}
	}
	return next
}

// finish ends output pulses, takes in what the device has already sent, and
// acknowledges it. The device is left reading, so that one with a cache loses
// nothing while the agent is down.
func (s *Session) finish() {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(s.ctx), stopGrace)
	defer cancel()
	s.ctx, s.err = ctx, nil
	if s.takeTurn() == nil {
		s.runTasks(time.Now().Add(365*24*time.Hour), 0)
		if d, ok := s.driver.(Disconnecter); ok {
			d.Disconnect()
		}
		_ = s.Quiet(stallTime/2, stopGrace/5)
		s.Settle()
	}
}

// takeTurn waits until the line is this session's. A device that has a line to
// itself keeps it.
func (s *Session) takeTurn() error {
	if s.hasTurn {
		return nil
	}
	select {
	case s.reader.line.turn <- struct{}{}:
		s.hasTurn = true
		s.clearLine()
		return nil
	case <-s.ctx.Done():
		return s.ctx.Err()
	}
}

// giveTurn frees the line. Acknowledgements that are still held would collide
// with the next device's exchange, so they are dropped.
func (s *Session) giveTurn() {
	if s.hasTurn {
		s.acks.drop()
		s.hasTurn = false
		<-s.reader.line.turn
	}
}

// clearLine discards what other devices' turns left on a shared line.
func (s *Session) clearLine() {
	if !s.Shared() || s.conn == nil {
		return
	}
	select {
	case chunk := <-s.conn.chunks:
		s.framer.feed(chunk)
	default:
	}
	// The echo of the last turn's acknowledgement may be only half here.
	for frame := s.framer.next(); frame != nil; frame = s.framer.next() {
		s.conn.echoes.take(frame)
	}
	if rest := s.framer.pending(); len(rest) > 0 && s.conn.echoes.split(rest) != NeedMore {
		s.framer.skip(len(rest))
	}
}
