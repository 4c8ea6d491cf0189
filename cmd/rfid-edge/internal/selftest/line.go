package selftest

import (
	"fmt"
	"slices"
	"time"

	"github.com/rfid-edge/rfid-edge/cmd/rfid-edge/internal/terminal"
	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/inspect"
)

const (
	// listenTime shows whether a device is reading. Some say so once a second.
	listenTime = 1200 * time.Millisecond
	roundTrips = 5
)

// identity also makes the device idle, as some tell what they are only then.
func (r *run) identity() (string, error) {
	device, err := r.identify()
	if err != nil {
		r.lost = err
		return "", err
	}
	if r.plan.Resume != nil {
		if err := r.await(listenTime, nil); err != nil {
			return "", err
		}
	}
	if r.plan.Open != nil {
		r.heardOn = r.reads.antennas()
		r.wasReading, err = r.plan.Open()
		if r.wasReading = r.wasReading || len(r.heardOn) > 0; err != nil {
			r.busy = true
			return "", fmt.Errorf("%s; it could not be made ready: %w", terminal.Device(device), err)
		}
	}
	if info, err := r.command("info"); err == nil {
		text := func(name string) string { return info.Get(name).Text() }
		device = event.Device{Model: text("model"), SerialNumber: text("serial_number"), Firmware: text("firmware"), Dialect: text("dialect")}
	}
	return terminal.Device(device), nil
}

func (r *run) identify() (device event.Device, err error) {
	for range 3 {
		if device, err = r.driver.Identify(); !silent(err) || r.ctx.Err() != nil {
			break
		}
	}
	if err == nil {
		r.s.Online(device)
	}
	return device, err
}

func (r *run) await(limit time.Duration, done func() bool) error {
	return inspect.Await(r.ctx, r.s.Pause, limit, done)
}

func (r *run) roundTrip() (string, error) {
	var trips []time.Duration
	for i := 0; i < roundTrips && r.ctx.Err() == nil; i++ {
		if _, err := r.command("info"); err == nil || refused(err) {
			trips = append(trips, r.report.lastTrip.Round(10*time.Microsecond))
		} else if !silent(err) {
			return "", err
		}
	}
	if 2*len(trips) < roundTrips {
		return "", fmt.Errorf("only %d of %d requests were answered", len(trips), roundTrips)
	}
	slices.Sort(trips)
	return fmt.Sprintf("%v, from %v to %v; %d of %d requests answered", trips[len(trips)/2], trips[0], trips[len(trips)-1], len(trips), roundTrips), nil
}

func (r *run) echo() (string, error) {
	switch sent, echoed := r.report.counts[inspect.Sent], r.report.counts[inspect.Echoed]; {
	case echoed == 0:
		return "the line does not echo", nil
	case 2*echoed < sent:
		return "", fmt.Errorf("%d of %d frames came back as they were sent: the line echoes unevenly, or answers were taken for echoes", echoed, sent)
	default:
		return fmt.Sprintf("the line echoes; %d of %d frames came back, and were taken out", echoed, sent), nil
	}
}

// frames does not fail on stray bytes, which a serial server may add.
func (r *run) frames() (string, error) {
	status := r.set.Reader(r.Config.Name).Status()
	received := r.report.counts[inspect.Received]
	if status.BadFrames > 0 {
		return "", fmt.Errorf("%d of %d frames had a right checksum and did not fit the manual", status.BadFrames, received)
	}
	return fmt.Sprintf("%d received; %d bytes were part of no frame", received, status.BadBytes), nil
}
