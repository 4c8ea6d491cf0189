package publish

import (
	"context"
	"errors"

	"github.com/rfid-edge/rfid-edge/internal/broker"
)

type mqttConn struct {
	*broker.Link
	mqtt   *broker.MQTTConn
	topics broker.Topics
	will   broker.MQTTMessage
}

func dialMQTT(ctx context.Context, l *broker.Link, a broker.Address, cfg Config, will []byte, onCommand func(Request)) (*mqttConn, error) {
	c := &mqttConn{Link: l, topics: broker.NewTopics(broker.MQTT, cfg.Prefix, cfg.Gateway)}
	c.will = broker.MQTTMessage{Topic: c.topics.Status(), Payload: will, Retained: !cfg.NoRetain}
	var err error
	c.mqtt, err = broker.DialMQTT(ctx, l, a, cfg.access(), broker.MQTTOptions{Will: c.will, MaxPayload: MaxCommand})
	if err != nil || onCommand == nil {
		return c, err
	}
	err = c.mqtt.Subscribe(ctx, c.topics.Commands(), func(m broker.MQTTMessage) {
		// A retained command would run at every connection, and clearing one
		// sends an empty message.
		if !m.Retained && len(m.Payload) > 0 {
			onCommand(Request{Reader: c.topics.CommandReader(m.Topic), Payload: m.Payload})
		}
	})
	return c, tolerateNoCommands(cfg, err)
}

// tolerateNoCommands lets events flow for a user who may not receive commands.
func tolerateNoCommands(cfg Config, err error) error {
	if errors.Is(err, broker.ErrDenied) {
		cfg.Log.Warn("commands will not arrive", "error", err)
		return nil
	}
	return err
}

func eventTopic(topics broker.Topics, m Message) string {
	return topics.Event(broker.SafeLevel(m.Reader), broker.SafeLevel(m.Type))
}

func (c *mqttConn) Send(m Message) Ack {
	return c.mqtt.Publish(broker.MQTTMessage{Topic: eventTopic(c.topics, m), Payload: m.Payload})
}

func (c *mqttConn) Status(ctx context.Context, payload []byte) error {
	return c.setStatus(payload, func(m broker.MQTTMessage) error { return c.mqtt.Publish(m).Wait(ctx) })
}

func (c *mqttConn) setStatus(payload []byte, send func(broker.MQTTMessage) error) error {
	status := c.will
	status.Payload = payload
	err := send(status)
	c.mqtt.RevokeWill.Store(err == nil && replacesWill(payload, c.will.Payload))
	return err
}

func (c *mqttConn) Reply(ctx context.Context, to Request, payload []byte) error {
	return c.mqtt.Publish(broker.MQTTMessage{Topic: c.topics.Reply(to.Reader), Payload: payload}).Wait(ctx)
}
