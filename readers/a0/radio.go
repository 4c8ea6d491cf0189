package a0

import (
	"slices"

	"github.com/rfid-edge/rfid-edge/event"
)

// told is what the reader last said of its radio.
type told struct {
	region byte   // its code; 0 if unknown
	powers []byte // for all antennas, or for each
}

// completeRadio asks only for what the settings have not had read, as a slow link makes each query dear.
func (d *driver) completeRadio() {
	if d.told.region == 0 {
		d.readRegion()
	}
	if d.told.powers == nil {
		d.readPower(max(len(d.power), d.highestAntenna()))
	}
}

// Survey implements [readers.Surveyor]. A reader that streams is asked nothing.
// The number of ports shows only if their powers differ: the reader gives one value otherwise.
func (d *driver) Survey() event.Radio {
	if !d.dialect.within(endless) || !d.streaming {
		if d.dirty { // a setter reads its value back, but raw bytes and a reset do not
			d.told = told{}
		}
		d.completeRadio()
	}
	radio, powers := event.Radio{PowerDBm: map[int]float64{}, Antennas: d.config.ActiveAntennas()}, d.told.powers
	if code := int(d.told.region); code == customRegion {
		radio.Region = "custom"
	} else if code >= 1 && code <= len(regionNames) {
		radio.Region = regionNames[code-1]
	}
	for number := 1; number <= maxAntennas && powers != nil; number++ {
		if len(powers) > 1 && number <= len(powers) || slices.Contains(radio.Antennas, number) {
			radio.PowerDBm[number] = float64(powerAt(powers, number-1))
		}
	}
	if len(powers) > 1 && d.highestAntenna() <= len(powers) {
		radio.Ports = len(powers)
	}
	return radio
}
