package broker

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"math"
	"net"
	"os"
	"slices"
	"time"

	"github.com/nats-io/nats.go"
)

// NATSConn is a NATS connection that does not reconnect.
type NATSConn struct {
	*nats.Conn
	*denials
	link *Link
}

// DialNATS opens a NATS connection that lives as long as l. warn gets faults
// that the connection survives.
func DialNATS(ctx context.Context, l *Link, a Address, access Access, warn func(error)) (*NATSConn, error) {
	c := &NATSConn{link: l, denials: newDenials(warn)}
	options, err := natsLogin(a, access)
	if err != nil {
		return nil, err
	}
	if access.InboxPrefix != "" {
		options = append(options, nats.CustomInboxPrefix(access.InboxPrefix))
	}
	options = append(options,
		nats.Name(access.ClientID), nats.SkipHostLookup(), nats.NoReconnect(),
		nats.PingInterval(l.keepAlive()), nats.MaxPingsOutstanding(math.MaxInt32),
		nats.ErrorHandler(c.onError),
		nats.ClosedHandler(func(nc *nats.Conn) { l.Fail(connectionLost(nc.LastError())) }),
	)
	socket, err := l.dial(ctx, a.url.Host)
	if err != nil {
		return nil, err
	}
	// Most servers greet in plain text before TLS begins. One with handshake_first
	// says nothing, and by default waits only 2 s for the client to begin.
	tlsFirst := false
	if a.TLS {
		socket, tlsFirst = awaitGreeting(socket, l.timeout/20)
	}
	err = c.connect(a, socket, tlsFirst, options)
	if tlsFirst && is[tls.RecordHeaderError](err) { // the greeting was only late
		socket.Close()
		if socket, err = l.dial(ctx, a.url.Host); err == nil {
			err = c.connect(a, socket, false, options)
		}
	}
	if err != nil {
		return nil, err
	}
	l.onClose(c.Close)
	return c, nil
}

func (c *NATSConn) connect(a Address, socket net.Conn, tlsFirst bool, options []nats.Option) (err error) {
	options = append(slices.Clip(options), nats.SetCustomDialer(dialed{newWriteQueue(c.link, socket)}))
	if tlsFirst {
		options = append(options, nats.TLSHandshakeFirst())
	}
	c.Conn, err = nats.Connect("nats://"+a.url.Host, options...)
	return err
}

// awaitGreeting returns the socket with all that has come on it still to be read.
func awaitGreeting(socket net.Conn, patience time.Duration) (_ net.Conn, silent bool) {
	in := bufio.NewReader(socket)
	_ = socket.SetReadDeadline(time.Now().Add(patience)) // on a closed socket, the read fails too
	_, err := in.Peek(1)
	_ = socket.SetReadDeadline(time.Time{})
	return peeked{socket, in}, errors.Is(err, os.ErrDeadlineExceeded)
}

type peeked struct {
	net.Conn
	in *bufio.Reader
}

func (p peeked) Read(b []byte) (int, error) { return p.in.Read(b) }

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
		creds, err := readCreds(access.CredsFile)
		if err != nil {
			return nil, err
		}
		options = append(options, creds)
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

// dialed hands a library a connection that is already open.
type dialed struct{ conn net.Conn }

func (d dialed) Dial(string, string) (net.Conn, error) { return d.conn, nil }

// Listen subscribes and waits for the server to agree. Messages that handle
// cannot keep up with queue to a bound; the rest are dropped with a warning.
func (c *NATSConn) Listen(ctx context.Context, subject string, handle nats.MsgHandler) error {
	var sub *nats.Subscription
	err := c.confirm(ctx, subject, 0, func() (err error) {
		sub, err = c.Subscribe(subject, func(m *nats.Msg) {
			if c.link.Err() == nil {
				handle(m)
			}
		})
		if err != nil {
			return err
		}
		return sub.SetPendingLimits(1<<16, max(8<<20, 2*int(c.MaxPayload())))
	})
	if err != nil {
		_ = sub.Unsubscribe() // it may never have been made
		return fmt.Errorf("subscribe to %s: %w", subject, err)
	}
	return nil
}

// ListenForAcks subscribes to a new inbox, and returns its subject up to the last dot.
func (c *NATSConn) ListenForAcks(ctx context.Context, handle nats.MsgHandler) (string, error) {
	inbox := c.NewInbox() + "."
	err := c.Listen(ctx, inbox+"*", handle)
	if errors.Is(err, ErrDenied) {
		err = advise(fmt.Errorf("subscribe to acknowledgements: %w", ErrDenied), c.InboxAdvice())
	}
	return inbox, err
}

// InboxAdvice says what to do when the server denies this client its inbox.
func (c *NATSConn) InboxAdvice() string {
	prefix := nats.InboxPrefix
	if c.Opts.InboxPrefix != "" {
		prefix = c.Opts.InboxPrefix + "."
	}
	return fmt.Sprintf("let this user subscribe to %s>, or set INBOX to the prefix that it has", prefix)
}

// Tell publishes a message that no stream stores, and waits until the server has read it.
func (c *NATSConn) Tell(ctx context.Context, subject string, payload []byte) error {
	err := c.confirm(ctx, subject, len(payload), func() error { return c.Publish(subject, payload) })
	if errors.Is(err, ErrDenied) && c.link.Err() == nil {
		return Refusal(subject, err)
	}
	return err
}

// confirm sends something on a subject, and waits until the server has read and not denied it.
func (c *NATSConn) confirm(ctx context.Context, subject string, size int, send func() error) error {
	ctx, deny := context.WithCancelCause(ctx)
	defer deny(nil)
	defer c.OnDenied(subject, func(string) { deny(errSubjectDenied) })()
	if err := send(); err != nil {
		return c.Explain(err)
	}
	if err := c.sync(ctx, size); err != nil && ctx.Err() == nil {
		return err
	}
	c.awaitDenials(ctx, c.Conn, c.link.Lost())
	return context.Cause(ctx)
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
