// Package rfly drives the RFly series of UHF readers.
//
// A reader runs one command at a time, so the driver stops its continuous
// inventory round every command. It keeps no reads and has no bus address, and
// it forgets its settings at power-off unless told to save them.
package rfly

import (
	"errors"
	"math"
	"slices"
	"strings"

	"github.com/rfid-edge/rfid-edge/readers"
)

// Protocol is the RFly readers'.
var Protocol = &readers.Protocol{
	Name:   "rfly",
	Port:   20108,
	Baud:   115200,
	Parity: readers.NoParity,

	Split:    split,
	Mirrored: func([]byte) bool { return false }, // each end has its own header
	Public:   public,
	Explain:  explain,
	Check:    check,
	CheckShared: func(readers.Config) error {
		return errors.New("an RFly reader has no bus address, so it needs a link of its own")
	},
	New: newDriver,
}

func check(c readers.Config) error {
	errs := []error{c.Refuse("ADDRESS", "DIALECT", "MODE", "STANDARDS", "SENSOR")}
	if slices.Min(c.ActiveAntennas()) < 1 || slices.Max(c.ActiveAntennas()) > maxAntennas {
		errs = append(errs, readers.BadSetting("ANTENNAS", "must be from 1 to %d", maxAntennas))
	}
	if p := c.Power.Value; p < 0 || p > maxPower || math.Abs(100*p-math.Round(100*p)) > 1e-6 {
		errs = append(errs, readers.BadSetting("POWER", "must be from 0 to %d, in steps of 0.01", maxPower))
	}
	if c.Region != "" && !slices.Contains(regions, c.Region) {
		errs = append(errs, readers.BadSetting("REGION", "must be one of %s", strings.Join(regions, ", ")))
	}
	if c.Trigger != 0 {
		errs = append(errs, readers.BadSetting("TRIGGER", "does not apply to protocol rfly; use rfly.set_trigger and rfly.set_trigger_action"))
	}
	return errors.Join(errs...)
}
