package broker

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"sync"
	"time"

	"github.com/eclipse/paho.golang/packets"
)

// maxWindow leaves some packet ids for subscriptions.
const maxWindow = math.MaxUint16 - 1024

// mqtt5 is an MQTT 5 session on paho.golang's packets. That library's client
// would block a caller while the broker's Receive Maximum is used up, and gives
// either the order of messages or their reason codes, but not both.
type mqtt5 struct {
	link         *Link
	out          *writeQueue
	maxPacket    int // 0 for no limit
	noWildcards  bool
	skipRetained bool

	mu      sync.Mutex
	encoded bytes.Buffer
	lastID  uint16
	sent    map[uint16]request5
	window  int        // how many more messages the broker takes before it acknowledges one
	queued  []request5 // messages that wait for the window, oldest first
	routes  []route
}

// request5 is a packet that the broker answers. message is nil unless it is a PUBLISH.
type request5 struct {
	message *packets.Publish
	answer  *Promise
}

func logInMQTT5(c *MQTTConn, in io.Reader, out *writeQueue, login mqttLogin) (*mqtt5, error) {
	l := c.link
	s := &mqtt5{link: l, out: out, skipRetained: c.options.SkipRetained, sent: map[uint16]request5{}, window: maxWindow}
	keepAlive := min(l.keepAlive(), math.MaxUint16*time.Second)
	// It names no Maximum Packet Size: the broker would drop a larger command
	// unseen, where the truncator lets it have a refusal.
	s.send(&packets.Connect{
		ProtocolName: "MQTT", ProtocolVersion: 5, CleanStart: true, KeepAlive: uint16(keepAlive / time.Second),
		ClientID: login.clientID,
		Username: login.user, UsernameFlag: login.user != "",
		Password: []byte(login.password), PasswordFlag: login.password != "",
		WillFlag: len(login.will.Payload) > 0, WillTopic: login.will.Topic, WillMessage: login.will.Payload,
		WillQOS: login.willQoS, WillRetain: login.will.Retained,
	})
	offer, err := readConnack(in)
	if err != nil {
		return nil, err
	}
	c.Limits.NoRetain = c.Limits.NoRetain || isZero(offer.RetainAvailable)
	c.Limits.NoQoS1 = c.Limits.NoQoS1 || isZero(offer.MaximumQOS)
	if size := offer.MaximumPacketSize; size != nil {
		c.Limits.MaxPacket = int(min(*size, maxPacket))
	}
	if most := offer.ReceiveMaximum; most != nil && *most > 0 {
		s.window = min(int(*most), maxWindow)
	}
	if seconds := offer.ServerKeepAlive; seconds != nil && *seconds > 0 {
		keepAlive = min(keepAlive, time.Duration(*seconds)*time.Second)
	}
	s.maxPacket, s.noWildcards = c.Limits.MaxPacket, isZero(offer.WildcardSubAvailable)

	l.onClose(func() {
		if c.RevokeWill.Load() {
			s.send(&packets.Disconnect{})
		}
	})
	l.Go(func(ctx context.Context) { s.ping(ctx, keepAlive) })
	l.Go(func(context.Context) { l.Fail(s.receive(in, login.clientID)) })
	return s, nil
}

func isZero(flag *byte) bool { return flag != nil && *flag == 0 }

func (s *mqtt5) ping(ctx context.Context, every time.Duration) {
	for Pause(ctx, every) {
		s.send(&packets.Pingreq{})
	}
}

func (s *mqtt5) send(p io.WriterTo) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.write(p)
}

// write hands the queue a whole packet at once. It needs s.mu.
func (s *mqtt5) write(p io.WriterTo) {
	s.encoded.Reset()
	if _, err := p.WriteTo(&s.encoded); err != nil {
		s.link.Fail(err)
		return
	}
	_, _ = s.out.Write(s.encoded.Bytes()) // it reports no failure
}

// enter gives a request a packet id that is not in use. It needs s.mu.
func (s *mqtt5) enter(r request5) uint16 {
	for {
		if s.lastID++; s.lastID != 0 && s.sent[s.lastID].answer == nil {
			s.sent[s.lastID] = r
			return s.lastID
		}
	}
}

func (s *mqtt5) publish(m MQTTMessage, qos byte) *Ack {
	p := &packets.Publish{Topic: m.Topic, Payload: m.Payload, QoS: qos, Retain: m.Retained}
	if m.ResponseTopic != "" || m.Correlation != nil {
		p.Properties = &packets.Properties{ResponseTopic: m.ResponseTopic, CorrelationData: m.Correlation}
	}
	if err := s.checkSize(p); err != nil {
		return s.link.Refuse(err)
	}
	r := request5{p, NewPromise()}
	s.mu.Lock()
	defer s.mu.Unlock()
	switch err := s.link.Err(); {
	case err != nil:
		return s.link.Refuse(err)
	case qos == 0:
		s.write(p)
		r.answer.Settle(nil)
	default:
		s.queued = append(s.queued, r)
		s.fillWindow()
	}
	return s.link.Expect(r.answer, len(m.Payload))
}

// checkSize spares the connection, which a broker ends on a packet over its maximum.
func (s *mqtt5) checkSize(p *packets.Publish) error {
	if s.maxPacket == 0 {
		return nil
	}
	size, err := p.WriteTo(io.Discard)
	if err == nil && size > int64(s.maxPacket) {
		return fmt.Errorf("%w: %d bytes on %s are over its maximum packet size of %d", ErrRejected, size, p.Topic, s.maxPacket)
	}
	return err
}

// fillWindow needs s.mu.
func (s *mqtt5) fillWindow() {
	for ; s.window > 0 && len(s.queued) > 0; s.window-- {
		r := s.queued[0]
		s.queued[0], s.queued = request5{}, s.queued[1:]
		r.message.PacketID = s.enter(r)
		s.write(r.message)
		r.message.Payload = nil
	}
}

func (s *mqtt5) subscribe(ctx context.Context, filter string, handle func(MQTTMessage)) error {
	if s.noWildcards && hasWildcard(filter) {
		return denial{errors.New("the broker takes no wildcards (allow them at the broker)")}
	}
	options := packets.SubOptions{Topic: filter, QoS: 1}
	if s.skipRetained {
		options.RetainHandling = packets.RetainDoNotSend
	}
	s.addRoute(route{filter, handle})
	return s.request(func(id uint16) io.WriterTo {
		return &packets.Subscribe{PacketID: id, Subscriptions: []packets.SubOptions{options}}
	}).Wait(ctx)
}

func (s *mqtt5) unsubscribe(filter string) *Ack {
	return s.request(func(id uint16) io.WriterTo { return &packets.Unsubscribe{PacketID: id, Topics: []string{filter}} })
}

func (s *mqtt5) request(packet func(id uint16) io.WriterTo) *Ack {
	answer := NewPromise()
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.link.Err(); err != nil {
		return s.link.Refuse(err)
	}
	s.write(packet(s.enter(request5{answer: answer})))
	return s.link.Expect(answer, 0)
}
