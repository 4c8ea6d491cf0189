package history

import (
	"context"
	"errors"
	"io"
	"sync"
	"time"

	"github.com/rfid-edge/rfid-edge/publish"
)

// What the broker does with events.
const (
	brokerWorks       = iota
	brokerDown        // it takes no connection
	brokerRefuses     // it says so
	brokerHangs       // it answers nothing
	brokerDropsAcks   // it takes them, and the connection ends before every 30th ack
	brokerHangsUp     // on each
	brokerLimits      // it hangs up on a large message
	brokerSaysLimit   // it rejects one
	brokerTakesOne    // and then goes down
	brokerModes       // how many there are
	brokerLimitsBytes = 2200
)

type broker struct {
	arrive func(payload []byte)

	mu   sync.Mutex
	mode int
	sent int
	conn *conn
}

// set returns the mode before.
func (b *broker) set(mode int) (was int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if was, b.mode = b.mode, mode; mode == brokerDown && b.conn != nil {
		b.conn.end(io.EOF)
	}
	return was
}

func (b *broker) dial(context.Context, publish.Config, []byte, func(publish.Request)) (publish.Conn, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.mode == brokerDown {
		return nil, errors.New("connection refused")
	}
	b.conn = &conn{broker: b}
	b.conn.life, b.conn.end = context.WithCancelCause(context.Background())
	return b.conn, nil
}

type conn struct {
	broker *broker
	life   context.Context
	end    context.CancelCauseFunc
}

type ack func(context.Context) error

func (a ack) Wait(ctx context.Context) error { return a(ctx) }

// answer says what becomes of a message. The caller holds the broker's lock.
func (c *conn) answer(size int, isEvent bool) error {
	switch mode := c.broker.mode; {
	case c.Err() != nil:
	case mode == brokerSaysLimit && size > brokerLimitsBytes:
		return publish.ErrRejected
	case mode == brokerRefuses && isEvent:
		return publish.ErrRefused
	case mode == brokerHangs && isEvent:
		return publish.ErrTimeout
	case mode == brokerDown, mode == brokerHangsUp && isEvent, mode == brokerLimits && size > brokerLimitsBytes:
		c.end(io.EOF)
	}
	return c.Err()
}

func (c *conn) Send(m publish.Message) publish.Ack {
	b := c.broker
	b.mu.Lock()
	defer b.mu.Unlock()
	err := c.answer(len(m.Payload), true)
	if b.sent++; err == nil {
		b.arrive(m.Payload)
		if b.mode == brokerTakesOne {
			b.mode = brokerDown
		} else if b.mode == brokerDropsAcks && b.sent%30 == 0 {
			c.end(io.EOF)
			err = io.EOF
		}
	}
	return ack(func(ctx context.Context) error {
		if errors.Is(err, publish.ErrTimeout) {
			select {
			case <-time.After(10 * time.Second):
				c.end(err)
			case <-ctx.Done():
			}
		}
		return err
	})
}

func (c *conn) Status(_ context.Context, payload []byte) error {
	c.broker.mu.Lock()
	defer c.broker.mu.Unlock()
	return c.answer(len(payload), false)
}

func (c *conn) Reply(context.Context, publish.Request, []byte) error { return nil }
func (c *conn) Lost() <-chan struct{}                                { return c.life.Done() }
func (c *conn) Err() error                                           { return context.Cause(c.life) }
func (c *conn) Close()                                               { c.end(nil) }
