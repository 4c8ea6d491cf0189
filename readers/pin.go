package readers

import (
	"context"
	"fmt"

	"github.com/rfid-edge/rfid-edge/event"
)

// takes reports whether a device with this serial number is this reader.
func (c Config) takes(serial string) bool { return c.Serial == "" || c.Serial == serial }

// wrongDevice is why a device that answers is not the reader that the settings name.
type wrongDevice struct {
	device event.Device
	wanted string
}

func (w *wrongDevice) Error() string {
	if w.device.SerialNumber == "" {
		return fmt.Sprintf("the device does not tell its serial number, and SERIAL is %q: remove that setting if it is the right device", w.wanted)
	}
	return fmt.Sprintf("the device has the serial number %.64q, and SERIAL is %q: check which device is on this link; USB adapters can swap names at a boot",
		w.device.SerialNumber, w.wanted)
}

// checkPin asks a device for its serial number before the driver connects, so
// that another reader's device is not even stopped. One that does not say now
// is judged when it comes online. Until then none of its reports is taken.
func (r *Reader) checkPin(ctx context.Context, c *conn) error {
	s := r.session
	// A device that dials in was asked before it was given to this reader.
	if s.unpinned = r.config.Serial != "" && !r.config.Link.Listens(); !s.unpinned {
		return nil
	}
	device, err := r.identify(ctx, c)
	if err != nil && r.health.status().State == event.Fault {
		return err // it may be the wrong device still, whose answer was lost
	}
	if device.SerialNumber == "" {
		return nil
	}
	if s.unpinned = !r.config.takes(device.SerialNumber); s.unpinned {
		return &wrongDevice{device, r.config.Serial}
	}
	return nil
}

// pin drops the link, and returns false, if the device is not the one that the settings name.
func (s *Session) pin(device event.Device) bool {
	if s.unpinned || device.SerialNumber != "" {
		s.unpinned = !s.reader.config.takes(device.SerialNumber)
	}
	if s.unpinned && s.err == nil {
		s.err = &wrongDevice{device, s.reader.config.Serial}
	}
	return !s.unpinned
}

// unknownSerial is the error for a device that sends to a port on which no
// reader has its number. Those readers that are still waiting are told. Where
// there are several, there is no telling that it has taken the place of any.
func unknownSerial(serial string, candidates []*Reader) error {
	state := event.Offline
	if len(candidates) == 1 {
		state = event.Fault
	}
	for _, r := range candidates {
		r.health.explain(state, fmt.Sprintf("waiting for the device with the serial number %q; one with %.64q has called", r.config.Serial, serial))
	}
	return fmt.Errorf("no reader has its serial number %.64q; add one with that SERIAL", serial)
}
