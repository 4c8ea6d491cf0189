package deliver

import (
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/publish"
)

const (
	statusEvery = 30 * time.Second
	// statusGap gathers a burst of changes into one status message.
	statusGap = 200 * time.Millisecond
)

// StatusChanged has the gateway's status published soon. It never blocks.
func (u *Uplink) StatusChanged() {
	select {
	case u.changed <- struct{}{}:
	default:
	}
}

func (u *Uplink) sendStatuses(ctx context.Context, conn publish.Conn) error {
	for {
		select {
		case <-u.changed:
		case <-time.After(statusEvery):
		case <-ctx.Done():
			return nil
		}
		if err := u.sendStatus(ctx, conn); err != nil {
			return err
		}
		select {
		case <-time.After(statusGap):
		case <-ctx.Done():
		}
	}
}

// sendStatus must not let a status that is too large for the broker keep events from it.
func (u *Uplink) sendStatus(ctx context.Context, conn publish.Conn) error {
	if err := u.cap.Wait(ctx); err != nil {
		return err
	}
	if time.Now().Before(u.briefUntil) {
		return conn.Status(ctx, u.briefStatus(event.Online))
	}
	err := conn.Status(ctx, encode(u.config.Status()))
	switch {
	case err == nil:
		u.statusFailures = 0
	case errors.Is(err, publish.ErrTimeout) || errors.Is(err, context.Canceled):
	default:
		if u.statusFailures++; u.statusFailures >= 3 {
			u.briefUntil = time.Now().Add(10 * time.Minute)
		}
	}
	return err
}

func (u *Uplink) briefStatus(state event.State) []byte {
	return encode(event.Status{State: state, Gateway: u.config.Gateway, Version: u.config.Version})
}

func encode(status event.Status) []byte {
	data, _ := json.Marshal(status) // it holds nothing that JSON cannot
	return data
}
