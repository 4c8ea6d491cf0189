package a0

import (
	"bytes"
	"errors"

	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

// setCarrier pauses reading while a ucchip reader's bare carrier is on. The
// carrier jams every reader nearby, so it has an end, which comes early if the agent stops.
func (d *driver) setCarrier(args wire.Object) error {
	if !args.Get("on").Bool() {
		return d.switchCarrierOff()
	}
	err := d.order(codeSetCarrier, replyTimeout, 1)
	if err == nil || errors.Is(err, readers.ErrTimeout) {
		d.carrier = true
		d.tellReading()
		d.s.Later("carrier", args.Get("duration").Duration(), func() error { d.endCarrier(); return nil })
	}
	return err
}

func (d *driver) switchCarrierOff() error {
	err := d.order(codeSetCarrier, replyTimeout, 0)
	if err == nil {
		d.carrier = false
		d.s.Recover("carrier")
	}
	return err
}

// endCarrier lets reading go on, even if the reader does not obey.
func (d *driver) endCarrier() {
	var err error
	for try := 0; d.carrier && try < maxMisses; try++ {
		err = d.switchCarrierOff()
	}
	if d.carrier = false; err != nil && d.broken() == nil {
		d.s.Fault("carrier", "the bare carrier could not be switched off: "+err.Error())
	}
	d.s.Wake()
}

// checkCarrier ends a carrier that an earlier connection left on.
func (d *driver) checkCarrier() {
	if d.dialect == ucchip && !d.carrierChecked {
		d.carrier, d.carrierChecked = bytes.Equal(d.peek(codeGetCarrier), []byte{1}), true
		d.endCarrier()
	}
}
