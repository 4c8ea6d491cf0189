package publish

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/broker"
	"github.com/rfid-edge/rfid-edge/publish/internal/format"
)

// thingsBoardConn makes up for a PUBACK that may be a refusal. ThingsBoard
// acknowledges a message that is over a limit, and then hangs up; and one for a device
// that it could not create, and stays. So an event counts as delivered only
// if its device has answered a question, and the connection outlives the PUBACK by a round trip.
type thingsBoardConn struct {
	*platformConn
	board   *format.ThingsBoard
	timeout time.Duration
	turns   turns
	news    chan struct{} // an answer has come

	learnt  sync.Mutex
	answers bool            // the server answers questions, so its silence means something
	exists  map[string]bool // by device
	limits  tbLimits
}

func dialThingsBoard(ctx context.Context, l *broker.Link, a broker.Address, cfg Config, onCommand func(Request)) (_ Conn, err error) {
	secret, err := cfg.secret()
	if err != nil {
		return nil, err
	}
	cfg.Username = cmp.Or(cfg.Username, secret)
	c := &thingsBoardConn{board: &format.ThingsBoard{Gateway: cfg.Gateway}, timeout: cfg.Timeout, news: make(chan struct{}, 1), exists: map[string]bool{}}
	if c.platformConn, err = dialPlatform(ctx, l, a, cfg, c.board); err != nil {
		return nil, err
	}
	if err = c.listen(ctx, cfg, onCommand, c.learn); err == nil {
		_, err = c.ask(ctx, c.board.AskLimits(), c.timeout/10, func() bool { return c.answers })
	}
	return c, err
}

func (c *thingsBoardConn) learn(m format.Message) {
	c.learnt.Lock()
	defer c.learnt.Unlock()
	var answer struct{ Device string }
	switch {
	case m.Topic == format.TBLimits:
		c.limits = parseTBLimits(m.Payload)
	case m.Topic == format.TBAnswers && json.Unmarshal(m.Payload, &answer) == nil && strings.HasPrefix(answer.Device, c.board.Gateway):
		c.exists[answer.Device] = true
	default:
		return
	}
	c.answers = true
	select {
	case c.news <- struct{}{}:
	default:
	}
}

func (c *thingsBoardConn) knows(fact func() bool) bool {
	c.learnt.Lock()
	defer c.learnt.Unlock()
	return fact()
}

// ask reports whether the answer came within a time of the question's PUBACK.
func (c *thingsBoardConn) ask(ctx context.Context, question format.Message, patience time.Duration, answered func() bool) (bool, error) {
	if err := c.deliver(ctx, question); err != nil {
		return false, err
	}
	for timeout := time.After(patience); !c.knows(answered); {
		select {
		case <-c.news:
		case <-timeout:
			return false, nil
		case <-ctx.Done():
			return false, cmp.Or(c.Err(), ctx.Err())
		}
	}
	return true, nil
}

// deliver keeps within the limits that the server has stated, and waits for the PUBACKs.
func (c *thingsBoardConn) deliver(ctx context.Context, messages ...format.Message) error {
	c.learnt.Lock()
	limits := c.limits
	c.learnt.Unlock()
	if err := limits.admit(messages); err != nil {
		return err
	}
	var acks allAcks
	for _, m := range messages {
		if err := limits.wait(ctx, m); err != nil {
			return cmp.Or(c.Err(), err)
		}
		acks = append(acks, c.mqtt.Publish(c.message(m)))
	}
	err := acks.Wait(ctx)
	if errors.Is(err, ErrTimeout) {
		err = fmt.Errorf(`%w; ThingsBoard is silent to a device that is not marked "Is gateway"`, err)
	}
	return err
}

func (c *thingsBoardConn) Send(m Message) Ack {
	return c.turns.take(c.Link, func(ctx context.Context) error {
		b, err := m.batch()
		for _, e := range b.Events {
			if err == nil && e.Reader != event.GatewayName {
				err = c.ensureDevice(ctx, e.Reader)
			}
		}
		if err == nil {
			err = c.deliver(ctx, c.board.Events(b)...)
		}
		if err != nil {
			return err
		}
		// To subscribe again is a round trip that changes nothing, and counts against no limit.
		if err = c.subscribe(ctx, format.TBAnswers, nil, c.learn); errors.Is(err, broker.ErrDenied) {
			return nil
		}
		return err
	})
}

func (c *thingsBoardConn) ensureDevice(ctx context.Context, reader string) error {
	device := c.board.Device(reader)
	exists := func() bool { return c.exists[device] }
	if c.knows(exists) {
		return nil
	}
	if err := c.deliver(ctx, c.board.Connect(reader)); err != nil {
		return err
	}
	patience := c.timeout / 2
	if !c.knows(func() bool { return c.answers }) {
		patience /= 10 // a server that old hangs up if it cannot create a device
	}
	if answered, err := c.ask(ctx, c.board.AskDevice(reader), patience, exists); answered || err != nil {
		return err
	}
	c.learnt.Lock()
	defer c.learnt.Unlock()
	if c.exists[device] = !c.answers; c.answers {
		return broker.Refusal(format.TBTelemetry, fmt.Errorf("ThingsBoard has not created the device %q (check the tenant's limit on devices)", device))
	}
	return nil
}

func (c *thingsBoardConn) Status(ctx context.Context, payload []byte) error {
	var status event.Status
	if err := json.Unmarshal(payload, &status); err != nil {
		return errors.Join(ErrRejected, err)
	}
	c.mu.Lock()
	messages := c.board.Status(status, time.Now())
	c.mu.Unlock()
	return c.deliver(ctx, messages...)
}

func (c *thingsBoardConn) Reply(ctx context.Context, to Request, payload []byte) error {
	return c.deliver(ctx, c.board.Reply(to.answerOn, payload)...)
}
