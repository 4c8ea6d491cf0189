package bridge

import (
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/rfid-edge/rfid-edge/bridge/internal/intake"
	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/clock"
)

// Status returns the gateway's state.
func (b *Bridge) Status() event.Status {
	now, l := time.Now(), b.layout.Load()
	status := event.Status{
		State: event.Online, Gateway: l.config.Gateway, Version: l.config.Version, Series: b.store.Series(),
		Time: event.At(now), UptimeS: int64(now.Sub(b.started).Seconds()), ClockUnset: !event.Plausible(now), ClockSynced: clock.Synced(),
		Buffer: b.store.Status(), Readers: map[string]event.ReaderStatus{}, Rules: b.rules.Status(),
	}
	for name, u := range l.uplinks {
		if s := u.cursor.Status(u.Status()); name == event.FirstUplink {
			status.Uplink = s
		} else if status.Uplinks == nil {
			status.Uplinks = map[string]event.UplinkStatus{name: s}
		} else {
			status.Uplinks[name] = s
		}
	}
	for name, r := range l.readers {
		status.Readers[name] = r.Status()
	}
	b.intake.AddTo(&status)
	return status
}

// Healthy returns an error if the pipeline is stuck, so that a restart might
// help. A dead broker, reader or disk is no such case.
func (b *Bridge) Healthy() error { return b.store.Healthy() }

// Ready returns an error unless reads can reach every required uplink from every device. A
// broker that is connected and does not take them is no such way, nor is a
// device that has a fault and is not reading.
func (b *Bridge) Ready() error {
	if err := b.Healthy(); err != nil {
		return err
	}
	var errs []error
	status := b.Status()
	if status.Buffer.Full {
		errs = append(errs, errors.New("the buffer is full"))
	}
	if status.Buffer.Error != "" {
		errs = append(errs, fmt.Errorf("the buffer fails: %s", status.Buffer.Error))
	}
	for name, u := range status.AllUplinks() {
		title := fmt.Sprintf("uplink %q", name)
		if name == event.FirstUplink {
			title = "the broker"
		}
		if u.State != event.Online && !u.Optional {
			errs = append(errs, fmt.Errorf("%s is offline: %s", title, u.LastError))
		} else if u.Stalled && !u.Optional {
			errs = append(errs, fmt.Errorf("%s takes no events: %s", title, u.LastError))
		}
	}
	for _, r := range b.layout.Load().config.Readers {
		if reader := status.Readers[r.Name]; reader.State == event.Offline {
			errs = append(errs, fmt.Errorf("reader %q is offline: %s", r.Name, reader.Reason))
		} else if reader.State == event.Fault && !reader.Reading {
			errs = append(errs, fmt.Errorf("reader %q has a fault and is not reading: %s", r.Name, reader.Reason))
		}
	}
	return errors.Join(errs...)
}

// Recent returns the newest events after the given seq, at most limit of them, oldest first.
func (b *Bridge) Recent(after uint64, limit int) ([]json.RawMessage, error) {
	return b.store.Recent(after, limit)
}

// TrafficStep is the span of one [Traffic] count.
const TrafficStep = intake.TrafficStep

// Traffic is the people who went through all gates in one step of time.
type Traffic struct {
	Start event.Time `json:"start"`
	In    int        `json:"in"`
	Out   int        `json:"out"`
}

// Traffic returns the latest steps in which anyone passed, oldest first.
func (b *Bridge) Traffic() (steps []Traffic) {
	for _, step := range b.intake.Traffic() {
		steps = append(steps, Traffic(step))
	}
	return steps
}
