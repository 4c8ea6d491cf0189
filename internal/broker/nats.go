package broker

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net"
	"regexp"
	"strings"
	"sync"

	"github.com/nats-io/nats.go"
)

// NATSConn is a NATS connection that does not reconnect.
type NATSConn struct {
	*nats.Conn
	link *Link
	warn func(error)

	mu      sync.Mutex
	denied  map[string]bool // subjects that warn has heard of
	watched map[*denialWatch]bool
}

type denialWatch struct {
	prefix string
	denied func(error)
}

// DialNATS opens a NATS connection that lives as long as l. warn gets faults
// that the connection survives.
func DialNATS(ctx context.Context, l *Link, a Address, access Access, warn func(error)) (*NATSConn, error) {
	c := &NATSConn{link: l, warn: warn, denied: map[string]bool{}, watched: map[*denialWatch]bool{}}
	options, err := natsLogin(a, access)
	if err != nil {
		return nil, err
	}
	if access.InboxPrefix != "" {
		options = append(options, nats.CustomInboxPrefix(access.InboxPrefix))
	}
	socket, err := l.dial(ctx, "tcp", a.url.Host)
	if err != nil {
		return nil, err
	}
	c.Conn, err = nats.Connect("nats://"+a.url.Host, append(options,
		nats.Name(access.ClientID),
		nats.SetCustomDialer(dialed{newWriteQueue(l, socket)}), nats.SkipHostLookup(),
		nats.NoReconnect(),
		nats.PingInterval(l.keepAlive()), nats.MaxPingsOutstanding(math.MaxInt32),
		nats.ErrorHandler(c.onError),
		nats.ClosedHandler(func(nc *nats.Conn) { l.Fail(connectionLost(nc.LastError())) }),
	)...)
	if err != nil {
		return nil, err
	}
	l.onClose(c.Close)
	return c, nil
}

func natsLogin(a Address, access Access) ([]nats.Option, error) {
	user, password, err := access.login(a)
	if err != nil {
		return nil, err
	}
	var options []nats.Option
	switch {
	case user == "" && password != "":
		options = append(options, nats.Token(password))
	case password == "" && a.HasUser():
		options = append(options, nats.Token(user)) // nats://token@host
	case user != "":
		options = append(options, nats.UserInfo(user, password))
	}
	if access.CredsFile != "" {
		options = append(options, nats.UserCredentials(access.CredsFile))
	}
	if a.TLS {
		config, err := access.tlsConfig(a)
		if err != nil {
			return nil, err
		}
		options = append(options, nats.Secure(config))
	}
	return options, nil
}

// dialed hands nats.go a connection that is already open.
type dialed struct{ conn net.Conn }

func (d dialed) Dial(string, string) (net.Conn, error) { return d.conn, nil }

var deniedSubject = regexp.MustCompile(`(?i)violation for (?:publish|subscription) to "([^"]*)"`)

// maxWarnings bounds the subjects remembered, as senders choose reply subjects.
const maxWarnings = 32

// onError hears of denied subjects. NATS names them in a line of text, apart
// from the call that used them.
func (c *NATSConn) onError(_ *nats.Conn, _ *nats.Subscription, err error) {
	match := deniedSubject.FindStringSubmatch(err.Error())
	if match == nil {
		c.warn(err)
		return
	}
	subject := match[1]
	err = fmt.Errorf("%s: %w (add it to this user's permissions)", subject, ErrDenied)
	c.mu.Lock()
	defer c.mu.Unlock()
	for w := range c.watched {
		if strings.HasPrefix(subject, w.prefix) {
			w.denied(err)
			return
		}
	}
	if !c.denied[subject] && len(c.denied) < maxWarnings {
		c.denied[subject] = true
		c.warn(err)
	}
}

// OnDenied calls denied, in place of a warning, when the server refuses a
// subject that starts with prefix, until stop is called.
func (c *NATSConn) OnDenied(prefix string, denied func(error)) (stop func()) {
	w := &denialWatch{prefix, denied}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.watched[w] = true
	return func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.watched, w)
	}
}

// Listen subscribes and waits for the server to agree. Messages that handle
// cannot keep up with queue to a bound; the rest are dropped with a warning.
func (c *NATSConn) Listen(ctx context.Context, subject string, handle nats.MsgHandler) error {
	sub, err := c.Subscribe(subject, func(m *nats.Msg) {
		if c.link.Err() == nil {
			handle(m)
		}
	})
	if err == nil {
		err = sub.SetPendingLimits(1<<16, max(8<<20, 2*int(c.MaxPayload())))
	}
	if err == nil {
		err = c.Sync(ctx)
	}
	if err == nil && c.lastDenied() == subject {
		err = ErrDenied
	}
	if err != nil {
		return fmt.Errorf("subscribe to %s: %w", subject, c.Explain(err))
	}
	return nil
}

// lastDenied is up to date after Sync, which onError need not be.
func (c *NATSConn) lastDenied() string {
	if err := c.LastError(); err != nil {
		if match := deniedSubject.FindStringSubmatch(err.Error()); match != nil {
			return match[1]
		}
	}
	return ""
}

// Tell publishes a message that no stream stores, and waits until the server has read it.
func (c *NATSConn) Tell(ctx context.Context, subject string, payload []byte) error {
	if err := c.Publish(subject, payload); err != nil {
		return c.Explain(err)
	}
	return c.sync(ctx, len(payload))
}

// Sync waits until the server has read everything sent so far.
func (c *NATSConn) Sync(ctx context.Context) error { return c.sync(ctx, 0) }

func (c *NATSConn) sync(ctx context.Context, size int) error {
	pong := NewPromise()
	ack := c.link.Expect(pong, size)
	// Closing the connection, as the link does in the end, ends the flush.
	go func() { pong.Settle(c.Explain(c.FlushTimeout(math.MaxInt64))) }()
	return ack.Wait(ctx)
}

// Explain turns the library's errors into those that callers tell apart.
func (c *NATSConn) Explain(err error) error {
	switch {
	case errors.Is(err, nats.ErrMaxPayload):
		return fmt.Errorf("%w: it is over the server's max_payload of %d bytes", ErrRejected, c.MaxPayload())
	case errors.Is(err, nats.ErrConnectionClosed):
		c.link.Fail(connectionLost(c.LastError()))
		return c.link.Err()
	}
	return err
}
