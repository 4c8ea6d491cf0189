// Package nrp drives UHF readers and modules that speak NRP, the protocol whose
// frames start with 0x5A. Section numbers refer to the vendor's manual.
//
// With breakpoint resume on, such a reader numbers each read and keeps it until
// the host acknowledges that number. The driver does so once the read is on
// disk, and fetches what the reader kept whenever it may have missed something.
package nrp

import (
	"errors"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/rfid-edge/rfid-edge/internal/spelling"
	"github.com/rfid-edge/rfid-edge/readers"
)

// Protocol is the NRP family.
var Protocol = &readers.Protocol{
	Name:        "nrp",
	Port:        8160,
	Baud:        115200,
	Parity:      readers.NoParity,
	Split:       split,
	Mirrored:    mirrored,
	Public:      public,
	Explain:     explain,
	Check:       check,
	CheckShared: checkShared,
	New:         newDriver,
	Push:        &readers.Push{Datagram: decodeDatagram, Post: decodePost, Answer: answerPost},
}

func check(c readers.Config) error {
	errs := []error{c.Refuse("DIALECT", "MODE")}
	bad := func(setting, format string, args ...any) {
		errs = append(errs, readers.BadSetting(setting, format, args...))
	}
	oneOf := func(setting, word string, words []string) {
		if word != "" && !slices.Contains(words, word) {
			bad(setting, "%s is not one of %s%s", spelling.Quote(word), strings.Join(words, ", "), spelling.Hint(word, words))
		}
	}
	oneOf("REGION", c.Region, regions)
	oneOf("SENSOR", c.Sensor, slices.Sorted(maps.Keys(sensors)))
	for _, standard := range c.Standards {
		oneOf("STANDARDS", standard, standards)
	}
	if c.Address.Set && (c.Address.Value < 0 || c.Address.Value > 255) {
		bad("ADDRESS", "must be from 0 to 255")
	}
	if slices.Min(c.ActiveAntennas()) < 1 || slices.Max(c.ActiveAntennas()) > 32 {
		bad("ANTENNAS", "must be from 1 to 32")
	}
	if dbm := c.Power.Value; dbm < 0 || dbm > maxDBm || dbm != math.Trunc(dbm) {
		bad("POWER", "must be a whole number of dBm from 0 to %d", maxDBm)
	}
	if c.Sensor != "" && !slices.Contains(standardsOf(c), gen2) {
		bad("SENSOR", "sensor chips are Gen2 tags; add gen2 to STANDARDS")
	}
	if c.Trigger < 0 || c.Trigger > ports {
		bad("TRIGGER", "must be an input from 1 to %d", ports)
	}
	if c.Trigger != 0 && len(standardsOf(c)) > 1 && combinedRead(c) == nil {
		bad("TRIGGER", "a trigger starts one read command, and none reads these STANDARDS together")
	}
	if c.Link.Pushed() {
		set := []bool{c.Address.Set, c.Power.Set, c.Region != "", c.ReadTID, len(c.Standards) > 0, c.Sensor != "", c.Trigger != 0, c.Session != "", c.Target != ""}
		for i, setting := range []string{"ADDRESS", "POWER", "REGION", "READ_TID", "STANDARDS", "SENSOR", "TRIGGER", "SESSION", "TARGET"} {
			if set[i] {
				bad(setting, "cannot be sent over a %s:// link, which only carries reports; set it on the reader", c.Link.Scheme)
			}
		}
	}
	return errors.Join(errs...)
}

func checkShared(c readers.Config) error {
	if c.Trigger != 0 {
		return errors.New("a reader with a TRIGGER sends when it likes, and needs a line to itself")
	}
	return nil
}
