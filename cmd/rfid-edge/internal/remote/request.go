package remote

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/nats-io/nats.go"

	"github.com/rfid-edge/rfid-edge/internal/broker"
)

// ErrNoAgent means that nobody listens for the gateway's commands. Only NATS can tell.
var ErrNoAgent = errors.New("no agent listens for this gateway's commands (check that it runs, and the gateway's name)")

// waiter is a command that awaits its reply.
type waiter struct {
	id      string
	topic   string // where the reply comes
	replies chan []byte
	failed  chan error
}

// Send sends a command to a reader, or to "_gateway", and returns the reply that
// has the command's id. A payload without a readable id gets the next reply
// without one. Send waits as long as ctx lets it, and may be called concurrently.
func (c *Client) Send(ctx context.Context, reader string, payload []byte) ([]byte, error) {
	switch {
	case !broker.IsLevel(reader):
		return nil, fmt.Errorf("%q is no reader's name: those are %s", reader, broker.LevelRule)
	case strings.Contains(c.mqttTopics.Status(), "+"):
		return nil, errors.New("a command needs a gateway's name")
	case len(payload) == 0:
		return nil, errors.New("the command is empty")
	}
	w := &waiter{id: idOf(payload), replies: make(chan []byte, 1), failed: make(chan error, 1)}
	send := c.sendMQTT
	if c.nats != nil {
		send = c.sendNATS
	}
	stop, err := send(ctx, reader, payload, w)
	defer stop()
	if err != nil {
		return nil, err
	}
	select {
	case reply := <-w.replies:
		return reply, nil
	case err := <-w.failed:
		return nil, err
	case <-c.Lost():
		return nil, c.Err()
	case <-ctx.Done():
		return nil, fmt.Errorf("no reply from the agent: %w", ctx.Err())
	}
}

func (c *Client) sendMQTT(ctx context.Context, reader string, payload []byte, w *waiter) (stop func(), err error) {
	w.topic = c.mqttTopics.Reply(reader)
	c.mu.Lock()
	c.waiting[w] = true
	c.mu.Unlock()
	stop = func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.waiting, w)
	}
	if err := c.followReplies(ctx); err != nil {
		return stop, err
	}
	return stop, c.mqtt.Deliver(ctx, broker.MQTTMessage{Topic: c.mqttTopics.Command(reader), Payload: payload})
}

func (c *Client) followReplies(ctx context.Context) error {
	c.subscribing.Lock()
	defer c.subscribing.Unlock()
	if c.subscribed {
		return nil
	}
	err := c.mqtt.Subscribe(ctx, c.mqttTopics.Replies(), func(m broker.MQTTMessage) {
		c.mu.Lock()
		defer c.mu.Unlock()
		for w := range c.waiting {
			if w.topic == m.Topic && !m.Retained {
				w.offer(m.Payload)
			}
		}
	})
	c.subscribed = err == nil
	return err
}

func (c *Client) sendNATS(ctx context.Context, reader string, payload []byte, w *waiter) (stop func(), err error) {
	subject := c.natsTopics.Command(reader)
	inbox := c.nats.NewInbox()
	unwatchInbox := c.nats.OnDenied(inbox, func(string) {
		w.fail(fmt.Errorf("the command may have run, but its reply cannot come: %w (%s)", broker.ErrDenied, c.nats.InboxAdvice()))
	})
	sub, err := c.nats.Subscribe(inbox, func(m *nats.Msg) {
		switch {
		case len(m.Data) == 0 && m.Header.Get("Status") == "503":
			w.fail(ErrNoAgent)
		case bytes.HasPrefix(m.Data, []byte(`{"stream":`)):
			// A stream that covers the commands answers too.
		default:
			w.offer(m.Data)
		}
	})
	if err != nil {
		return unwatchInbox, cmp.Or(c.Err(), err)
	}
	unwatch := c.nats.OnDenied(subject, func(string) { w.fail(broker.Denied(subject)) })
	stop = func() {
		unwatch()
		unwatchInbox()
		_ = sub.Unsubscribe() // fails only when the connection has gone
	}
	if err := c.nats.PublishRequest(subject, sub.Subject, payload); err != nil {
		return stop, err
	}
	return stop, c.nats.Sync(ctx)
}

func (w *waiter) offer(reply []byte) {
	if idOf(reply) != w.id {
		return
	}
	select {
	case w.replies <- reply:
	default:
	}
}

func (w *waiter) fail(err error) {
	select {
	case w.failed <- err:
	default:
	}
}

// idOf returns a message's id as text, so that 42 and "42" are the same, and ""
// if it has none that is a string or a number.
func idOf(payload []byte) string {
	var message struct {
		ID json.RawMessage `json:"id"`
	}
	var text string
	var number json.Number
	switch {
	case json.Unmarshal(bytes.TrimPrefix(payload, []byte("\uFEFF")), &message) != nil:
		return ""
	case json.Unmarshal(message.ID, &text) == nil:
		return text
	case json.Unmarshal(message.ID, &number) == nil:
		return number.String()
	}
	return ""
}
