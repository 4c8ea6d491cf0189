package llrp

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
)

// The ids of our specs: a ROSpec and the AccessSpec that goes with it share one.
// They are unusual ones, as the self-test leaves another client's AccessSpecs in place.
const (
	allSpecs      = 0
	inventorySpec = 0xED01
	commandSpec   = 0xED02
)

// The ids of our operations are unusual too, so that what an earlier client's
// operation read, which may be a password, is not taken for a TID.
const (
	tidOperation     = 0xED01
	commandOperation = 0xED02
)

const (
	gen2     = 1
	tidWords = 6

	stateDisabled = 0
	stateActive   = 2

	startOnRequest = 0
	startAtOnce    = 1

	// reportedFields are the antenna, channel, RSSI, first and last seen, count and AccessSpec.
	reportedFields = 0x1FC0
	reportedPC     = 0x40

	noTIDReason = "the reader cannot read TIDs in an inventory"
)

// roSpec is what to read, and for how long.
type roSpec struct {
	id       uint32
	antennas []int
	duration time.Duration // zero starts it when it is enabled, and never ends it
	radio    []byte        // replaces part of the antennas' configuration
	extended bool
	fastID   bool
}

func (r roSpec) encode() []byte {
	const afterNTags, stopAfterDuration = 2, 1
	start, stop := startAtOnce, 0
	if r.duration > 0 {
		start, stop = startOnRequest, stopAfterDuration
	}
	antennas := u16(len(r.antennas))
	for _, antenna := range r.antennas {
		antennas = append(antennas, u16(antenna)...)
	}
	var extension []byte
	if r.extended {
		if r.fastID {
			extension = impinj(impinjEnableTID, u16(1))
		}
		extension = impinj(impinjContentSelector, extension, impinj(impinjEnablePhase, u16(1)), impinj(impinjEnableRSSI, u16(1)))
	}
	return tlv(parROSpec, u32(r.id), u8(0), u8(stateDisabled),
		tlv(parBoundary, tlv(parStartTrigger, u8(start)), tlv(parStopTrigger, u8(stop), u32(uint32(r.duration.Milliseconds())))),
		tlv(parAISpec, antennas, tlv(parAIStopTrigger, u8(0), u32(0)), tlv(parInventorySpec, u16(1), u8(gen2), r.radio)),
		tlv(parReportSpec, u8(afterNTags), u16(1), tlv(parContentSelector, u16(reportedFields), tlv(parMemorySelector, u8(reportedPC))), extension),
	)
}

func isActive(specs []byte, id uint32) bool {
	for spec := range each(specs, parROSpec, 6) {
		if be.Uint32(spec) == id && spec[5] == stateActive {
			return true
		}
	}
	return false
}

// clear leaves the reader with no spec, whoever added it.
func (d *driver) clear() error {
	if err := d.fetch(); err != nil {
		return err
	}
	if !d.cleared {
		// An earlier client's AccessSpec would write to any tag that our inventory finds.
		if err := d.deleteAll(msgDeleteAccessSpec, msgGetAccessSpecs, parAccessSpec); err != nil {
			return err
		}
		d.cleared, d.idle, d.accessSpec = true, false, 0
	}
	return d.halt()
}

// deleteAll looks at what is left if id 0 fails, as a reader may refuse that, or refuse it for having no specs.
func (d *driver) deleteAll(remove, list, kind int) error {
	if err := d.do(remove, u32(allSpecs)); err == nil || d.s.Err() != nil {
		return err
	}
	specs, err := d.ask(list)
	if e, ok := errors.AsType[*event.Error](err); ok && e.DeviceCode.Value == statusUnsupportedMessage {
		return nil
	}
	for spec := range each(specs, kind, 4) {
		if err := d.do(remove, spec[:4]); err != nil {
			return err
		}
	}
	return err
}

// halt deletes our specs. Unlike a stop, that works in any state, and most readers have room for only one ROSpec.
func (d *driver) halt() error {
	d.scanning = false
	if d.accessSpec != 0 {
		// One that has run its count is gone already, and the reader says so.
		if err := unlessRefused(d.do(msgDeleteAccessSpec, u32(d.accessSpec))); err != nil {
			return err
		}
		d.accessSpec = 0
	}
	if !d.idle {
		if err := d.deleteAll(msgDeleteROSpec, msgGetROSpecs, parROSpec); err != nil {
			return err
		}
	}
	d.idle, d.muted = true, false
	return nil
}

// usableAntennas leaves out those that the reader lacks, for which it would refuse the whole ROSpec.
func (d *driver) usableAntennas() []int {
	return slices.DeleteFunc(slices.Clone(d.antennas), func(n int) bool { return d.caps.antennas > 0 && n > d.caps.antennas })
}

func (d *driver) addROSpec(spec roSpec) error {
	if spec.antennas = d.usableAntennas(); len(spec.antennas) == 0 {
		return event.Errorf(event.DeviceError, "it has none of the antennas %v", d.antennas)
	}
	d.idle, spec.extended = false, d.extended
	err := d.do(msgAddROSpec, spec.encode())
	if refused(err) && spec.extended {
		spec.extended = false // not every model has each extension
		err = d.do(msgAddROSpec, spec.encode())
	}
	return err
}

// begin starts the inventory on an idle reader.
func (d *driver) begin() error {
	if err := d.addROSpec(roSpec{id: inventorySpec, fastID: d.readTID}); err != nil {
		return err
	}
	// FastID works only with Impinj's own chips, so the others are read in any case.
	if d.readTID && !d.noTID {
		const tidBank = 2
		everyTag := tlv(parTargetTag, u8(epcBank<<6|mustMatch), u16(0), u16(0), u16(0))
		err := d.addAccessSpec(inventorySpec, everyTag, tlv(parRead, u16(tidOperation), u32(0), top2(tidBank), u16(0), u16(tidWords)))
		if d.noTID = refused(err); d.noTID {
			d.s.Log().Warn(noTIDReason+"; reading without them", "error", err)
		} else if err != nil {
			return err
		}
	}
	if err := d.do(msgEnableROSpec, u32(inventorySpec)); err != nil {
		return fmt.Errorf("enabling the ROSpec: %w", err)
	}
	d.scanning, d.nextTry = true, time.Time{}
	return nil
}
