package deliver

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/publish"
)

const (
	statusEvery = 30 * time.Second
	// statusGap gathers a burst of changes into one status message.
	statusGap = 200 * time.Millisecond
	// longestRest is the most time between tries at a status that the broker does not take.
	longestRest = 10 * time.Minute
)

// statusForm is the full status or the brief one. A status that is too large, or
// on a denied topic, must not keep events from the broker, so a form that fails takes a rest.
type statusForm struct {
	failures int // in a row
	until    time.Time
}

// failed lets the first hang-up pass, which may as well be the link's.
func (f *statusForm) failed() (rests bool) {
	if f.failures++; f.failures > 1 {
		f.until = time.Now().Add(min(statusEvery<<min(f.failures-2, 8), longestRest))
	}
	return f.failures > 1
}

// StatusChanged has the gateway's status published soon. It never blocks.
func (u *Uplink) StatusChanged() { signal(u.changed) }

func (u *Uplink) sendStatuses(ctx context.Context, conn publish.Conn) error {
	for {
		select {
		case <-u.changed:
		case <-time.After(statusEvery):
		case <-ctx.Done():
			return nil
		}
		// A hang-up now may be for an event's sake. The next connection's first status will tell.
		if _, err := u.sendStatus(ctx, conn, func(error) bool { return false }); err != nil {
			return err
		}
		select {
		case <-time.After(statusGap):
		case <-ctx.Done():
		}
	}
}

// sendStatus returns the status that the broker took, if it took any. blame says
// whether an error that ends the connection counts against the status.
func (u *Uplink) sendStatus(ctx context.Context, conn publish.Conn, blame func(error) bool) ([]byte, error) {
	for _, form := range []*statusForm{&u.full, &u.brief} {
		if time.Now().Before(form.until) {
			continue
		}
		if err := u.cap.Wait(ctx); err != nil {
			return nil, err
		}
		status := u.briefStatus(event.Online)
		if form == &u.full {
			status = encode(u.config.Status())
		}
		err := conn.Status(ctx, status)
		if err == nil {
			form.failures = 0
			return status, nil
		}
		stated := errors.Is(err, publish.ErrRejected) || errors.Is(err, publish.ErrRefused)
		if !stated && !blame(err) {
			return nil, err
		}
		if u.config.Broker.Flow().OwnTopics {
			err = fmt.Errorf("publish the status to %s: %w", u.topics().Status(), err)
		}
		if form.failed() && form == &u.brief {
			u.statusLogs.Remind(u.log, "the broker takes no status, so events go on without it (let this user publish there)", "error", err)
		}
		if !stated {
			return nil, err
		}
	}
	return nil, nil
}

func (u *Uplink) briefStatus(state event.State) []byte {
	return encode(event.Status{State: state, Gateway: u.config.Gateway, Version: u.config.Version})
}

func encode(status event.Status) []byte {
	data, _ := json.Marshal(status) // it holds nothing that JSON cannot
	return data
}
