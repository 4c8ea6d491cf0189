package publish

import (
	"bytes"
	"context"
	"strings"
	"sync/atomic"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/rfid-edge/rfid-edge/internal/broker"
)

type natsConn struct {
	*broker.Link
	nats   *broker.NATSConn
	storer *storer
	topics broker.Topics
	event  nats.Msg // reused by Send

	will        []byte
	willRevoked atomic.Bool
}

func dialNATS(ctx context.Context, l *broker.Link, a broker.Address, cfg Config, will []byte, onCommand func(Request)) (*natsConn, error) {
	c := &natsConn{Link: l, topics: broker.NewTopics(broker.NATS, cfg.Prefix, cfg.Gateway), will: will}
	c.event.Header = nats.Header{jetstream.MsgIDHeader: {""}}
	var err error
	c.nats, err = broker.DialNATS(ctx, l, a, cfg.access(), func(err error) { cfg.Log.Warn("NATS reports a fault", "error", err) })
	if err != nil {
		return nil, err
	}
	// A denied event gets no answer at all, so say why at once.
	c.nats.OnDenied(strings.TrimSuffix(c.topics.Events(), ">"), l.Fail)
	if c.storer, err = newStorer(ctx, l, c.nats); err != nil {
		return nil, err
	}
	if err := ensureStream(ctx, c.nats, cfg); err != nil || onCommand == nil {
		return c, err
	}
	err = c.nats.Listen(ctx, c.topics.Commands(), func(m *nats.Msg) {
		if len(m.Data) > MaxCommand {
			m.Data = bytes.Clone(m.Data[:MaxCommand])
		}
		if len(m.Data) > 0 {
			onCommand(Request{Reader: c.topics.CommandReader(m.Subject), Payload: m.Data, inbox: m.Reply})
		}
	})
	return c, tolerateNoCommands(cfg, err)
}

func (c *natsConn) Send(m Message) Ack {
	c.event.Subject, c.event.Data = eventTopic(c.topics, m), m.Payload
	c.event.Header[jetstream.MsgIDHeader][0] = m.ID
	return c.storer.store(&c.event)
}

func (c *natsConn) Status(ctx context.Context, payload []byte) error {
	err := c.nats.Tell(ctx, c.topics.Status(), payload)
	c.willRevoked.Store(err == nil && replacesWill(payload, c.will))
	return err
}

func (c *natsConn) Reply(ctx context.Context, to Request, payload []byte) error {
	if err := c.answerRequest(ctx, to, payload); err != nil {
		return err
	}
	return c.nats.Tell(ctx, c.topics.Reply(to.Reader), payload)
}

// answerRequest answers on a request's reply subject. The sender chose that
// subject, and must not use our permissions to forge an event or a command, or
// to call a server API.
func (c *natsConn) answerRequest(ctx context.Context, to Request, payload []byte) error {
	if to.inbox == "" || strings.HasPrefix(to.inbox, "$") || c.topics.Owns(to.inbox) {
		return nil
	}
	return c.nats.Tell(ctx, to.inbox, payload)
}

func (c *natsConn) Close() {
	if len(c.will) > 0 && c.Err() == nil && !c.willRevoked.Swap(true) {
		_ = c.nats.Publish(c.topics.Status(), c.will) // nothing more can be done if it fails
	}
	c.Link.Close()
}
