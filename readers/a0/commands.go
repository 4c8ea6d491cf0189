package a0

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

// Commands lists the common commands that the device may have, and the native
// ones that have one layout in all the dialects it may speak.
func (d *driver) Commands() []readers.Command {
	commands := []readers.Command{
		readers.Standard("info", d.info),
		readers.Standard("get_power", d.getPower),
		readers.Standard("get_region", d.getRegion),
		readers.Standard("get_temperature", func(wire.Object) (wire.Object, error) { return d.call("a0.get_reader_temperature") }),
		readers.Standard("start", d.start),
		readers.Standard("stop", d.stop),
		readers.Standard("set_power", d.setPower),
		readers.Standard("reboot", func(wire.Object) (wire.Object, error) { return d.call("a0.reset") }),
		readers.Standard("read_tag", d.readTag),
		readers.Standard("write_tag", d.changeTag("a0.write")),
		readers.Standard("set_region", d.setRegion),
		readers.Standard("lock_tag", d.changeTag("a0.lock")),
		readers.Standard("kill_tag", d.changeTag("a0.kill")),
		readers.Standard("raw", d.raw),
	}
	if d.dialect&r2000 != 0 {
		commands = append(commands, readers.Standard("get_inputs", d.getInputs), readers.Standard("set_output", d.setOutput))
	}
	for _, m := range messages {
		if d.dialect.within(m.dialects) {
			commands = append(commands, readers.Command{Message: &m.Message, Run: func(args wire.Object) (wire.Object, error) { return d.run(m, args) }})
		}
	}
	return commands
}

func (d *driver) info(wire.Object) (wire.Object, error) {
	// A reader that is heard to read needs no asking, and is spared the pause.
	if d.current == nil || d.heard == d.seen {
		if _, err := d.call("a0.get_firmware_version"); err != nil {
			return nil, err
		}
	}
	return d.s.InfoResult(d.device()), nil
}

func (d *driver) start(wire.Object) (wire.Object, error) {
	d.stopped, d.dirty = false, d.dirty || d.stopped
	d.endCarrier()
	d.tellReading()
	return nil, nil
}

func (d *driver) stop(wire.Object) (wire.Object, error) {
	d.stopped = true
	d.endCarrier()
	d.tellReading()
	return nil, d.halt()
}

// raw may change anything, or start an inventory.
func (d *driver) raw(args wire.Object) (wire.Object, error) {
	if err := errors.Join(d.halt(), d.resync()); err != nil && d.broken() != nil {
		return nil, d.broken()
	}
	d.dirty, d.unsure, d.streaming = true, true, true
	return d.s.RunRaw(args)
}

// currentPower returns one value for all antennas, or one for each.
func (d *driver) currentPower(antennas int) ([]byte, error) {
	if err := d.halt(); err != nil {
		return nil, err
	}
	if d.powerQuery(antennas) == codeGetPower8 {
		if reply := d.peek(codeGetPower8); validPower(reply) {
			return slices.Clone(reply), nil
		}
	}
	reply, err := d.ask(codeGetPower, replyTimeout)
	switch {
	case err != nil:
		return nil, err
	case !validPower(reply):
		return nil, statusError(reply)
	}
	return slices.Clone(reply), nil
}

func (d *driver) getPower(wire.Object) (wire.Object, error) {
	powers, err := d.currentPower(max(len(d.power), d.highestAntenna()))
	if err != nil {
		return nil, err
	}
	var antennas []wire.Object
	for number := 1; number <= maxAntennas; number++ {
		if len(powers) > 1 && number <= len(powers) || d.find(number) != nil && (len(powers) == 1 || len(powers) == antennasPerGroup) {
			antennas = append(antennas, wire.Object{wire.M("antenna", number), wire.M("dbm", int(powerAt(powers, number-1)))})
		}
	}
	return wire.Object{wire.M("antennas", antennas)}, nil
}

func (d *driver) setPower(args wire.Object) (wire.Object, error) {
	dbm, number := args.Get("dbm").Float(), args.Get("antenna").Int()
	// Where the antenna is the only one in use, a power for all does the job.
	alone := len(d.antennas) == 1 && d.antennas[0].number == number
	separable := d.dialect&draft == 0 && number <= antennasPerGroup
	switch {
	case dbm > maxPower || dbm != math.Trunc(dbm):
		return nil, event.Errorf(event.BadRequest, "dbm: must be a whole number from 0 to %d", maxPower)
	case number > maxAntennas:
		return nil, event.Errorf(event.BadRequest, "antenna: must be from 1 to %d", maxAntennas)
	case number > 0 && !alone && !separable:
		return nil, event.Errorf(event.Unsupported, "this reader cannot set the power of antenna %d alone; leave out antenna", number)
	}
	if err := d.halt(); err != nil {
		return nil, err
	}
	if number > 0 && separable {
		if err := d.setOnePower(number, byte(dbm)); err == nil || !alone {
			return nil, err
		}
	}
	return nil, d.keepPower([]byte{byte(dbm)})
}

// setOnePower sends every antenna's value. A reader whose antennas have one
// power does not say how many it has, so a refusal of four is tried with eight.
func (d *driver) setOnePower(number int, dbm byte) error {
	needed := max(number, len(d.power), d.highestAntenna())
	have, err := d.currentPower(needed)
	if err != nil {
		return err
	}
	for _, ports := range []int{4, antennasPerGroup} {
		if ports < min(max(needed, len(have)), antennasPerGroup) {
			continue
		}
		want := make([]byte, ports)
		for i := range want {
			want[i] = powerAt(have, i)
		}
		want[number-1] = dbm
		if err = d.keepPower(want); !refusedWith(err, statusBadParameter) && !refusedWith(err, statusFailed) {
			break
		}
	}
	return err
}

func (d *driver) keepPower(want []byte) error {
	if !d.setTempPower(want) {
		if err := d.s.Apply(d.powerSetting(want)); err != nil {
			return err
		}
	}
	d.power = want
	d.s.Recover("power")
	return nil
}

func (d *driver) getRegion(wire.Object) (wire.Object, error) {
	result, err := d.call("a0.get_frequency_region")
	if err != nil {
		return nil, err
	}
	return wire.Object{wire.M("region", result.Get("region"))}, nil
}

func (d *driver) setRegion(args wire.Object) (wire.Object, error) {
	band, err := findBand(args.Get("region").Text())
	if err != nil {
		return nil, event.Errorf(event.BadRequest, "region: %v", err)
	}
	if err = d.halt(); err == nil {
		err = d.s.Apply(d.regionSetting(band))
	}
	if err != nil {
		return nil, err
	}
	d.region = band
	d.s.Recover("region")
	return nil, nil
}

func (d *driver) getInputs(wire.Object) (wire.Object, error) {
	pins, err := d.call("a0.read_gpio")
	if err != nil {
		return nil, err
	}
	var inputs []wire.Object
	for i, pin := range pins {
		inputs = append(inputs, wire.Object{wire.M("port", i+1), wire.M("high", pin.Value)})
	}
	return wire.Object{wire.M("inputs", inputs)}, nil
}

// setOutput takes the two outputs as 1 and 2, or as the 3 and 4 printed beside them.
func (d *driver) setOutput(args wire.Object) (wire.Object, error) {
	port, on := args.Get("port").Int(), args.Get("on").Bool()
	if port > 4 {
		return nil, event.Errorf(event.BadRequest, "port: must be 1 or 2, which are the pins GPIO3 and GPIO4")
	}
	pin := 3 + (port-1)%2
	write := func(level wire.Value) error {
		_, err := d.call("a0.write_gpio", wire.M("pin", pin), wire.M("high", level))
		return err
	}
	err := write(wire.V(on))
	if _, refused := errors.AsType[*event.Error](err); refused {
		return nil, err
	}
	// With no answer the pin may have switched, so a pulse is still ended.
	key := fmt.Sprint("output ", pin)
	d.pulseEnds[pin-3] = time.Now().Add(args.Get("duration").Duration())
	if args.Has("duration") {
		d.s.Later(key, args.Get("duration").Duration(), func() error { return write(wire.V(!on)) })
	} else {
		d.s.Later(key, 0, nil)
	}
	return nil, err
}

func (d *driver) readTag(args wire.Object) (wire.Object, error) {
	result, err := d.call("a0.read", args...)
	if err != nil {
		return nil, err
	}
	return wire.Object{wire.M("data", result.Get("tags").List()[0].Object().Get("data"))}, nil
}

// changeTag runs a common command through the native one, whose arguments have the same names.
func (d *driver) changeTag(name string) func(wire.Object) (wire.Object, error) {
	return func(args wire.Object) (wire.Object, error) {
		_, err := d.call(name, args...)
		return nil, err
	}
}
