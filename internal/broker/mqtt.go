package broker

import (
	"bufio"
	"context"
	"crypto/rand"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"sync/atomic"
	"time"
)

// MQTTMessage is a message in either direction.
type MQTTMessage struct {
	Topic    string
	Payload  []byte
	Retained bool

	// MQTT 5 only: where a request wants its reply, and what the reply must carry.
	ResponseTopic string
	Correlation   []byte
}

// MQTTOptions are the parts of a connection that only MQTT has.
type MQTTOptions struct {
	Will         MQTTMessage // none if it has no payload
	MaxPayload   int         // a longer incoming payload is cut to this
	SkipRetained bool        // subscriptions get only what is published from now on
}

// MQTTLimits is what a broker has said that it does not take.
type MQTTLimits struct {
	NoRetain  bool
	NoQoS1    bool
	MaxPacket int // in bytes; 0 if it names none
}

// MQTTConn is a connection with a clean session, in either version of MQTT.
type MQTTConn struct {
	// RevokeWill makes Close say goodbye, upon which the broker drops the will.
	RevokeWill atomic.Bool
	Limits     MQTTLimits

	link    *Link
	options MQTTOptions
	session mqttSession
}

// mqttSession is the part of a connection that differs between the versions.
type mqttSession interface {
	publish(m MQTTMessage, qos byte) *Ack
	subscribe(ctx context.Context, filter string, handle func(MQTTMessage)) error
	unsubscribe(filter string) *Ack
}

// DialMQTT opens an MQTT connection that lives as long as l. If the broker has
// no retained messages or no QoS 1, it logs in again with a will that needs neither.
func DialMQTT(ctx context.Context, l *Link, a Address, access Access, options MQTTOptions) (*MQTTConn, error) {
	c := &MQTTConn{link: l, options: options}
	c.RevokeWill.Store(len(options.Will.Payload) == 0)
	for {
		transport, err := dialTransport(ctx, l, a, access)
		if err != nil {
			return nil, err
		}
		if err = c.logIn(transport, a, access); err == nil {
			return c, nil
		}
		transport.Close()
		tried := c.Limits
		if err = c.learnFrom(ctx, err, a, access); c.Limits == tried {
			return nil, err
		}
	}
}

// mqttLogin is the content of a CONNECT packet.
type mqttLogin struct {
	clientID, user, password string
	will                     MQTTMessage
	willQoS                  byte
}

func (c *MQTTConn) logIn(transport net.Conn, a Address, access Access) (err error) {
	login := mqttLogin{clientID: access.ClientID, will: c.options.Will, willQoS: 1}
	if login.user, login.password, err = access.login(a); err != nil {
		return err
	}
	if login.will.Retained = login.will.Retained && !c.Limits.NoRetain; c.Limits.NoQoS1 {
		login.willQoS = 0
	}
	out := newWriteQueue(c.link, transport)
	defer func() {
		if err != nil {
			out.stopWrites()
		}
	}()
	in := &truncator{in: bufio.NewReader(out), limit: c.options.MaxPayload + maxPublishHeader, skipping: c.link.noteProgress}
	if access.MQTT5 {
		c.session, err = logInMQTT5(c, in, out, login)
	} else {
		c.session, err = logInMQTT3(c, in, out, login)
	}
	return err
}

// learnFrom notes the limit that a login failed on, and otherwise explains the failure.
func (c *MQTTConn) learnFrom(ctx context.Context, failure error, a Address, access Access) error {
	if refusal, ok := errors.AsType[reason](failure); ok {
		c.Limits.NoRetain = c.Limits.NoRetain || refusal.code == codeNoRetain
		c.Limits.NoQoS1 = c.Limits.NoQoS1 || refusal.code == codeNoQoS
		return advise(failure, refusal.loginAdvice(access))
	}
	if !hungUp(failure) || ctx.Err() != nil {
		return failure
	}
	// A broker that hangs up on a login may tell another client why, or at least that it is a broker.
	limits, err := ProbeMQTT5(ctx, a, access, c.link.timeout/2)
	c.Limits.NoRetain, c.Limits.NoQoS1 = c.Limits.NoRetain || limits.NoRetain, c.Limits.NoQoS1 || limits.NoQoS1
	switch {
	case err == nil || is[reason](err):
		advice := fmt.Sprintf("another client may be using the client id %q: give each its own", access.ClientID)
		if will := c.options.Will; len(will.Payload) > 0 {
			advice += "; or the broker denies the will on " + will.Topic
			if will.Retained {
				advice += ", or takes no retained messages: turn RETAIN off"
			}
		}
		return advise(errors.New("the broker speaks MQTT here, but hung up on this login"), advice)
	case access.MQTT5:
		return advise(failure, "the broker hung up: check that it speaks MQTT 5, that the scheme suits the port, and any client certificate")
	}
	return failure
}

// ProbeMQTT5 logs in with MQTT 5 under a client id of its own, and returns the broker's limits.
func ProbeMQTT5(ctx context.Context, a Address, access Access, timeout time.Duration) (MQTTLimits, error) {
	access.MQTT5, access.ClientID = true, VisitorID()
	var c MQTTConn
	c.RevokeWill.Store(true)
	err := Visit(ctx, a, timeout, func(ctx context.Context, l *Link, a Address) error {
		transport, err := dialTransport(ctx, l, a, access)
		if c.link = l; err != nil {
			return err
		}
		return c.logIn(transport, a, access)
	})
	return c.Limits, err
}

// VisitorID is a client id for a connection beside the agent's, as a second user
// of an MQTT id evicts the first. Every broker takes its 23 characters.
func VisitorID() string { return "rfid-client-" + rand.Text()[:11] }

func dialTransport(ctx context.Context, l *Link, a Address, access Access) (net.Conn, error) {
	config, err := access.tlsConfig(a)
	if err != nil {
		return nil, err
	}
	if a.Websocket() {
		return dialWebsocket(ctx, l, a, access, config)
	}
	socket, err := l.dial(ctx, a.url.Host)
	if err != nil || !a.TLS {
		return socket, err
	}
	secure := tls.Client(socket, config)
	return secure, secure.HandshakeContext(ctx)
}

// Publish sends a message at QoS 1 without waiting.
func (c *MQTTConn) Publish(m MQTTMessage) *Ack {
	if c.Limits.NoQoS1 {
		return c.link.Refuse(Refusal(m.Topic, ErrNoQoS1))
	}
	return c.publish(m, 1)
}

// ErrNoQoS1 is why a broker whose maximum QoS is 0 is given no events.
var ErrNoQoS1 = errors.New("it takes only QoS 0, which has no acknowledgement (allow QoS 1 at the broker; in Mosquitto that is max_qos)")

// Deliver publishes at the best QoS that the broker takes, and waits until it has the message.
func (c *MQTTConn) Deliver(ctx context.Context, m MQTTMessage) error {
	if c.Limits.NoQoS1 {
		return c.Tell(ctx, m)
	}
	return c.Publish(m).Wait(ctx)
}

// Tell publishes at QoS 0, which no broker queues, and waits until the broker has read the message.
func (c *MQTTConn) Tell(ctx context.Context, m MQTTMessage) error {
	if err := c.publish(m, 0).Wait(ctx); err != nil {
		return err
	}
	return c.Sync(ctx, m.Topic)
}

// Sync waits until the broker has read everything sent so far. It answers a
// needless UNSUBSCRIBE only after that, so topic must be none that we subscribe to.
func (c *MQTTConn) Sync(ctx context.Context, topic string) error {
	return c.session.unsubscribe(topic).Wait(ctx)
}

func (c *MQTTConn) publish(m MQTTMessage, qos byte) *Ack {
	if len(m.Payload) > maxPacket-maxPublishHeader {
		return c.link.Refuse(fmt.Errorf("%w: %d bytes are more than MQTT can carry", ErrRejected, len(m.Payload)))
	}
	m.Retained = m.Retained && !c.Limits.NoRetain
	return c.session.publish(m, qos)
}

// Subscribe asks for QoS 1 and waits for the broker to agree. Nothing more is
// read from the broker while handle runs.
func (c *MQTTConn) Subscribe(ctx context.Context, filter string, handle func(MQTTMessage)) error {
	err := c.session.subscribe(ctx, filter, func(m MQTTMessage) {
		if c.link.Err() == nil && (!m.Retained || !c.options.SkipRetained) {
			m.Payload = m.Payload[:min(len(m.Payload), c.options.MaxPayload)]
			handle(m)
		}
	})
	if err != nil {
		return fmt.Errorf("subscribe to %s: %w", filter, err)
	}
	return nil
}
