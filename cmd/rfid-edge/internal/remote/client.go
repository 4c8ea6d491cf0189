package remote

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"strings"
	"sync"

	"github.com/nats-io/nats.go"

	"github.com/rfid-edge/rfid-edge/internal/broker"
	"github.com/rfid-edge/rfid-edge/publish"
)

// maxPayload is far above the largest batch or reply.
const maxPayload = 16 << 20

// Handler gets one subscription's messages, one at a time and in order. topic
// has "/" between its levels on NATS too. It must not call the Client.
type Handler func(topic string, payload []byte)

// Filter selects events. An empty field matches all.
type Filter struct{ Reader, Type string }

// Client is one connection, which does not reconnect. Lost and Err tell of its
// end, and Close ends it.
type Client struct {
	*broker.Link
	nats       *broker.NATSConn // preferred, where the embedded broker gives both
	mqtt       *broker.MQTTConn
	natsTopics broker.Topics
	mqttTopics broker.Topics

	subscribing sync.Mutex
	subscribed  bool // to replies, on MQTT

	mu      sync.Mutex
	waiting map[*waiter]bool
}

// Access is an agent's way in to its broker, under a client id of its own.
func Access(cfg publish.Config) broker.Access {
	return broker.Access{
		Username: cfg.Username, Password: cfg.Password, PasswordFile: cfg.PasswordFile, CredsFile: cfg.CredsFile,
		CAFile: cfg.CAFile, CertFile: cfg.CertFile, KeyFile: cfg.KeyFile, ClientID: broker.VisitorID(),
		InboxPrefix: cfg.Inbox, MQTT5: cfg.MQTT5, Proxy: broker.Proxy(cfg.Proxy), ALPN: cfg.ALPN,
	}
}

// Dial connects with an agent's settings, and does not disturb the agent. With
// cfg.Gateway empty, Events and Status cover every gateway.
func Dial(ctx context.Context, cfg publish.Config) (*Client, error) {
	checked := cfg
	checked.Gateway = cmp.Or(cfg.Gateway, "any")
	if err := checked.Validate(); err != nil {
		return nil, err
	}
	access := Access(cfg)
	c := &Client{
		natsTopics: broker.NewTopics(broker.NATS, cfg.Prefix, cfg.Gateway),
		mqttTopics: broker.NewTopics(broker.MQTT, cfg.Prefix, cfg.Gateway),
		waiting:    map[*waiter]bool{},
	}
	warn := func(err error) { cmp.Or(cfg.Log, slog.Default()).Warn("NATS reports a fault", "error", err) }
	err := broker.Connect(ctx, cfg.URLs, cfg.Timeout, func(ctx context.Context, l *broker.Link, a broker.Address) (err error) {
		c.Link = l
		if a.Kind == broker.NATS {
			if c.nats, err = broker.DialNATS(ctx, l, a, access, warn); err != nil || cfg.EmbeddedMQTT == "" {
				return err
			}
			if a, err = broker.ParseAddress(cfg.EmbeddedMQTT); err != nil {
				return err
			}
		}
		c.mqtt, err = broker.DialMQTT(ctx, l, a, access, broker.MQTTOptions{MaxPayload: maxPayload})
		return err
	})
	if err != nil {
		return nil, err
	}
	return c, nil
}

// Events follows events from now on, and returns once the broker has the
// subscription. A batch is the type "batch" of the reader "_gateway".
func (c *Client) Events(ctx context.Context, f Filter, handle Handler) error {
	for _, level := range []string{f.Reader, f.Type} {
		if level != broker.Any && !broker.IsLevel(level) {
			return fmt.Errorf("%q is no reader or event type: those are %s", level, broker.LevelRule)
		}
	}
	if c.nats != nil {
		return c.followNATS(ctx, c.natsTopics.Event(f.Reader, f.Type), handle)
	}
	return c.followMQTT(ctx, c.mqttTopics.Event(f.Reader, f.Type), handle)
}

// Status follows the gateway's status. On MQTT and on the embedded broker, the
// retained one comes first.
func (c *Client) Status(ctx context.Context, handle Handler) error {
	if c.mqtt != nil {
		return c.followMQTT(ctx, c.mqttTopics.Status(), handle)
	}
	return c.followNATS(ctx, c.natsTopics.Status(), handle)
}

func (c *Client) followMQTT(ctx context.Context, filter string, handle Handler) error {
	return c.mqtt.Subscribe(ctx, filter, func(m broker.MQTTMessage) { handle(m.Topic, m.Payload) })
}

func (c *Client) followNATS(ctx context.Context, subject string, handle Handler) error {
	return c.nats.Listen(ctx, subject, func(m *nats.Msg) { handle(strings.ReplaceAll(m.Subject, ".", "/"), m.Data) })
}
