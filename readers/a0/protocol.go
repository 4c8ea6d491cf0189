// Package a0 drives UHF readers whose frames start with 0xA0.
//
// Three dialects share that framing: r2000 (Rodinbell, Invelion and their
// clones), ucchip (UCchip modules as shipped) and draft (an early UCchip text).
// They give several command codes different meanings: 0x8D sets a filter in one
// and writes flash in another. So the driver keeps the set of dialects that the
// device may still speak, and sends only what is safe in all of them.
//
// These readers store nothing and take no acknowledgements. Frames carry no
// sequence number, and only an 8-bit checksum.
package a0

import (
	"errors"
	"math"
	"slices"
	"strings"

	"github.com/rfid-edge/rfid-edge/internal/spelling"
	"github.com/rfid-edge/rfid-edge/readers"
)

const (
	maxAntennas      = 16
	maxDraftAntennas = 4
	maxPower         = 33 // dBm
)

// Protocol is the A0 family.
var Protocol = &readers.Protocol{
	Name:        "a0",
	Port:        4001,
	Baud:        115200,
	Parity:      readers.NoParity,
	Dialects:    dialectNames,
	Split:       split,
	Mirrored:    mirrored,
	Public:      public,
	Explain:     explain,
	Check:       check,
	CheckShared: checkShared,
	New:         newDriver,
}

func check(c readers.Config) error {
	errs := []error{c.Refuse("SERIAL", "MODE", "STANDARDS", "SENSOR", "TRIGGER")}
	bad := func(setting, format string, args ...any) {
		errs = append(errs, readers.BadSetting(setting, format, args...))
	}
	spoken := parseDialect(c.Dialect)
	if spoken == 0 {
		bad("DIALECT", "%s is not auto, %s%s", spelling.Quote(c.Dialect), strings.Join(dialectNames, ", "), spelling.Hint(c.Dialect, dialectNames))
	}
	most := maxAntennas
	if spoken == draft {
		most = maxDraftAntennas
	}
	if antennas := c.ActiveAntennas(); slices.Min(antennas) < 1 || slices.Max(antennas) > most {
		bad("ANTENNAS", "must be from 1 to %d", most)
	}
	if dbm := c.Power.Value; dbm < 0 || dbm > maxPower || dbm != math.Trunc(dbm) {
		bad("POWER", "must be a whole number of dBm from 0 to %d", maxPower)
	}
	if _, err := findBand(c.Region); c.Region != "" && err != nil {
		bad("REGION", "%v", err)
	}
	switch address := c.Address.Value; {
	case address < 0 || address > broadcast:
		bad("ADDRESS", "must be from 0 to 254, or 255 for whichever reader is on the link")
	case address == broadcast && spoken == ucchip:
		bad("ADDRESS", "a ucchip reader ignores address 255; its broadcast address is 0")
	}
	if c.Target == "both" {
		bad("TARGET", "must be a or b; an A0 reader cannot take both by turns")
	}
	if c.ReadTID && spoken == draft {
		bad("READ_TID", "%v", errNoTID)
	}
	return errors.Join(errs...)
}

func checkShared(c readers.Config) error {
	switch {
	case parseDialect(c.Dialect) != r2000:
		return errors.New("A0 readers can share a line only with DIALECT set to r2000 on each, since the other dialects send reads without a pause")
	case c.Address.Value == broadcast:
		return errors.New("every reader on the line would answer the broadcast address 255")
	}
	return nil
}
