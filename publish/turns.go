package publish

import (
	"context"

	"github.com/rfid-edge/rfid-edge/internal/broker"
)

// turns sends one message at a time, for a receiver whose acknowledgement takes
// a whole exchange. Only the goroutine that calls Send uses it.
type turns struct{ last *broker.Promise }

// take runs an exchange after the one before. If that is still running and then
// fails, this one fails with it, so that no event overtakes another.
func (t *turns) take(l *broker.Link, exchange func(context.Context) error) Ack {
	before, answer := t.last, broker.NewPromise()
	if t.last = answer; before != nil && before.Settled() {
		before = nil
	}
	l.Go(func(ctx context.Context) {
		if before != nil {
			if <-before.Done(); before.Error() != nil {
				answer.Settle(before.Error())
				return
			}
		}
		answer.Settle(exchange(ctx))
	})
	return l.Await(answer)
}

// allAcks is the answer to a message that became several, or none.
type allAcks []Ack

func (all allAcks) Wait(ctx context.Context) error {
	for _, ack := range all {
		if err := ack.Wait(ctx); err != nil {
			return err
		}
	}
	return nil
}
