package a0

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/spelling"
	"github.com/rfid-edge/rfid-edge/readers"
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
	d.checkCarrier()
	d.checkSettings()
	d.completeRadio() // before it streams
	// A match that was left behind hides every other tag.
	if match := d.peek(codeGetMatch); len(match) == 0 && !d.lacks(codeSetMatch) || len(match) > 1 && match[0] == 0 {
		if err := d.clearMatch(); err != nil && d.broken() == nil {
			d.ignored[codeSetMatch] = min(d.ignored[codeSetMatch]+1, maxMisses)
			d.s.Log().Warn("could not clear the reader's EPC match", "error", err)
		}
	}
}

// checkSettings puts right what a restart may have undone.
func (d *driver) checkSettings() {
	d.readAntenna()
	if d.dialect&draft != 0 {
		d.noteProfile(d.peek(codeGetProfile))
	}
	if d.region != nil {
		d.s.Keep(d.regionSetting(d.region))
	} else if d.dialect&r2000 != 0 {
		d.readRegion()
	}
	if d.power != nil && d.setTempPower(d.power) {
		d.s.Recover("power")
	} else if d.power != nil {
		d.s.Keep(d.powerSetting(d.power))
	}
	d.checkGen2()
	if d.config.ReadTID && d.dialect.known() && d.dialect != ucchip {
		if err := d.enableTID(); err == nil {
			d.s.Recover("tid")
		} else if d.resync() == nil {
			d.s.Fault("tid", "reads come without a TID: "+err.Error())
		}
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
	err := d.s.Apply(readers.Setting{
		Name: "FastTID", Want: event.Hex{fastTIDOn}.String(),
		Read: func() (string, bool, error) {
			have := d.peek(codeGetFastTID)
			if len(have) != 1 || have[0] != 0 && have[0] != fastTIDOn {
				return "", false, d.broken() // a status, from a model that lacks the query
			}
			return event.Hex(have).String(), have[0] == fastTIDOn, nil
		},
		Write: func() error { return d.order(codeSetFastTID, optionalTimeout, fastTIDOn) },
	})
	if err != nil {
		return fmt.Errorf("FastTID could not be switched on: %w", err)
	}
	return nil
}

// readRegion returns nil if the reader does not tell.
func (d *driver) readRegion() []byte {
	reply := d.peek(codeGetRegion)
	if len(reply) < 3 {
		return nil
	}
	d.tags.custom, d.told.region = reply[0] == customRegion, reply[0]
	return reply
}

// regionSetting leaves a reader alone that uses a part of the wanted region's
// band, as the law of many countries has it do.
func (d *driver) regionSetting(want []byte) readers.Setting {
	whole := slices.ContainsFunc(bands, func(band []byte) bool { return bytes.Equal(band, want) })
	return readers.Setting{
		Name: "region", Want: regionWords(want), Flash: d.dialect != ucchip,
		Read: func() (string, bool, error) {
			have := d.readRegion()
			holds := bytes.Equal(have, want) || whole && len(have) == 3 && have[0] == want[0] && have[1] >= want[1] && have[2] <= want[2]
			return regionWords(have), holds, d.broken()
		},
		Write: func() error { return d.order(codeSetRegion, replyTimeout, want...) },
	}
}

func regionWords(region []byte) string {
	switch {
	case region == nil:
		return ""
	case len(region) == 3 && region[0] >= 1 && int(region[0]) <= len(regionNames):
		return fmt.Sprintf("%s (channels %d to %d)", regionNames[region[0]-1], region[1], region[2])
	}
	return fmt.Sprintf("the spectrum %X", region)
}

// validPower tells a reply of powers from a status, as far as that can be done: 0x11 is both.
func validPower(reply []byte) bool { return len(reply) > 0 && slices.Max(reply) <= maxPower }

// powerQuery returns the query that covers this many antennas.
func (d *driver) powerQuery(antennas int) byte {
	if d.dialect == r2000 && antennas > 4 && !d.lacks(codeGetPower8) {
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
	d.told.powers = slices.Clone(reply)
	return slices.Clone(reply)
}

// powerAt returns an antenna's value, for an index from 0.
func powerAt(powers []byte, index int) byte { return powers[index%len(powers)] }

func (d *driver) highestAntenna() int { return slices.Max(d.config.ActiveAntennas()) }

// powerSetting is the lasting power. On ucchip every power stays in RAM.
func (d *driver) powerSetting(want []byte) readers.Setting {
	code := byte(codeSetPower)
	switch {
	case d.dialect == ucchip && len(want) == 4:
		code = codePower4
	case d.dialect == ucchip && len(want) == 8:
		code = codePower8
	}
	return readers.Setting{
		Name: "power", Want: powerWords(want), Flash: d.dialect != ucchip,
		Read: func() (string, bool, error) {
			have := d.readPower(max(len(want), d.highestAntenna()))
			holds := have != nil
			for i := range max(len(have), len(want)) {
				holds = holds && powerAt(have, i) == powerAt(want, i)
			}
			return powerWords(have), holds, d.broken()
		},
		Write: func() error { return d.order(code, replyTimeout, want...) },
	}
}

func powerWords(powers []byte) string {
	if powers == nil {
		return ""
	}
	return strings.ReplaceAll(strings.Trim(fmt.Sprintf("%d", powers), "[]"), " ", ", ") + " dBm"
}

// setTempPower reports whether the temporary power, which spares the flash, has done the job.
func (d *driver) setTempPower(want []byte) bool {
	if d.dialect == ucchip || len(want) != 1 || want[0] < lowestTempPower && d.dialect == draft {
		return false
	}
	temp := d.powerSetting(want)
	temp.Flash, temp.Write = false, func() error { return d.order(codeTempPower, optionalTimeout, want...) }
	return d.s.Apply(temp) == nil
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
