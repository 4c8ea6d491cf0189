package publish

import (
	"cmp"
	"context"

	"github.com/rfid-edge/rfid-edge/internal/broker"
)

type mqttConn struct {
	*broker.Link
	mqtt   *broker.MQTTConn
	topics broker.Topics
	will   broker.MQTTMessage
}

// maxCorrelation bounds what a sender can make each waiting reply hold.
const maxCorrelation = 1024

func dialMQTT(ctx context.Context, l *broker.Link, a broker.Address, cfg Config, will []byte) (c *mqttConn, err error) {
	c = &mqttConn{Link: l, topics: cfg.topics(broker.MQTT)}
	c.will = broker.MQTTMessage{Topic: c.topics.Status(), Payload: will, Retained: !cfg.NoRetain}
	// A retained command would run at every connection.
	c.mqtt, err = broker.DialMQTT(ctx, l, a, cfg.access(), broker.MQTTOptions{Will: c.will, MaxPayload: MaxCommand, SkipRetained: true})
	if err == nil && len(will) > 0 && c.will.Retained && c.mqtt.Limits.NoRetain {
		cfg.Log.Warn("the broker takes no retained messages, so the status is not retained (turn RETAIN off to accept that)")
	}
	return c, err
}

func (c *mqttConn) subscribe(ctx context.Context, onCommand func(Request)) error {
	return c.mqtt.Subscribe(ctx, c.topics.Commands(), func(m broker.MQTTMessage) {
		r := Request{Reader: c.topics.CommandReader(m.Topic), Payload: m.Payload}
		if len(m.Correlation) <= maxCorrelation {
			if r.correlation = m.Correlation; c.topics.MayAnswerOn(m.ResponseTopic) {
				r.answerOn = m.ResponseTopic
			}
		}
		if len(m.Payload) > 0 { // clearing a retained command sends an empty message
			onCommand(r)
		}
	})
}

func eventTopic(topics broker.Topics, m Message) string {
	return topics.Event(broker.SafeLevel(m.Reader), broker.SafeLevel(m.Type))
}

func (c *mqttConn) Send(m Message) Ack {
	return c.mqtt.Publish(broker.MQTTMessage{Topic: eventTopic(c.topics, m), Payload: m.Payload})
}

func (c *mqttConn) Status(ctx context.Context, payload []byte) error {
	return c.setStatus(payload, func(m broker.MQTTMessage) error { return c.mqtt.Deliver(ctx, m) })
}

func (c *mqttConn) setStatus(payload []byte, send func(broker.MQTTMessage) error) error {
	status := c.will
	status.Payload = payload
	err := send(status)
	c.mqtt.RevokeWill.Store(err == nil && replacesWill(payload, c.will.Payload))
	return err
}

// Reply uses the usual topic first, as a broker may hang up on the one that the sender chose.
func (c *mqttConn) Reply(ctx context.Context, to Request, payload []byte) error {
	err := c.reply(ctx, c.topics.Reply(to.Reader), to, payload)
	if to.answerOn == "" {
		return err
	}
	return cmp.Or(c.reply(ctx, to.answerOn, to, payload), err)
}

func (c *mqttConn) reply(ctx context.Context, topic string, to Request, payload []byte) error {
	return c.mqtt.Deliver(ctx, broker.MQTTMessage{Topic: topic, Payload: payload, Correlation: to.correlation})
}
