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

// Settled reports whether the answer has come.
func (p *Promise) Settled() bool { return isDone(p) }

func isDone(a answer) bool {
	select {
	case <-a.Done():
		return true
	default:
		return false
	}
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

// Await returns the Ack of an exchange that keeps its own time.
func (l *Link) Await(p *Promise) *Ack { return &Ack{link: l, answer: p} }

func (a *Ack) answered() bool { return isDone(a.answer) }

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
