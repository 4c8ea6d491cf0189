package readers

import (
	"context"
	"fmt"
)

// takes reports whether a device with this serial number is this reader.
func (c Config) takes(serial string) bool { return c.Serial == "" || c.Serial == serial }

// wrongDevice says why a device with this serial number is not this reader.
func (c Config) wrongDevice(serial string) *diagnosis {
	if serial == "" {
		return &diagnosis{wrongAnswer, fmt.Errorf("the device does not tell its serial number, and SERIAL is %q", c.Serial), "remove that setting if it is the right device"}
	}
	return &diagnosis{
		wrongAnswer, fmt.Errorf("the device has the serial number %.64q, and SERIAL is %q", serial, c.Serial),
		"check which device is on this link; USB adapters can swap names at a boot",
	}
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
	device, _ := r.identify(ctx, c)
	if device.SerialNumber == "" {
		return nil
	}
	if s.unpinned = !r.config.takes(device.SerialNumber); s.unpinned {
		return r.config.wrongDevice(device.SerialNumber)
	}
	return nil
}

// pin drops the link, and returns false, if the device is not the one that the settings name.
func (s *Session) pin(serial string) bool {
	if s.unpinned || serial != "" {
		s.unpinned = !s.reader.config.takes(serial)
	}
	if s.unpinned && s.err == nil {
		s.err = s.reader.config.wrongDevice(serial)
	}
	return !s.unpinned
}

// unknownSerial is the error for a device that sends to a port on which no
// reader has its number. Those readers that are still waiting are told.
func unknownSerial(serial string, candidates []*Reader) error {
	for _, r := range candidates {
		r.health.explain(fmt.Sprintf("waiting for the device with the serial number %q; one with %.64q has called", r.config.Serial, serial))
	}
	return fmt.Errorf("no reader has its serial number %.64q; add one with that SERIAL", serial)
}
