package a0

import (
	"errors"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

const (
	// longestInventory bounds a native r2000 inventory, which may be silent until its end.
	longestInventory = 20 * time.Second
	restartTime      = 300 * time.Millisecond
	restartProbes    = 5
	factoryBaud      = 115200
)

// run runs a native command on an idle reader. The next step resumes reading.
func (d *driver) run(m *message, args wire.Object) (wire.Object, error) {
	request, err := m.Encode(args)
	switch {
	case err != nil:
		return nil, err
	case m.Code == codeSetBaud && d.s.Shared():
		return nil, event.Errorf(event.BadRequest, "the readers on a shared line need one baud rate; change it with this one on a line of its own")
	case m.Code == codeStop && m.dialects == endless:
		return d.stop(nil)
	}
	if err := d.halt(); err != nil {
		return nil, err
	}
	if m.Code == codeSetCarrier {
		return nil, d.setCarrier(args)
	}
	if m.shape == byTags || m.shape == byInventory || m.shape == byRestart {
		d.endCarrier()
	}
	switch m.shape {
	case byRestart:
		return nil, d.restart(byte(m.Code))
	case byInventory:
		return d.runInventory(m, request, args.Get("duration").Duration())
	case byTags, byRecords:
		var records []wire.Object
		if args.Has("epc") {
			records, err = d.access(m, request, args.Get("epc").Bytes())
		} else {
			records, err = d.collect(m, request)
		}
		if err != nil {
			return nil, err
		}
		return wire.Object{wire.M(m.list, records)}, nil
	}
	reply, err := d.ask(byte(m.Code), replyTimeout, request...)
	if err != nil {
		d.dirty = d.dirty || m.shape == byStatus // it may have run
		return nil, err
	}
	result, err := m.decode(reply)
	if err != nil || m.shape == byValue {
		return result, err
	}
	return nil, d.follow(byte(m.Code), request, args)
}

// follow keeps the driver in step with a setting that a command has changed.
func (d *driver) follow(code byte, request []byte, args wire.Object) error {
	switch code {
	case codeSetPower, codeTempPower, codePower4, codePower8:
		if err := d.powerSetting(request).Confirm(); err != nil {
			return err
		}
		d.power = request
		d.s.Recover("power")
	case codeSetRegion:
		if err := d.regionSetting(request).Confirm(); err != nil {
			return err
		}
		d.region, d.tags.custom = request, request[0] == customRegion
		d.s.Recover("region")
	case codeSetGen2:
		if err := d.gen2Setting(request).Confirm(); err != nil {
			return err
		}
		d.gen2 = gen2{event.Some(request[0]), event.Some(request[1])}
		d.s.Recover(gen2Name)
	case codeSetAntenna:
		d.selected = 0
	case codeSetGroup:
		d.selected, d.tags.group = 0, int(request[0])
	case codeSetAddress:
		if d.wantAddress.Set {
			d.wantAddress = event.Some(int(request[0]))
		}
		d.aim(request[0])
	case codeSetProfile:
		d.awaitRestart()
	case codeSetBaud:
		d.followBaud(args.Get("baud").Int())
	}
	return nil
}

func (d *driver) followBaud(baud int) {
	if link := d.s.Link(); link.Scheme == readers.Serial && link.Baud != baud {
		link.Baud = baud
		d.s.Reconnect(link)
	} else {
		d.awaitRestart()
	}
}

// restart sends a reset, which shipped readers answer only if they refuse it.
func (d *driver) restart(code byte) error {
	if err := d.resync(); err != nil {
		return err
	}
	if err, refused := errors.AsType[*event.Error](d.order(code, restartTime)); refused {
		return err
	}
	if code == codeFactoryReset {
		d.wantAddress = event.Optional[int]{}
		d.aim(ucchipBroadcast)
		d.followBaud(factoryBaud)
		return nil
	}
	if !d.awaitRestart() && d.s.Err() == nil {
		return event.Errorf(event.Timeout, "the reader has not answered since it was told to restart")
	}
	return nil
}

// awaitRestart polls until the reader is back, and has its settings checked.
func (d *driver) awaitRestart() bool {
	d.dirty, d.unsure, d.tags.group = true, true, 0
	_ = d.s.Pause(restartTime)
	return d.probe(restartProbes)
}

// runInventory runs a native inventory. Those of the endless dialects are stopped after the duration.
func (d *driver) runInventory(m *message, request []byte, duration time.Duration) (wire.Object, error) {
	if err := d.resync(); err != nil {
		return nil, err
	}
	d.selected = 0 // a run over several antennas leaves any of them selected
	frame := build(d.address, byte(m.Code), request)
	if d.dialect == r2000 {
		closing, err := d.round(frame, longestInventory, longestInventory, true)
		if err != nil {
			return nil, err
		}
		return m.decode(closing)
	}
	before := d.reads
	if err := closingError(d.round(frame, duration, duration, false)); err != nil && !errors.Is(err, readers.ErrTimeout) {
		return nil, err
	}
	if err := d.halt(); err != nil {
		return nil, err
	}
	if m.Code == codeBuffered {
		return d.call("a0.get_inventory_buffer_tag_count")
	}
	return wire.Object{wire.M("reads", d.reads-before)}, d.resync()
}

// call runs a native command by name.
func (d *driver) call(name string, args ...wire.Member) (wire.Object, error) {
	m := lookup(d.dialect, name)
	if m == nil {
		return nil, event.Errorf(event.Unsupported, "the reader's dialect is not known yet (%s), and not all of these can do it; set DIALECT", d.dialect)
	}
	return d.run(m, args)
}
