package rfly

import (
	"fmt"
	"slices"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

// longestPulse is the most that the reader can time by itself.
const longestPulse = 65535 * time.Millisecond

type run = func(args wire.Object) (wire.Object, error)

func (d *driver) Commands() []readers.Command {
	commands := []readers.Command{
		readers.Standard("info", d.info),
		readers.Standard("get_power", d.getPower),
		readers.Standard("get_region", d.plain(getRegion)),
		readers.Standard("get_inputs", d.getInputs),
		readers.Standard("get_temperature", d.plain(getTemperature)),
		readers.Standard("start", d.start),
		readers.Standard("stop", d.stop),
		readers.Standard("set_power", d.setPower),
		readers.Standard("set_output", d.setOutput),
		readers.Standard("beep", d.beep),
		readers.Standard("read_tag", d.accessing(readTag)),
		readers.Standard("write_tag", d.accessing(writeTag)),
		readers.Standard("set_region", d.setRegion),
		readers.Standard("lock_tag", d.lockTag),
		readers.Standard("kill_tag", d.accessing(killTag)),
		readers.Standard("raw", d.raw),
	}
	for _, m := range messages {
		commands = append(commands, readers.Command{Message: m, Run: d.native(m)})
	}
	return commands
}

func (d *driver) native(m *wire.Message) run {
	switch m {
	case startInventory, startInventoryRead, startInventoryWrite:
		return func(args wire.Object) (wire.Object, error) { return nil, d.startScan(scan{m, args}) }
	case stopInventory:
		return d.stop
	case setCarrier:
		return d.setCarrier
	case setAntennas:
		return d.setAntennas
	case setPower:
		return d.setPowerTable
	case setRegion:
		return d.setRegion
	case setGen2:
		return d.setGen2
	case setAction:
		return d.setAction
	case setBaud:
		return d.setBaud
	case restoreDefaults:
		return d.restoreDefaults
	}
	if !isInventory(m.Code) {
		return d.plain(m)
	}
	return func(args wire.Object) (wire.Object, error) {
		tags, err := d.list(m, args...)
		if err != nil {
			return nil, err
		}
		return wire.Object{wire.M("tags", tags)}, nil
	}
}

func (d *driver) plain(m *wire.Message) run {
	return func(args wire.Object) (wire.Object, error) { return d.ask(m, args...) }
}

func (d *driver) info(wire.Object) (wire.Object, error) {
	if err := d.halt(); err != nil {
		return nil, err
	}
	delete(d.silences, getSerial)
	delete(d.silences, getInfo)
	device, err := identify(d.try)
	if err == nil && device == (event.Device{}) && !d.idle {
		err = readers.ErrTimeout
	}
	if err != nil {
		return nil, err
	}
	return d.s.InfoResult(device), nil
}

func (d *driver) getPower(wire.Object) (wire.Object, error) {
	table, err := d.ask(getPower)
	if err != nil {
		return nil, err
	}
	var rows []wire.Object
	for _, row := range table.Get("antennas").List() {
		rows = append(rows, wire.Object{wire.M("antenna", row.Object().Get("antenna")), wire.M("dbm", row.Object().Get("read_dbm"))})
	}
	return wire.Object{wire.M("antennas", rows)}, nil
}

func (d *driver) getInputs(wire.Object) (wire.Object, error) {
	pins, err := d.ask(getGPIO)
	if err != nil {
		return nil, err
	}
	var inputs []wire.Object
	for _, port := range pins.Get("inputs").Ints() {
		inputs = append(inputs, wire.Object{wire.M("port", port), wire.M("high", slices.Contains(pins.Get("high").Ints(), port))})
	}
	return wire.Object{wire.M("inputs", inputs)}, nil
}

func (d *driver) start(wire.Object) (wire.Object, error) {
	d.stopped, d.custom, d.nextTry = false, nil, time.Time{}
	if err := d.resume(); err != nil || d.scanning {
		return nil, err
	}
	return nil, d.begin(d.usualScan()) // for the reader's reason
}

func (d *driver) stop(wire.Object) (wire.Object, error) {
	d.idle = false // a trigger may have started an inventory
	err := d.halt()
	if err == nil {
		d.s.Recover("start")
		d.s.Reading(false)
	}
	d.stopped = true
	return nil, err
}

// startScan remembers an endless inventory, unless it writes: that must never start again unasked.
func (d *driver) startScan(s scan) error {
	err := d.begin(s)
	if err == nil && d.scanEnd.IsZero() && s.message != startInventoryWrite {
		d.stopped, d.custom = false, &s
	}
	return err
}

func (d *driver) setCarrier(args wire.Object) (wire.Object, error) {
	if args.Get("on").Bool() {
		d.s.Reading(false)
	}
	_, err := d.ask(setCarrier, args...)
	switch {
	case !args.Get("on").Bool():
	case !d.idle:
		d.carrier = maybeOn
	case err == nil && args.Get("duration").Duration() == 0:
		d.carrier, d.idle = on, false
	}
	return nil, err
}

func (d *driver) setOutput(args wire.Object) (wire.Object, error) {
	port, duration := wire.M("port", args.Get("port")), args.Get("duration").Duration()
	level, back := wire.M("level", "low"), wire.M("level", "high")
	if args.Get("on").Bool() {
		level, back = back, level
	}
	request := wire.Object{port, level}
	var later func() error
	switch {
	case duration == 0:
	case args.Get("on").Bool() && duration <= longestPulse:
		request = append(request, wire.M("duration", duration))
	default:
		later = func() error {
			d.s.Wake()
			_, err := d.ask(setOutput, port, back)
			return err
		}
	}
	_, err := d.ask(setOutput, request...)
	if err == nil || !d.idle { // with no answer it may have switched all the same
		d.s.Later(fmt.Sprint("output ", port.Value), duration, later)
	}
	return nil, err
}

func (d *driver) beep(args wire.Object) (wire.Object, error) {
	return d.ask(setBuzzer, args.With(wire.M("on", true))...)
}

func (d *driver) raw(args wire.Object) (wire.Object, error) {
	if err := d.halt(); err != nil {
		return nil, err
	}
	result, err := d.s.RunRaw(args)
	d.idle, d.actionsRead = false, false
	if frame := args.Get("hex").Bytes(); len(frame) > 3 && int(frame[3]) == setCarrier.Code {
		d.carrier = maybeOn
	}
	if d.halt() == nil {
		d.configure()
	}
	return result, err
}
