package nrp

import (
	"bytes"
	"slices"
	"strings"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

const (
	// Where the PC and the EPC start in their bank, in bits.
	pcBit  = 16
	epcBit = 32
	// maxMask is the whole bytes that a selection's 8-bit length can count.
	maxMask = 31
	// serialTID is the size of a TID that holds a serial number.
	serialTID = 12
	// searchRounds gives a tag that is at the edge of the field, or asleep in its session, another chance.
	searchRounds = 3
	maxListed    = 1000
)

func selecting(bank string, bit int, mask []byte) wire.Member {
	return wire.M("select", wire.Object{wire.M("bank", bank), wire.M("bit_offset", bit), wire.M("mask", mask)})
}

// readOnce runs a read that ends by itself. Its tags also become events.
func (d *driver) readOnce(read request, each func(*tagRead)) error {
	if err := d.catchUp(read.Code); err != nil {
		return err
	}
	d.collect = each
	defer func() { d.collect = nil }()
	return d.round(read)
}

// find reads the tag whose whole EPC this is, and passes over longer ones that
// start the same. It returns nil if the tag does not answer.
func (d *driver) find(epc []byte, options ...wire.Member) (found *tagRead, err error) {
	read := continuously(d.config, readEPC, append(options, selecting("epc", epcBit, epc[:min(len(epc), maxMask)])))
	for round := 0; round < searchRounds && err == nil && (found == nil || found.result != 0); round++ {
		err = d.readOnce(*read, func(r *tagRead) {
			if r.Standard == "" && bytes.Equal(r.EPC, epc) && (found == nil || found.result != 0) {
				found = &tagRead{result: r.result, reserved: slices.Clone(r.reserved), epcBank: slices.Clone(r.epcBank)}
				found.PC, found.TID, found.User = slices.Clone(r.PC), slices.Clone(r.TID), slices.Clone(r.User)
				found.Antenna, found.ReadError = r.Antenna, r.ReadError
			}
		})
	}
	return found, err
}

func errNoTag() error {
	return event.Errorf(event.DeviceError, "no tag with this EPC answered")
}

func (d *driver) readTag(args wire.Object) (wire.Object, error) {
	bank, offset, words := args.Get("bank").Text(), args.Get("offset").Int(), args.Get("words").Int()
	part, skip := wire.M(bank, wire.Object{wire.M("offset", offset), wire.M("words", words)}), 0
	switch bank {
	case "epc":
		part.Name = "epc_bank"
	case "tid": // always read from its start
		if offset+words > 255 {
			return nil, event.Errorf(event.BadRequest, "offset: an NRP reader reads only the first 255 words of a TID")
		}
		part, skip = wire.M("tid", wire.Object{wire.M("length", "exactly"), wire.M("words", offset+words)}), 2*offset
	}
	return d.paused(func() (wire.Object, error) {
		tag, err := d.find(args.Get("epc").Bytes(), part, wire.M("password", args.Get("password")))
		switch {
		case err != nil:
			return nil, err
		case tag == nil:
			return nil, errNoTag()
		case tag.result != 0:
			return nil, wire.Refusal(tag.result, map[int]string{tag.result: "the tag's memory could not be read: " + strings.ReplaceAll(tag.ReadError, "_", " ")})
		}
		data := map[string][]byte{"reserved": tag.reserved, "epc": tag.epcBank, "tid": tag.TID, "user": tag.User}[bank]
		if len(data) < skip+2*words {
			return nil, event.Errorf(event.DeviceError, "the reader returned %d of %d bytes", len(data), skip+2*words)
		}
		return wire.Object{wire.M("data", data[skip:][:2*words])}, nil
	})
}

// aim returns the antennas and the selection that reach just the tag with this EPC.
//
// The selection starts at the PC, whose top bits are the EPC's length. Its other
// bits vary between tags, so the tag is read first to learn them.
func (d *driver) aim(epc []byte) (wire.Object, error) {
	fits := 2+len(epc) <= maxMask
	var options []wire.Member
	if !fits {
		options = append(options, wholeTID)
	}
	tag, err := d.find(epc, options...)
	antennas, pc := d.config.ActiveAntennas(), []byte{byte(len(epc) / 2 << 3), 0}
	if tag != nil {
		if pc = tag.PC; slices.Contains(antennas, tag.Antenna) {
			antennas = []int{tag.Antenna}
		}
	}
	switch {
	case d.s.Err() != nil:
		return nil, d.s.Err()
	case fits: // if the tag was not seen, the usual PC can still match no other
		return wire.Object{wire.M("antennas", antennas), selecting("epc", pcBit, slices.Concat(pc, epc))}, nil
	case err != nil:
		return nil, err
	case tag == nil:
		return nil, errNoTag()
	case len(tag.TID) < serialTID:
		return nil, event.Errorf(event.DeviceError, "the EPC is too long to select on, and the tag's TID has no serial number to use instead")
	}
	return wire.Object{wire.M("antennas", antennas), selecting("tid", 0, tag.TID[:serialTID])}, nil
}

// onTag runs a native tag command on the tag that a common command names.
func (d *driver) onTag(m *wire.Message, args wire.Object) (wire.Object, error) {
	return d.paused(func() (wire.Object, error) {
		target, err := d.aim(args.Get("epc").Bytes())
		if err == nil {
			_, err = d.call(m, args.Without("epc").With(target...))
		}
		return nil, err
	})
}

func (d *driver) writeTag(args wire.Object) (wire.Object, error) { return d.onTag(writeEPC, args) }
func (d *driver) lockTag(args wire.Object) (wire.Object, error)  { return d.onTag(lockEPC, args) }
func (d *driver) killTag(args wire.Object) (wire.Object, error)  { return d.onTag(killEPC, args) }

// nativeRead lists the tags of a read that ends by itself. One that does not replaces the inventory.
func (d *driver) nativeRead(m *wire.Message) runner {
	return func(args wire.Object) (wire.Object, error) {
		if args.Get("continuous").Bool() && !args.Has("timeout") {
			return nil, d.adopt(request{m, args})
		}
		return d.paused(func() (wire.Object, error) {
			var tags []wire.Object
			err := d.readOnce(request{m, args}, func(r *tagRead) {
				if len(tags) < maxListed {
					tags = append(tags, listed(r, args))
				}
			})
			return wire.Object{wire.M("tags", tags)}, err
		})
	}
}

func (d *driver) adopt(read request) error {
	if d.config.Trigger != 0 {
		return event.Errorf(event.BadRequest, "continuous: this reader reads on its trigger; give a timeout")
	}
	var err error
	if d.inRounds() {
		err = d.round(read)
	} else {
		err = d.begin(read)
		d.radio.running = err == nil
	}
	if err == nil {
		d.wanted.read, d.wanted.stopped = &read, false
		d.readWorks()
		d.s.Reading(true)
	}
	return err
}

func listed(r *tagRead, asked wire.Object) wire.Object {
	tag := wire.Object{wire.M("epc", []byte(r.EPC)), wire.M("antenna", r.Antenna)}
	for _, m := range []wire.Member{
		wire.M("standard", r.Standard), wire.M("pc", []byte(r.PC)), wire.M("tid", []byte(r.TID)), wire.M("user", []byte(r.User)),
		wire.M("epc_bank", r.epcBank), wire.M("read_error", r.ReadError),
	} {
		if m.Value.Text() != "" {
			tag = append(tag, m)
		}
	}
	// Some sensor reads return this bank too, but only an admin may see it.
	if len(r.reserved) > 0 && readsSecrets(asked) {
		tag = append(tag, wire.M("reserved", r.reserved))
	}
	if r.RSSIRaw.Set {
		tag = append(tag, wire.M("rssi_raw", r.RSSIRaw.Value))
	}
	if r.RSSIdBm.Set {
		tag = append(tag, wire.M("rssi_dbm", r.RSSIdBm.Value))
	}
	if r.TemperatureC.Set {
		tag = append(tag, wire.M("temperature_c", r.TemperatureC.Value))
	}
	if r.SensorRaw.Set {
		tag = append(tag, wire.M("sensor_raw", r.SensorRaw.Value))
	}
	return tag
}
