package llrp

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/rfid-edge/rfid-edge/event"
)

// capabilities is what a reader says that it can do.
type capabilities struct {
	maker, model              uint32
	firmware                  string
	antennas, inputs, outputs int
	noClock                   bool // it counts its uptime, and knows no UTC
	canHold, canWarn          bool
	standard                  int
	powers                    []powerLevel // from the weakest
	hopTables                 []hopTable
	fixed                     []byte // the frequencies of a reader that does not hop
}

type powerLevel struct{ index, centiDBm int }

func (p powerLevel) dBm() float64 { return float64(p.centiDBm) / 100 }

type hopTable struct {
	id          int
	frequencies []byte
}

// decodeCapabilities keeps slices of data.
func decodeCapabilities(data []byte) (c capabilities) {
	if general := find(data, parGeneral, 14); general != nil {
		c.antennas, c.noClock = min(word(general), maxAntennas), general[2]&0x40 == 0
		c.maker, c.model = be.Uint32(general[4:]), be.Uint32(general[8:])
		firmware, rest := counted(general[12:], 8)
		c.firmware = fmt.Sprintf("%.64s", textOf(firmware))
		if pins := find(rest, parGPIO, 4); pins != nil {
			c.inputs, c.outputs = min(word(pins), 255), word(pins[2:])
		}
	}
	if llrp := find(data, parLLRPCapabilities, 1); llrp != nil {
		c.canWarn, c.canHold = llrp[0]&0x40 != 0, llrp[0]&0x08 != 0
	}
	if regulatory := find(data, parRegulatory, 4); regulatory != nil {
		c.standard = word(regulatory[2:])
		c.decodeBand(find(regulatory[4:], parBand, 0))
	}
	return c
}

func (c *capabilities) decodeBand(band []byte) {
	for level := range each(band, parPowerLevel, 4) {
		c.powers = append(c.powers, powerLevel{word(level), int(int16(word(level[2:])))})
	}
	slices.SortStableFunc(c.powers, func(a, b powerLevel) int { return a.centiDBm - b.centiDBm })
	info := find(band, parFrequencies, 1)
	if info == nil {
		return
	}
	if !isSet(info[0]) {
		c.fixed, _ = counted(find(info[1:], parFixedFrequencies, 0), 32)
		return
	}
	for table := range each(info[1:], parHopTable, 4) {
		frequencies, _ := counted(table[2:], 32)
		c.hopTables = append(c.hopTables, hopTable{int(table[0]), frequencies})
	}
}

// hopTable returns the table with this id, or else the first, as not every reader has a table 1.
func (c *capabilities) hopTable(id int) hopTable {
	if len(c.hopTables) == 0 {
		return hopTable{id, c.fixed}
	}
	return c.hopTables[max(slices.IndexFunc(c.hopTables, func(t hopTable) bool { return t.id == id }), 0)]
}

// kHz returns a channel's frequency, or 0. One reader's table is in another unit.
func (t hopTable) kHz(channel int) int {
	if channel < 1 || 4*channel > len(t.frequencies) {
		return 0
	}
	if f := be.Uint32(t.frequencies[4*(channel-1):]); f >= 800_000 && f <= 1_000_000 {
		return int(f)
	}
	return 0
}

// levelFor returns the strongest level that is not above a power.
func (c *capabilities) levelFor(dBm float64) (level powerLevel, err error) {
	if len(c.powers) == 0 {
		return level, event.Errorf(event.Unsupported, "the reader has no table of powers")
	}
	want, weakest, strongest := int(math.Round(100*dBm)), c.powers[0], c.powers[len(c.powers)-1]
	if want < weakest.centiDBm || want > strongest.centiDBm {
		return level, event.Errorf(event.BadRequest, "dbm: this reader has %v to %v dBm", weakest.dBm(), strongest.dBm())
	}
	for _, p := range c.powers {
		if p.centiDBm <= want {
			level = p
		}
	}
	return level, nil
}

func (c *capabilities) levelAt(index int) (powerLevel, bool) {
	i := slices.IndexFunc(c.powers, func(p powerLevel) bool { return p.index == index })
	if i < 0 {
		return powerLevel{}, false
	}
	return c.powers[i], true
}

var (
	// makers are IANA enterprise numbers.
	makers = map[uint32]string{vendorImpinj: "Impinj", 161: "Zebra", 10642: "Zebra", 24831: "Zebra", 17996: "Alien", 26554: "ThingMagic"}

	impinjModels = map[uint32]string{
		2001001: "R220", 2001002: "R420", 2001003: "xPortal", 2001007: "xArray", 2001008: "xSpan", 2001009: "R120", 2001052: "R700",
	}

	regions = map[int]string{
		0: "unspecified", 1: "fcc", 2: "etsi", 3: "etsi_300_220", 4: "australia_1w", 5: "australia_4w", 6: "japan", 7: "hong_kong", 8: "taiwan", 9: "korea",
	}
)

func (c *capabilities) modelName() string {
	model := fmt.Sprint(c.model)
	if c.maker == vendorImpinj {
		model = cmp.Or(impinjModels[c.model], model)
	}
	return cmp.Or(makers[c.maker], fmt.Sprintf("maker %d, model", c.maker)) + " " + model
}

func (c *capabilities) region() string {
	return cmp.Or(regions[c.standard], fmt.Sprint("standard_", c.standard))
}
