package broker

import (
	"cmp"
	"context"
)

// answer is a result to come. A paho token is one.
type answer interface {
	Done() <-chan struct{}
	Error() error // valid once Done is closed
}

// promise is the answer for everything else.
type promise struct {
	done chan struct{}
	err  error
}

func newPromise() *promise { return &promise{done: make(chan struct{})} }

func (p *promise) Done() <-chan struct{} { return p.done }
func (p *promise) Error() error          { return p.err }

func (p *promise) settle(err error) {
	p.err = err
	close(p.done)
}

// Ack is a broker's answer to one message.
type Ack struct {
	link   *Link
	answer answer
	size   int
}

// refuse returns the Ack of a message that was not sent.
func (l *Link) refuse(err error) *Ack {
	p := newPromise()
	p.settle(err)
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
// timer, as the link ends when an answer is overdue.
func (a *Ack) Wait(ctx context.Context) error {
	if !a.answered() {
		select {
		case <-a.answer.Done():
		case <-a.link.lost:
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
