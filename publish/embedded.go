package publish

import (
	"cmp"
	"context"

	"github.com/nats-io/nats.go"

	"github.com/rfid-edge/rfid-edge/internal/broker"
)

// nats-server hands a NATS message to MQTT subscribers at QoS 0, and gives an
// MQTT message neither an id nor a stream's acknowledgement. So an event does
// what the server does for an MQTT publish: it carries a header that makes
// QoS 1 subscriptions skip it, and a copy goes to the stream that feeds them.
// These names are the server's internals, which is safe only for the one that is
// compiled in.
const (
	mqttQoSHeader   = "Nmqtt-Pub"
	mqttQueuePrefix = "$MQTT.msgs."
)

// embeddedInbox keeps acknowledgements from an MQTT subscriber to "#", which
// matches no topic that starts with "$".
const embeddedInbox = "$INBOX"

// embeddedConn speaks both protocols to the embedded broker, on one link. Events
// and commands use NATS. Status and replies use MQTT, for the retained flag, the
// will and QoS 1, and the broker passes them on to NATS subscribers.
type embeddedConn struct {
	*mqttConn
	nats *natsConn
	// forMQTT is the copy, reused by Send. It has no id, or its stream would drop a replay as a repeat.
	forMQTT nats.Msg
}

func dialEmbedded(ctx context.Context, l *broker.Link, a broker.Address, cfg Config, will []byte, onCommand func(Request)) (*embeddedConn, error) {
	mqttAddress, err := broker.ParseAddress(cfg.EmbeddedMQTT)
	if err != nil {
		return nil, err
	}
	c := &embeddedConn{forMQTT: nats.Msg{Header: nats.Header{mqttQoSHeader: {"1"}}}}
	if c.mqttConn, err = dialMQTT(ctx, l, mqttAddress, cfg, will); err != nil {
		return nil, err
	}
	if c.nats, err = dialNATS(ctx, l, a, cfg, nil, onCommand); err != nil {
		return nil, err
	}
	c.nats.event.Header.Set(mqttQoSHeader, "1")
	return c, nil
}

func (c *embeddedConn) Send(m Message) Ack {
	stored := c.nats.Send(m)
	c.forMQTT.Subject, c.forMQTT.Data = mqttQueuePrefix+c.nats.event.Subject, m.Payload
	return allAcks{stored, c.nats.storer.store(&c.forMQTT)}
}

// Status uses QoS 0: at QoS 1 the broker would write to disk for an idle agent.
func (c *embeddedConn) Status(ctx context.Context, payload []byte) error {
	return c.setStatus(payload, func(m broker.MQTTMessage) error { return c.mqtt.Tell(ctx, m) })
}

func (c *embeddedConn) Reply(ctx context.Context, to Request, payload []byte) error {
	return cmp.Or(c.nats.answerRequest(ctx, to, payload), c.reply(ctx, c.topics.Reply(to.Reader), to, payload))
}
