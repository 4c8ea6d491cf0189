package broker

import (
	"cmp"
	"context"
	"sync/atomic"
)

// answer is a result to come. A paho token is one.
type answer interface {
	Done() <-chan struct{}
	Error() error // valid once Done is closed
}

// Promise is the answer for everything else.
type Promise struct {
	done chan struct{}
	err  error
}

// NewPromise returns an answer that has yet to come.
func NewPromise() *Promise { return &Promise{done: make(chan struct{})} }

// Done is closed by Settle.
func (p *Promise) Done() <-chan struct{} { return p.done }

// Error returns what Settle was given.
func (p *Promise) Error() error { return p.err }

// Settle gives the answer, once.
func (p *Promise) Settle(err error) {
	p.err = err
	close(p.done)
}

// Ack is a broker's answer to one message.
type Ack struct {
	link    *Link
	answer  answer
	size    int
	untimed atomic.Bool
}

// Untime takes the answer off the link's clock. It is for a message that the
// broker is known to have read, and whose sender keeps the time from then on.
func (a *Ack) Untime() { a.untimed.Store(true) }

// Refuse returns the Ack of a message that was not sent.
func (l *Link) Refuse(err error) *Ack {
	p := NewPromise()
	p.Settle(err)
	return &Ack{link: l, answer: p}
}

func (a *Ack) answered() bool {
	select {
	case <-a.answer.Done():
		return true
	default:
		return false
	}
}

// Wait returns nil once the broker has acknowledged the message. It needs no
// timer, as an answer that is overdue is refused or ends the link.
func (a *Ack) Wait(ctx context.Context) error {
	if !a.answered() {
		select {
		case <-a.answer.Done():
		case <-a.link.Lost():
		case <-ctx.Done():
		}
		if !a.answered() {
			return cmp.Or(a.link.Err(), ctx.Err())
		}
	}
	if err := a.answer.Error(); err != nil {
		return cmp.Or(a.link.Err(), err)
	}
	return nil
}
