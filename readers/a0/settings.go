package a0

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/spelling"
)

const (
	firstProfile   = 0xD0
	defaultProfile = 1
	fastTIDOn      = 0x8D
	customRegion   = 4
	// lowestTempPower is the least that the draft's temporary power takes.
	lowestTempPower = 20
)

var errNoTID = errors.New("the draft dialect cannot read TIDs during an inventory; use the read_tag command")

// bands holds each region as command 0x78 takes it: its code, and its first and last channel.
var (
	regionNames = []string{"fcc", "etsi", "china"}
	bands       = [][]byte{{1, 7, 59}, {2, 0, 6}, {3, 43, 53}}
)

func findBand(name string) ([]byte, error) {
	if i := slices.Index(regionNames, strings.ToLower(name)); i >= 0 {
		return bands[i], nil
	}
	return nil, fmt.Errorf("%s is not one of %s%s", spelling.Quote(name), strings.Join(regionNames, ", "), spelling.Hint(name, regionNames))
}

// configure brings an idle reader to the wanted state, and writes only what
// differs. A step that fails is a fault or a log line, and the reader still reads.
func (d *driver) configure() {
	d.dirty = false
	d.readAntenna()
	if d.dialect&draft != 0 {
		d.noteProfile(d.peek(codeGetProfile))
	}
	if d.region != nil {
		d.settle("region", "the region could not be set", d.applyRegion(d.region))
	} else if d.dialect&r2000 != 0 {
		d.readRegion()
	}
	if d.power != nil {
		d.settle("power", fmt.Sprintf("the power could not be set to %d dBm", slices.Max(d.power)), d.applyPower(d.power))
	}
	if d.config.ReadTID && d.dialect.known() && d.dialect != ucchip {
		d.settle("tid", "reads come without a TID", d.enableTID())
	}
	// A match that was left behind hides every other tag.
	if match := d.peek(codeGetMatch); len(match) == 0 && !d.ignored[codeSetMatch] || len(match) > 1 && match[0] == 0 {
		if err := d.clearMatch(); err != nil && d.broken() == nil {
			d.ignored[codeSetMatch] = len(match) == 0
			d.s.Log().Warn("could not clear the reader's EPC match", "error", err)
		}
	}
}

func (d *driver) settle(key, problem string, err error) {
	if err == nil {
		d.s.Recover(key)
	} else if d.resync() == nil {
		d.s.Fault(key, problem+": "+err.Error())
	}
}

func (d *driver) noteProfile(reply []byte) {
	if len(reply) == 1 && reply[0]&^3 == firstProfile {
		d.tags.profile = int(reply[0] - firstProfile)
	}
}

func (d *driver) enableTID() error {
	if d.dialect == draft {
		return errNoTID
	}
	if bytes.Equal(d.peek(codeGetFastTID), []byte{fastTIDOn}) {
		return nil
	}
	if err := d.order(codeSetFastTID, optionalTimeout, fastTIDOn); err != nil {
		return fmt.Errorf("FastTID could not be switched on: %w", err)
	}
	return nil
}

// store writes a setting that may live in flash. A value that does not read
// back is written only once while the agent runs, or each check would wear the flash.
func (d *driver) store(code byte, value []byte, read func() []byte, holds func(have []byte) bool) error {
	have := read()
	if !holds(have) && (d.dialect == ucchip || d.unproven[code] != string(value)) {
		delete(d.unproven, code)
		if err := d.order(code, replyTimeout, value...); err != nil {
			return err
		}
		if have = read(); !holds(have) {
			d.unproven[code] = string(value)
		}
	}
	if have != nil && !holds(have) {
		return event.Errorf(event.DeviceError, "the reader confirmed the setting but has another")
	}
	return nil
}

// readRegion returns nil if the reader does not tell.
func (d *driver) readRegion() []byte {
	reply := d.peek(codeGetRegion)
	if len(reply) < 3 {
		return nil
	}
	d.tags.custom = reply[0] == customRegion
	return reply
}

// applyRegion leaves a reader alone that uses a part of the wanted region's
// band, as the law of many countries has it do.
func (d *driver) applyRegion(want []byte) error {
	whole := slices.ContainsFunc(bands, func(band []byte) bool { return bytes.Equal(band, want) })
	return d.store(codeSetRegion, want, d.readRegion, func(have []byte) bool {
		return bytes.Equal(have, want) || whole && len(have) == 3 && have[0] == want[0] && have[1] >= want[1] && have[2] <= want[2]
	})
}

// validPower tells a reply of powers from a status, as far as that can be done: 0x11 is both.
func validPower(reply []byte) bool { return len(reply) > 0 && slices.Max(reply) <= maxPower }

// powerQuery returns the query that covers this many antennas.
func (d *driver) powerQuery(antennas int) byte {
	if d.dialect == r2000 && antennas > 4 && !d.ignored[codeGetPower8] {
		return codeGetPower8
	}
	return codeGetPower
}

// readPower returns one value for all antennas, one for each, or nil.
func (d *driver) readPower(antennas int) []byte {
	code := d.powerQuery(antennas)
	reply := d.peek(code)
	if !validPower(reply) && code != codeGetPower {
		reply = d.peek(codeGetPower)
	}
	if !validPower(reply) {
		return nil
	}
	return slices.Clone(reply)
}

// powerAt returns an antenna's value, for an index from 0.
func powerAt(powers []byte, index int) byte { return powers[index%len(powers)] }

func (d *driver) highestAntenna() int { return slices.Max(d.config.ActiveAntennas()) }

// applyPower prefers the temporary power, which spares the flash. On ucchip
// every power stays in RAM.
func (d *driver) applyPower(want []byte) error {
	read := func() []byte { return d.readPower(max(len(want), d.highestAntenna())) }
	holds := func(have []byte) bool {
		for i := range max(len(have), len(want)) {
			if have == nil || powerAt(have, i) != powerAt(want, i) {
				return false
			}
		}
		return true
	}
	code := byte(codeSetPower)
	switch {
	case d.dialect == ucchip && len(want) == 4:
		code = codePower4
	case d.dialect == ucchip && len(want) == 8:
		code = codePower8
	case d.dialect != ucchip && len(want) == 1 && (want[0] >= lowestTempPower || d.dialect != draft):
		if holds(read()) {
			return nil
		}
		if d.order(codeTempPower, optionalTimeout, want...) == nil && read() == nil {
			return nil
		}
	}
	return d.store(code, want, read, holds)
}

// clearMatch tries both layouts where the first is refused: r2000 hosts send
// the mode alone, and the others add an empty EPC.
func (d *driver) clearMatch() error {
	layouts := [][]byte{{1, 0}, {1}}
	if d.dialect&r2000 != 0 {
		slices.Reverse(layouts)
	}
	err := d.order(codeSetMatch, optionalTimeout, layouts[0]...)
	if _, refused := errors.AsType[*event.Error](err); refused {
		err = d.order(codeSetMatch, optionalTimeout, layouts[1]...)
	}
	return err
}
