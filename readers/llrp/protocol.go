// Package llrp drives fixed readers that speak LLRP 1.0.1, such as those of Impinj and Zebra.
//
// A reader is told what to read with a ROSpec, and what to do to a tag that it
// finds with an AccessSpec. Both outlive a connection. No read is acknowledged,
// but a reader can hold its reports while no client is connected. Numbers in
// brackets are sections of the EPCglobal standard.
package llrp

import (
	"errors"
	"slices"

	"github.com/rfid-edge/rfid-edge/readers"
)

const (
	maxAntennas = 64
	maxPower    = 40
)

// Protocol is LLRP.
var Protocol = &readers.Protocol{
	Name:       "llrp",
	Port:       5084,
	TLSPort:    5085,
	NoChecksum: true,

	Split:    split,
	Mirrored: func([]byte) bool { return false }, // each end has its own types of message
	Public:   public,
	Explain:  explain,
	Check:    check,
	CheckShared: func(readers.Config) error {
		return errors.New("an LLRP reader has no bus address, so it needs a link of its own")
	},
	New: newDriver,
}

func check(c readers.Config) error {
	errs := []error{c.Refuse("ADDRESS", "DIALECT", "MODE", "STANDARDS", "SENSOR", "TRIGGER")}
	if slices.Min(c.ActiveAntennas()) < 1 || slices.Max(c.ActiveAntennas()) > maxAntennas {
		errs = append(errs, readers.BadSetting("ANTENNAS", "must be from 1 to %d", maxAntennas))
	}
	if p := c.Power.Value; p < 0 || p > maxPower {
		errs = append(errs, readers.BadSetting("POWER", "must be from 0 to %d", maxPower))
	}
	if c.Region != "" {
		errs = append(errs, readers.BadSetting("REGION", "cannot be set over LLRP; remove it, and set the region with the maker's tool"))
	}
	return errors.Join(errs...)
}
