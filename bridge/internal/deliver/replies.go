package deliver

import (
	"context"
	"errors"
	"log/slog"
	"sync/atomic"

	"github.com/rfid-edge/rfid-edge/publish"
)

// Replies wait here for the broker. Past either bound a reply is dropped and
// logged; its sender can ask again with the same id.
const (
	maxReplies    = 8192
	maxReplyBytes = 4 << 20
)

type replyQueue struct {
	replies    chan *reply
	replyBytes atomic.Int64
	unsent     *reply // taken from replies, and not yet with the broker
}

type reply struct {
	to      publish.Request
	payload []byte
	tries   int
}

// receive hands on a command, whose reply comes back this way.
func (u *Uplink) receive(from publish.Request) {
	to := from
	to.Payload = nil
	u.config.Command(from.Reader, from.Payload, func(payload []byte) { u.reply(to, payload) })
}

// reply queues the answer to a command.
func (u *Uplink) reply(to publish.Request, payload []byte) {
	if u.replyBytes.Add(int64(len(payload))) <= maxReplyBytes {
		select {
		case u.replies <- &reply{to: to, payload: payload}:
			return
		default:
		}
	}
	u.replyBytes.Add(-int64(len(payload)))
	u.logs.Log(u.log, slog.LevelWarn, "dropped a reply: too many are waiting for the broker")
}

func (u *Uplink) sendReplies(ctx context.Context, conn publish.Conn) error {
	for {
		if u.unsent == nil {
			select {
			case u.unsent = <-u.replies:
			case <-ctx.Done():
				return nil
			}
		}
		if err := u.cap.Wait(ctx); err != nil {
			return err
		}
		r := u.unsent
		err := conn.Reply(ctx, r.to, r.payload)
		if r.tries++; err != nil && r.tries < 3 && !errors.Is(err, publish.ErrRejected) && !errors.Is(err, publish.ErrRefused) {
			return err
		}
		u.unsent = nil
		u.replyBytes.Add(-int64(len(r.payload)))
		if err != nil {
			u.logs.Log(u.log, slog.LevelWarn, "dropped a reply that the broker does not take", "bytes", len(r.payload), "error", err)
		}
	}
}
