package broker

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"log/slog"
	"math"
	"net"
	"net/url"
	"sync"
	"time"

	paho "github.com/eclipse/paho.mqtt.golang"
	"github.com/eclipse/paho.mqtt.golang/packets"
)

// mqtt3 is an MQTT 3.1.1 session.
type mqtt3 struct {
	link   *Link
	client paho.Client
	// calls is held for reading during a call to paho. paho does not wake a
	// caller when it stops, so it hears of the end only once they have left.
	calls sync.RWMutex
}

func logInMQTT3(c *MQTTConn, in io.Reader, out *writeQueue, login mqttLogin) (*mqtt3, error) {
	l := c.link
	s := &mqtt3{link: l}
	stream := &mqtt3Stream{writeQueue: out, session: s, in: in}
	o := paho.NewClientOptions().
		AddBroker("mqtt://connected").
		SetCustomOpenConnectionFn(func(*url.URL, paho.ClientOptions) (net.Conn, error) { return stream, nil }).
		SetClientID(login.clientID).SetUsername(login.user).SetPassword(login.password).
		SetProtocolVersion(4).
		// paho's reconnect completes waiting tokens without a PUBACK.
		SetAutoReconnect(false).SetConnectRetry(false).SetCleanSession(true).
		SetKeepAlive(l.keepAlive()).SetPingTimeout(math.MaxInt64).
		SetWriteTimeout(max(l.timeout, time.Second)).
		// The default logger formats every debug line and then drops it.
		SetLogger(slog.New(slog.DiscardHandler)).
		SetConnectionLostHandler(func(_ paho.Client, err error) { l.Fail(connectionLost(err)) })
	if will := login.will; len(will.Payload) > 0 {
		o.SetBinaryWill(will.Topic, will.Payload, login.willQoS, will.Retained)
	}
	s.client = paho.NewClient(o)
	token := s.client.Connect()
	<-token.Done() // the end of the link ends this wait
	if err := cmp.Or(stream.loginErr, token.Error()); err != nil {
		return nil, err
	}
	l.onClose(func() {
		if !c.RevokeWill.Load() {
			out.stopWrites()
		}
		s.awaitCalls()
		s.client.Disconnect(uint(lingerTime.Milliseconds()))
	})
	return s, nil
}

func (s *mqtt3) publish(m MQTTMessage, qos byte) *Ack {
	return s.call(len(m.Payload), func() paho.Token { return s.client.Publish(m.Topic, qos, m.Retained, m.Payload) })
}

func (s *mqtt3) subscribe(ctx context.Context, filter string, handle func(MQTTMessage)) error {
	ack := s.call(0, func() paho.Token {
		return s.client.Subscribe(filter, 1, func(_ paho.Client, m paho.Message) {
			handle(MQTTMessage{Topic: m.Topic(), Payload: m.Payload(), Retained: m.Retained()})
		})
	})
	err := ack.Wait(ctx)
	// paho takes the refusal code 0x80 for success.
	if granted, ok := ack.answer.(*paho.SubscribeToken); err == nil && ok && granted.Result()[filter] > 2 {
		return ErrDenied
	}
	return err
}

func (s *mqtt3) unsubscribe(filter string) *Ack {
	return s.call(0, func() paho.Token { return s.client.Unsubscribe(filter) })
}

// call has paho send a packet of about size bytes, unless the link has ended.
func (s *mqtt3) call(size int, send func() paho.Token) *Ack {
	s.calls.RLock()
	defer s.calls.RUnlock()
	if err := s.link.Err(); err != nil {
		return s.link.Refuse(err)
	}
	return s.link.Expect(send(), size)
}

// awaitCalls returns when no call is inside paho. Once the link has ended, none enters.
func (s *mqtt3) awaitCalls() {
	s.calls.Lock()
	defer s.calls.Unlock()
}

// mqtt3Stream is the connection as paho sees it.
type mqtt3Stream struct {
	*writeQueue
	session  *mqtt3
	in       io.Reader
	answered bool
	loginErr error // it does not end the link, which may try another login
}

// readConnack checks the broker's answer and puts it back. paho takes any code
// that 3.1.1 does not have for success, and some brokers answer with those of MQTT 5.
func (s *mqtt3Stream) readConnack() error {
	first, body, err := readFrame(s.in)
	switch {
	case err != nil:
		return err
	case first>>4 != packets.Connack || body.Len() < 2:
		return errNotMQTT
	case body.Bytes()[1] != packets.Accepted:
		return loginRefused(reason{code: body.Bytes()[1]})
	}
	s.in = io.MultiReader(bytes.NewReader([]byte{first, 2, 0, packets.Accepted}), s.in)
	return nil
}

func (s *mqtt3Stream) Read(p []byte) (int, error) {
	if !s.answered {
		s.answered, s.loginErr = true, s.readConnack()
	}
	if s.loginErr != nil {
		return 0, s.loginErr
	}
	n, err := s.in.Read(p)
	if err != nil {
		s.link.Fail(connectionLost(err))
		s.session.awaitCalls()
		if errors.Is(err, net.ErrClosed) {
			err = ErrClosed // paho would ignore the other and leave its goroutines running
		}
	}
	return n, err
}
