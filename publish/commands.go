package publish

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/rfid-edge/rfid-edge/internal/broker"
)

// hangUpsToGiveUp is how many connections in a row must end at the subscription
// to commands before that counts as the broker's way of denying it.
const hangUpsToGiveUp = 3

// subscription keeps a connection subscribed to commands. Events flow for a user
// who may not have them, and commands come back once the access rules are mended.
type subscription struct {
	link      *broker.Link
	cfg       Config
	subscribe func(context.Context) error
	retrying  atomic.Bool
}

// start fails only if the connection does.
func (s *subscription) start(ctx context.Context) error {
	err := s.subscribe(ctx)
	if errors.Is(err, broker.ErrDenied) {
		s.denied(err)
		return nil
	}
	return err
}

// denied warns, and tries again at growing intervals: by default from 10 s to 5 min.
func (s *subscription) denied(cause error) {
	if s.retrying.Swap(true) {
		return
	}
	s.cfg.Log.Warn("commands will not arrive", "error", cause)
	s.link.Go(func(ctx context.Context) {
		for wait := s.cfg.Timeout; broker.Pause(ctx, wait); wait = min(2*wait, 30*s.cfg.Timeout) {
			if s.subscribe(ctx) == nil {
				s.retrying.Store(false)
				s.cfg.Log.Info("commands arrive again")
				return
			}
		}
	})
}

// followCommands subscribes to commands. An MQTT broker may deny that by hanging
// up, as a bad link does too; hangUps is how often it has done so in this Dial.
func (c *mqttConn) followCommands(ctx context.Context, a broker.Address, cfg Config, onCommand func(Request), hangUps int) error {
	s := &subscription{link: c.Link, cfg: cfg, subscribe: func(ctx context.Context) error { return c.subscribe(ctx, onCommand) }}
	if hangUps < hangUpsToGiveUp {
		err := s.start(ctx)
		if err != nil && ctx.Err() == nil && !errors.Is(err, ErrTimeout) {
			return broker.ErrRedial
		}
		return err
	}
	if err := c.mqtt.Sync(ctx, c.topics.Status()); err != nil {
		return err // it hangs up whatever we send
	}
	// A second connection takes the risk of asking again.
	s.subscribe = func(ctx context.Context) error {
		if err := trySubscription(ctx, a, cfg); err != nil {
			return err
		}
		return c.subscribe(ctx, onCommand)
	}
	s.denied(fmt.Errorf("the broker hangs up on a subscription to %s, as some do to deny one (let this user read it)", c.topics.Commands()))
	return nil
}

func trySubscription(ctx context.Context, a broker.Address, cfg Config) error {
	cfg.ClientID = broker.VisitorID()
	return broker.Visit(ctx, a, cfg.Timeout, func(ctx context.Context, l *broker.Link, a broker.Address) error {
		c, err := dialMQTT(ctx, l, a, cfg, nil)
		if err != nil {
			return err
		}
		return c.subscribe(ctx, func(Request) {})
	})
}
