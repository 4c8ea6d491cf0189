// Package gate drives the RRU-CH-WL and RRU-CH-C16058 gate controllers, which
// count people with four infrared beams and read the tags that they carry.
//
// A gate speaks only when asked. It sends its oldest record on every poll until
// an acknowledgement deletes it. Neither carries a number, and replies do not
// name their command, so the driver acknowledges only the answer to the one
// poll in flight, and after any doubt first waits for the line to be in step.
package gate

import (
	"errors"
	"math"
	"slices"
	"strings"

	"github.com/rfid-edge/rfid-edge/readers"
)

// Protocol is the gate controller's.
var Protocol = &readers.Protocol{
	Name:   "gate",
	Port:   6000,
	Baud:   38400,
	Parity: readers.EvenParity,

	Mirrored:    mirrored,
	Split:       split,
	Public:      func(frame []byte) int { return len(frame) }, // a gate has no secrets
	Explain:     explain,
	Check:       check,
	CheckShared: func(readers.Config) error { return nil },
	New:         newDriver,
}

func check(c readers.Config) error {
	errs := []error{c.Refuse("SERIAL", "DIALECT", "ANTENNAS", "STANDARDS", "SENSOR", "TRIGGER", "TARGET")}
	bad := func(setting, problem string) { errs = append(errs, readers.BadSetting(setting, "%s", problem)) }
	if a := c.Address.Value; a < 0 || a >= broadcast {
		bad("ADDRESS", "must be from 0 to 254; leave it out to find a lone gate by broadcast")
	}
	if p := c.Power.Value; p < 0 || p > maxPower || p != math.Trunc(p) {
		bad("POWER", "must be a whole number from 0 to 30")
	}
	if c.Region != "" && !slices.Contains(regions, c.Region) {
		bad("REGION", "must be one of "+strings.Join(regions[1:], ", "))
	}
	if c.Mode != "" && c.Mode != inventoryMode && c.Mode != easMode {
		bad("MODE", "must be inventory or eas")
	}
	if c.ReadTID {
		bad("READ_TID", "a gate reads the TID only in place of the EPC; for that, send gate.set_inventory with tid_words")
	}
	return errors.Join(errs...)
}
