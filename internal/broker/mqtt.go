package broker

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math"
	"net"
	"net/url"
	"sync"
	"sync/atomic"
	"time"

	paho "github.com/eclipse/paho.mqtt.golang"
)

// ErrDenied means that the broker's access rules refuse a subscription or a request.
var ErrDenied = errors.New("the broker's access rules deny it")

// MQTTMessage is a message in either direction.
type MQTTMessage struct {
	Topic    string
	Payload  []byte
	Retained bool
}

// MQTTOptions are the parts of a connection that only MQTT has.
type MQTTOptions struct {
	Will       MQTTMessage // none if it has no payload
	MaxPayload int         // a longer incoming payload is cut to this
}

// MQTTConn is an MQTT 3.1.1 connection with a clean session.
type MQTTConn struct {
	// RevokeWill makes Close say goodbye, upon which the broker drops the will.
	RevokeWill atomic.Bool

	link       *Link
	client     paho.Client
	maxPayload int
	// calls is held for reading during a call to paho. paho does not wake a
	// caller when it stops, so it hears of the end only once they have left.
	calls sync.RWMutex
}

// DialMQTT opens an MQTT connection that lives as long as l.
func DialMQTT(ctx context.Context, l *Link, a Address, access Access, options MQTTOptions) (*MQTTConn, error) {
	user, password, err := access.login(a)
	if err != nil {
		return nil, err
	}
	transport, err := dialTransport(ctx, l, a, access)
	if err != nil {
		return nil, err
	}
	c := &MQTTConn{link: l, maxPayload: options.MaxPayload}
	out := newWriteQueue(l, transport)
	stream := &mqttStream{writeQueue: out, conn: c, in: truncator{
		in: bufio.NewReader(out), limit: options.MaxPayload + maxPublishHeader, skipping: l.noteProgress,
	}}
	o := paho.NewClientOptions().
		AddBroker(a.String()).
		SetCustomOpenConnectionFn(func(*url.URL, paho.ClientOptions) (net.Conn, error) { return stream, nil }).
		SetClientID(access.ClientID).SetUsername(user).SetPassword(password).
		SetProtocolVersion(4).
		// paho's reconnect completes waiting tokens without a PUBACK.
		SetAutoReconnect(false).SetConnectRetry(false).SetCleanSession(true).
		SetKeepAlive(l.keepAlive()).SetPingTimeout(math.MaxInt64).
		SetWriteTimeout(max(l.timeout, time.Second)).
		// The default logger formats every debug line and then drops it.
		SetLogger(slog.New(slog.DiscardHandler)).
		SetConnectionLostHandler(func(_ paho.Client, err error) { l.Fail(connectionLost(err)) })
	if will := options.Will; len(will.Payload) > 0 {
		o.SetBinaryWill(will.Topic, will.Payload, 1, will.Retained)
	} else {
		c.RevokeWill.Store(true)
	}
	c.client = paho.NewClient(o)
	token := c.client.Connect()
	<-token.Done() // ctx ends the link, and so this wait
	if err := token.Error(); err != nil {
		return nil, err
	}
	l.onClose(func() {
		if !c.RevokeWill.Load() {
			out.stopWrites()
		}
		c.awaitCalls()
		c.client.Disconnect(uint(lingerTime.Milliseconds()))
	})
	return c, nil
}

func dialTransport(ctx context.Context, l *Link, a Address, access Access) (net.Conn, error) {
	config, err := access.tlsConfig(a)
	if err != nil {
		return nil, err
	}
	if a.websocket() {
		return dialWebsocket(ctx, l, a, config)
	}
	socket, err := l.dial(ctx, "tcp", a.url.Host)
	if err != nil || !a.TLS {
		return socket, err
	}
	secure := tls.Client(socket, config)
	return secure, secure.HandshakeContext(ctx)
}

func connectionLost(cause error) error {
	if cause == nil || errors.Is(cause, io.EOF) {
		return errors.New("the broker closed the connection (its log says why)")
	}
	return fmt.Errorf("the connection to the broker broke: %w", cause)
}

// awaitCalls returns when no call is inside paho. Once the link has ended, none enters.
func (c *MQTTConn) awaitCalls() {
	c.calls.Lock()
	defer c.calls.Unlock()
}

// Publish sends a message at QoS 1 without waiting.
func (c *MQTTConn) Publish(m MQTTMessage) *Ack {
	if len(m.Payload) > maxPacket-maxPublishHeader {
		return c.link.Refuse(fmt.Errorf("%w: %d bytes are more than MQTT can carry", ErrRejected, len(m.Payload)))
	}
	return c.call(len(m.Payload), func() paho.Token { return c.client.Publish(m.Topic, 1, m.Retained, m.Payload) })
}

// Tell publishes at QoS 0, which no broker queues, and waits until the broker
// has read the message: it answers a needless UNSUBSCRIBE only after that.
func (c *MQTTConn) Tell(ctx context.Context, m MQTTMessage) error {
	written := c.call(len(m.Payload), func() paho.Token { return c.client.Publish(m.Topic, 0, m.Retained, m.Payload) })
	if err := written.Wait(ctx); err != nil {
		return err
	}
	return c.call(len(m.Payload), func() paho.Token { return c.client.Unsubscribe(m.Topic) }).Wait(ctx)
}

// Subscribe asks for QoS 1 and waits for the broker to agree. Nothing more is
// read from the broker while handle runs.
func (c *MQTTConn) Subscribe(ctx context.Context, filter string, handle func(MQTTMessage)) error {
	ack := c.call(0, func() paho.Token {
		return c.client.Subscribe(filter, 1, func(_ paho.Client, m paho.Message) {
			if payload := m.Payload(); c.link.Err() == nil {
				handle(MQTTMessage{m.Topic(), payload[:min(len(payload), c.maxPayload)], m.Retained()})
			}
		})
	})
	err := ack.Wait(ctx)
	// paho takes the refusal code 0x80 for success.
	if granted, ok := ack.answer.(*paho.SubscribeToken); err == nil && ok && granted.Result()[filter] > 2 {
		err = ErrDenied
	}
	if err != nil {
		return fmt.Errorf("subscribe to %s: %w", filter, err)
	}
	return nil
}

// call has paho send a packet of about size bytes, unless the link has ended.
func (c *MQTTConn) call(size int, send func() paho.Token) *Ack {
	c.calls.RLock()
	defer c.calls.RUnlock()
	if err := c.link.Err(); err != nil {
		return c.link.Refuse(err)
	}
	return c.link.Expect(send(), size)
}

// mqttStream is the connection as paho sees it.
type mqttStream struct {
	*writeQueue
	conn *MQTTConn
	in   truncator
}

func (s *mqttStream) Read(p []byte) (int, error) {
	n, err := s.in.Read(p)
	if err != nil {
		s.link.Fail(connectionLost(err))
		s.conn.awaitCalls()
		if errors.Is(err, net.ErrClosed) {
			err = ErrClosed // paho would ignore the other and leave its goroutines running
		}
	}
	return n, err
}
