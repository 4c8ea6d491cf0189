package publish

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/broker"
	"github.com/rfid-edge/rfid-edge/publish/internal/format"
)

// platformConn is an MQTT connection whose topics and payloads are a format's.
type platformConn struct {
	*broker.Link
	mqtt       *broker.MQTTConn
	retain     bool
	maxPayload int // that the platform takes, if it has a limit of its own

	mu       sync.Mutex // also keeps the messages in the order in which they were made
	platform format.Platform
}

func dialPlatform(ctx context.Context, l *broker.Link, a broker.Address, cfg Config, platform format.Platform) (c *platformConn, err error) {
	c = &platformConn{Link: l, retain: !cfg.NoRetain, platform: platform}
	c.mqtt, err = broker.DialMQTT(ctx, l, a, cfg.access(), broker.MQTTOptions{Will: c.message(platform.Will()), MaxPayload: MaxCommand})
	return c, err
}

// listen subscribes to the platform's topics. It shows each message to peek first, unless that is nil.
func (c *platformConn) listen(ctx context.Context, cfg Config, onCommand func(Request), peek func(format.Message)) error {
	for _, filter := range c.platform.Subscriptions() {
		s := &subscription{link: c.Link, cfg: cfg, subscribe: func(ctx context.Context) error { return c.subscribe(ctx, filter, onCommand, peek) }}
		if err := s.start(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (c *platformConn) subscribe(ctx context.Context, filter string, onCommand func(Request), peek func(format.Message)) error {
	return c.mqtt.Subscribe(ctx, filter, func(received broker.MQTTMessage) {
		m := format.Message{Topic: received.Topic, Payload: received.Payload, Retained: received.Retained}
		if peek != nil {
			peek(m)
		}
		var command *format.Command
		c.publish(func(p format.Platform) (answers []format.Message) {
			command, answers = p.Receive(m)
			return answers
		})
		if command != nil && onCommand != nil && len(command.Token) <= maxCorrelation {
			onCommand(Request{Reader: command.Reader, Payload: command.Payload, answerOn: command.Token})
		}
	})
}

func (c *platformConn) message(m format.Message) broker.MQTTMessage {
	return broker.MQTTMessage{Topic: m.Topic, Payload: m.Payload, Retained: m.Retained && c.retain}
}

// publish sends what the format makes, or none of it if one message is too large.
func (c *platformConn) publish(compose func(format.Platform) []format.Message) Ack {
	c.mu.Lock()
	defer c.mu.Unlock()
	messages := compose(c.platform)
	if err := cmp.Or(c.Err(), fit(messages, c.maxPayload)); err != nil {
		return c.Refuse(err)
	}
	acks := make(allAcks, len(messages))
	for i, m := range messages {
		acks[i] = c.mqtt.Publish(c.message(m))
	}
	return acks
}

func fit(messages []format.Message, limit int) error {
	for _, m := range messages {
		if size := len(m.Topic) + len(m.Payload); limit > 0 && size > limit {
			return fmt.Errorf("%w: %d bytes are over the platform's limit of %d", ErrRejected, size, limit)
		}
	}
	return nil
}

func (m Message) batch() (format.Batch, error) {
	b, err := format.Parse(m.Payload)
	if err != nil {
		return b, fmt.Errorf("%w: %w", ErrRejected, err)
	}
	b.ID, b.Late, b.Earlier, b.Now = m.ID, m.Late, m.Earlier, time.Now()
	return b, nil
}

func (c *platformConn) Send(m Message) Ack {
	b, err := m.batch()
	if err != nil {
		return c.Refuse(err)
	}
	return c.publish(func(p format.Platform) []format.Message { return p.Events(b) })
}

func (c *platformConn) Status(ctx context.Context, payload []byte) error {
	var status event.Status
	if err := json.Unmarshal(payload, &status); err != nil {
		return errors.Join(ErrRejected, err)
	}
	err := c.publish(func(p format.Platform) []format.Message { return p.Status(status, time.Now()) }).Wait(ctx)
	if err == nil && status.State == event.Offline {
		c.mqtt.RevokeWill.Store(true)
	}
	return err
}

func (c *platformConn) Reply(ctx context.Context, to Request, payload []byte) error {
	return c.publish(func(p format.Platform) []format.Message { return p.Reply(to.answerOn, payload) }).Wait(ctx)
}

func dialHomeAssistant(ctx context.Context, l *broker.Link, a broker.Address, cfg Config, onCommand func(Request)) (Conn, error) {
	c, err := dialPlatform(ctx, l, a, cfg, &format.HomeAssistant{
		Discovery: cmp.Or(cfg.Discovery, "homeassistant"), Root: broker.NewTopics(broker.MQTT, cfg.Prefix, cfg.Gateway).Under("homeassistant"), Gateway: cfg.Gateway,
	})
	if err != nil {
		return nil, err
	}
	return c, c.listen(ctx, cfg, onCommand, nil)
}
