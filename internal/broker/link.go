package broker

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"
	"syscall"
	"time"
)

// Errors that callers tell apart.
var (
	ErrRejected = errors.New("the broker cannot accept this message")
	ErrRefused  = errors.New("the broker refuses")
	ErrDenied   = errors.New("the broker's access rules deny it")
	ErrTimeout  = errors.New("no answer from the broker")
	ErrClosed   = errors.New("the connection is closed")
	// ErrRedial, from the function that Connect calls, asks for a new link to the same address.
	ErrRedial = errors.New("the connection must be made again")
)

// Refusal is the error for a message that the broker does not take, for a cause that can be mended.
func Refusal(topic string, cause error) error {
	return fmt.Errorf("%w %s: %w", ErrRefused, topic, cause)
}

// bytesPerTimeout gives a large message more time: it makes no visible progress
// until its last byte is through. At the default timeout this is 13 kbit/s.
const bytesPerTimeout = 16 << 10

// Link is the life of a connection: its sockets, the answers it waits for and
// the reason it ended. It alone decides that a broker is dead. The libraries'
// own timers are off, because their pings queue behind a backlog and so give up
// on a link that is only slow.
type Link struct {
	timeout time.Duration
	life    context.Context // ends with the link
	endLife context.CancelFunc
	workers sync.WaitGroup
	closing sync.Once
	proxy   string // the one that the dial goes through, if any

	mu       sync.Mutex
	err      error
	sockets  []net.Conn
	hangUps  []func()  // run by Close, last first
	awaited  []*Ack    // oldest first
	progress time.Time // when awaited[0] became the oldest
	heard    time.Time // when any byte last arrived
	pingless bool      // so silence means nothing
}

func newLink(timeout time.Duration) *Link {
	l := &Link{timeout: timeout, heard: time.Now()}
	l.life, l.endLife = context.WithCancel(context.Background())
	l.workers.Go(l.watch)
	return l
}

// Connect calls open with a new Link for each URL in turn, until one succeeds.
// Each has timeout to do so, zero meaning DefaultTimeout.
func Connect(ctx context.Context, urls []string, timeout time.Duration, open func(context.Context, *Link, Address) error) error {
	timeout = cmp.Or(timeout, DefaultTimeout)
	var failures error
	for _, raw := range urls {
		a, err := ParseAddress(raw)
		if err != nil {
			return fmt.Errorf("a broker URL %w", err)
		}
		for err = ErrRedial; errors.Is(err, ErrRedial); {
			_, err = attempt(ctx, a, timeout, open)
		}
		if err == nil {
			return nil
		}
		err = fmt.Errorf("connect to %s: %w", a, withAdvice(err))
		if failures != nil {
			err = fmt.Errorf("%w; %w", failures, err)
		}
		if failures = err; ctx.Err() != nil {
			break
		}
	}
	return cmp.Or(failures, errors.New("no broker URL is given"))
}

// Visit calls use with a new Link, and closes that again.
func Visit(ctx context.Context, a Address, timeout time.Duration, use func(context.Context, *Link, Address) error) error {
	l, err := attempt(ctx, a, cmp.Or(timeout, DefaultTimeout), use)
	if l.Close(); err != nil {
		return withAdvice(err)
	}
	return nil
}

func attempt(ctx context.Context, a Address, timeout time.Duration, open func(context.Context, *Link, Address) error) (*Link, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, timeout,
		fmt.Errorf("%w within %s (check the address, the scheme and any firewall)", ErrTimeout, timeout))
	defer cancel()
	l := newLink(timeout)
	stop := context.AfterFunc(ctx, func() { l.Fail(context.Cause(ctx)) })
	err := open(ctx, l, a)
	// A dial can notice the deadline a moment before the context does.
	if deadline, _ := ctx.Deadline(); !time.Now().Before(deadline) {
		<-ctx.Done()
	}
	if !stop() {
		if err = context.Cause(ctx); l.proxy != "" {
			err = fmt.Errorf("through the proxy %s: %w", l.proxy, err)
		}
	}
	if err != nil {
		l.Fail(err)
		l.Close()
	}
	return l, err
}

// Go runs work beside the link. Its context ends with the link, and Close waits for it.
func (l *Link) Go(work func(context.Context)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.err == nil {
		l.workers.Go(func() { work(l.life) })
	}
}

// Pause waits for a time, and reports whether ctx has lasted.
func Pause(ctx context.Context, length time.Duration) bool {
	select {
	case <-time.After(length):
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

// Lost is closed when the link has ended.
func (l *Link) Lost() <-chan struct{} { return l.life.Done() }

// Err says why the link ended, and is nil until it has.
func (l *Link) Err() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.err
}

// Fail ends the link at once. Only the first cause is kept.
func (l *Link) Fail(cause error) {
	if l.end(cause) {
		l.closeSockets()
	}
}

// Close ends the link, giving what is already written a moment to leave.
func (l *Link) Close() {
	l.closing.Do(func() {
		l.end(ErrClosed)
		l.mu.Lock()
		hangUps := l.hangUps
		l.mu.Unlock()
		for _, hangUp := range slices.Backward(hangUps) {
			hangUp()
		}
		l.closeSockets()
		l.workers.Wait()
	})
}

func (l *Link) end(cause error) (first bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.err != nil {
		return false
	}
	l.err, l.awaited = cause, nil
	l.endLife()
	return true
}

func (l *Link) closeSockets() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, s := range l.sockets {
		s.Close()
	}
}

func (l *Link) onClose(hangUp func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.hangUps = append(l.hangUps, hangUp)
}

func (l *Link) dial(ctx context.Context, address string) (net.Conn, error) {
	socket, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.err != nil {
		socket.Close()
		return nil, l.err
	}
	l.sockets = append(slices.DeleteFunc(l.sockets, isClosed), socket)
	return socket, nil
}

func isClosed(socket net.Conn) bool {
	raw, err := socket.(syscall.Conn).SyscallConn()
	return err != nil || raw.Control(func(uintptr) {}) != nil
}

// keepAlive is how often an idle connection pings: 30 s by default, which is the
// least that AWS IoT Core takes. MQTT counts it in whole seconds.
func (l *Link) keepAlive() time.Duration {
	return max(3*l.timeout, time.Second).Truncate(time.Second)
}

func (l *Link) watch() {
	tick := time.NewTicker(max(l.timeout/10, time.Millisecond))
	defer tick.Stop()
	for {
		select {
		case <-l.Lost():
			return
		case <-tick.C:
			if err := l.overdue(); err != nil {
				l.Fail(err)
			}
		}
	}
}

func (l *Link) overdue() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.dropAnswered()
	// A ping may go out a quarter of the keep-alive late.
	since, limit := l.heard, l.keepAlive()*5/4+l.timeout
	if len(l.awaited) > 0 {
		since, limit = l.progress, l.timeout*time.Duration(1+l.awaited[0].size/bytesPerTimeout)
	}
	if time.Since(since) < limit || l.pingless {
		return nil
	}
	return fmt.Errorf("%w for %s (check the network and the broker's log)", ErrTimeout, limit)
}

func (l *Link) dropAnswered() {
	n := slices.IndexFunc(l.awaited, func(a *Ack) bool { return !a.answered() && !a.untimed.Load() })
	if n < 0 {
		n = len(l.awaited)
	}
	if n > 0 {
		clear(l.awaited[:n])
		l.awaited, l.progress = l.awaited[n:], time.Now()
	}
}

func (l *Link) mayIdle() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.pingless = true
}

func (l *Link) noteHeard() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.heard = time.Now()
}

// noteProgress excuses late answers, which are queued behind something large.
func (l *Link) noteProgress() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.progress = time.Now()
}

// Expect starts the wait for the answer to size bytes.
func (l *Link) Expect(answer answer, size int) *Ack {
	a := &Ack{link: l, answer: answer, size: size}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.dropAnswered(); len(l.awaited) == 0 {
		l.progress = time.Now()
	}
	if l.err == nil {
		l.awaited = append(l.awaited, a)
	}
	return a
}
