package publish

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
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
	c := &natsConn{Link: l, topics: cfg.topics(broker.NATS), will: will}
	c.event.Header = nats.Header{jetstream.MsgIDHeader: {""}}
	var err error
	c.nats, err = broker.DialNATS(ctx, l, a, cfg.access(), func(err error) { cfg.Log.Warn("NATS reports a fault", "error", err) })
	if err != nil {
		return nil, err
	}
	if c.storer, err = newStorer(ctx, l, c.nats, cfg); err != nil {
		return nil, err
	}
	c.ensureStream(ctx, cfg)
	if onCommand == nil {
		return c, c.Err()
	}
	return c, c.followCommands(ctx, cfg, onCommand)
}

// ensureStream fails no dial: commands and the status need no stream, and a leaf
// node that knows of none may well lead to one. The first event finds out.
func (c *natsConn) ensureStream(ctx context.Context, cfg Config) {
	ctx, cancel := context.WithTimeout(ctx, cfg.Timeout/2)
	defer cancel()
	if _, err := c.storer.streams.Ensure(ctx); err != nil && !errors.Is(err, broker.ErrUnknown) {
		cfg.Log.Warn("events have nowhere to go", "error", err)
	}
}

func (c *natsConn) followCommands(ctx context.Context, cfg Config, onCommand func(Request)) error {
	s := &subscription{link: c.Link, cfg: cfg, subscribe: func(ctx context.Context) error {
		return c.nats.Listen(ctx, c.topics.Commands(), func(m *nats.Msg) {
			r := Request{Reader: c.topics.CommandReader(m.Subject), Payload: m.Data}
			if len(m.Data) > MaxCommand {
				r.Payload = bytes.Clone(m.Data[:MaxCommand])
			}
			if c.topics.MayAnswerOn(m.Reply) {
				r.answerOn = m.Reply
			}
			if len(m.Data) > 0 {
				onCommand(r)
			}
		})
	}}
	err := s.start(ctx)
	// A server that reloads its permissions ends the subscriptions that they deny.
	c.nats.OnDenied(c.topics.Commands(), func(subject string) { s.denied(fmt.Errorf("subscribe to %s: %w", subject, broker.ErrDenied)) })
	return err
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
	return cmp.Or(c.answerRequest(ctx, to, payload), c.nats.Tell(ctx, c.topics.Reply(to.Reader), payload))
}

func (c *natsConn) answerRequest(ctx context.Context, to Request, payload []byte) error {
	if to.answerOn == "" {
		return nil
	}
	return c.nats.Tell(ctx, to.answerOn, payload)
}

func (c *natsConn) Close() {
	if len(c.will) > 0 && c.Err() == nil && !c.willRevoked.Swap(true) {
		_ = c.nats.Publish(c.topics.Status(), c.will) // nothing more can be done if it fails
	}
	c.Link.Close()
}
