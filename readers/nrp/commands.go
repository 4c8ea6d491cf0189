package nrp

import (
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

// runner runs a command with parsed arguments.
type runner = func(args wire.Object) (wire.Object, error)

// Commands implements [readers.Driver].
func (d *driver) Commands() []readers.Command {
	return append([]readers.Command{
		readers.Standard("info", d.info),
		readers.Standard("get_power", d.getPower),
		readers.Standard("get_region", d.plain(getBand)),
		readers.Standard("get_inputs", d.getInputs),
		readers.Standard("get_time", d.plain(getTime)),
		readers.Standard("get_temperature", d.getTemperature),
		readers.Standard("start", d.start),
		readers.Standard("stop", d.stop),
		readers.Standard("set_power", d.setPower),
		readers.Standard("set_output", d.setOutput),
		readers.Standard("beep", d.beep),
		readers.Standard("set_time", d.setTime),
		readers.Standard("reboot", d.reboot),
		readers.Standard("read_tag", d.readTag),
		readers.Standard("write_tag", d.writeTag),
		readers.Standard("set_region", d.setRegion),
		readers.Standard("lock_tag", d.lockTag),
		readers.Standard("kill_tag", d.killTag),
		readers.Standard("raw", d.raw),
	}, d.nativeCommands()...)
}

func (d *driver) info(wire.Object) (wire.Object, error) {
	info, err := d.send(getInfo, nil)
	if err != nil {
		return nil, err
	}
	device := describe(info)
	if device.Firmware == "" {
		baseband, _ := d.optional(getBasebandVersion, nil)
		device.Firmware = baseband.Get("version").Text()
	}
	return d.s.InfoResult(device), nil
}

func (d *driver) getPower(wire.Object) (wire.Object, error) {
	power, err := d.send(getPower, nil)
	if err != nil {
		return nil, err
	}
	return powerList(powerIn(power)), nil
}

func (d *driver) getInputs(wire.Object) (wire.Object, error) {
	result, err := d.send(getInputs, nil)
	slices.SortFunc(result.Get("inputs").List(), func(a, b wire.Value) int {
		return a.Object().Get("port").Int() - b.Object().Get("port").Int()
	})
	return result, err
}

func (d *driver) getTemperature(wire.Object) (wire.Object, error) {
	if d.celsiusAt.IsZero() || time.Since(d.celsiusAt) > 2*refreshAfter {
		return nil, event.Errorf(event.Unsupported, "an NRP reader cannot be asked for its temperature, and this one has not sent it lately")
	}
	return wire.Object{wire.M("temperature_c", d.celsius)}, nil
}

func (d *driver) start(wire.Object) (wire.Object, error) {
	unchanged := d.radio.running && d.wanted.read == nil
	d.wanted.stopped, d.wanted.read = false, nil
	d.radio.startAt, d.radio.backoff = time.Time{}, 0
	switch {
	case unchanged:
		return nil, nil
	case d.config.Trigger != 0:
		return d.paused(func() (wire.Object, error) { return nil, d.arm() })
	}
	return nil, d.startReading()
}

func (d *driver) stop(wire.Object) (wire.Object, error) {
	if err := d.halt(); err != nil {
		return nil, err
	}
	d.wanted.stopped = true
	d.readWorks()
	d.s.Reading(false)
	if d.config.Trigger != 0 {
		return nil, d.arm()
	}
	return nil, nil
}

func (d *driver) setPower(args wire.Object) (wire.Object, error) {
	dbm := args.Get("dbm")
	if dbm.Float() != math.Trunc(dbm.Float()) {
		return nil, event.Errorf(event.BadRequest, "dbm: must be a whole number on an NRP reader")
	}
	current, _ := d.call(getPower, nil) // if this fails, the antennas in use are written
	has, want := powerIn(current), map[int]int{}
	switch {
	case args.Has("antenna"):
		want[args.Get("antenna").Int()] = dbm.Int()
	case len(has) > 0:
		for antenna := range has {
			want[antenna] = dbm.Int()
		}
	default:
		for _, antenna := range d.config.ActiveAntennas() {
			want[antenna] = dbm.Int()
		}
	}
	if err := d.s.Apply(d.powerSetting(powerList(want), d.send)); err != nil {
		return nil, err
	}
	d.keepPower(powerList(want))
	return nil, nil
}

func (d *driver) setRegion(args wire.Object) (wire.Object, error) {
	args, err := setBand.Parse(args)
	if err != nil {
		return nil, err
	}
	if err := d.s.Apply(d.setting("region", getBand, setBand, args, d.send)); err != nil {
		return nil, err
	}
	d.keepRegion(args)
	return nil, nil
}

func (d *driver) setOutput(args wire.Object) (wire.Object, error) {
	port, on := args.Get("port").Int(), args.Get("on").Bool()
	switchTo := func(level wire.Member) error {
		_, err := d.send(setOutputs, wire.Object{wire.M("outputs", []wire.Object{{wire.M("port", port), level}})})
		return err
	}
	err := switchTo(wire.M("high", on))
	if refused(err) {
		return nil, err
	}
	// After a timeout the output may have switched, so a pulse still has to end.
	var end func() error
	if args.Has("duration") {
		end = func() error { return switchTo(wire.M("high", !on)) }
	}
	d.s.Later(fmt.Sprintf("output %d", port), args.Get("duration").Duration(), end)
	return nil, err
}

func (d *driver) beep(args wire.Object) (wire.Object, error) {
	lasting := args.Has("duration")
	sound := wire.Object{wire.M("on", true), wire.M("continuous", lasting)}
	_, err := d.send(soundBuzzer, sound)
	if refused(err) {
		// The reader may have the buzzer for its own beeps. There is no asking, so it is only borrowed on a refusal.
		if _, err = d.send(setBuzzerControl, wire.Object{wire.M("by", "host")}); err == nil {
			d.borrowedBuzzer = true
			_, err = d.send(soundBuzzer, sound)
		}
	}
	if lasting || d.borrowedBuzzer {
		d.s.Later("beep", max(args.Get("duration").Duration(), shortestRestart), d.endBeep)
	}
	return nil, err
}

func (d *driver) endBeep() error {
	_, err := d.send(soundBuzzer, wire.Object{wire.M("on", false)})
	if d.borrowedBuzzer {
		_, err = d.send(setBuzzerControl, wire.Object{wire.M("by", "reader")})
		d.borrowedBuzzer = err != nil
	}
	d.steer() // this runs after the step that would have resumed the inventory
	return err
}

func (d *driver) setTime(args wire.Object) (wire.Object, error) {
	if !args.Has("time") && !event.Plausible(time.Now()) {
		return nil, event.Errorf(event.BadRequest, "time: is required, since the gateway's own clock is not set")
	}
	if _, err := setTime.Parse(args); err != nil && args.Has("time") {
		return nil, err
	}
	if c := &d.cache; c.missed || c.unfinished {
		if _, _ = d.refetch(d.slice()); c.missed || c.unfinished {
			return nil, event.Errorf(event.Busy, "the reader still holds reads that are dated by its present clock")
		}
	}
	return d.paused(func() (wire.Object, error) {
		to := time.Now()
		if args.Has("time") {
			to = args.Get("time").Time()
		}
		_, err := d.call(setTime, wire.Object{wire.M("time", to)})
		if err == nil {
			d.cache.clockSet = true
			d.clockWasSet(to)
		}
		return nil, err
	})
}

func (d *driver) reboot(wire.Object) (wire.Object, error) {
	d.windDown()
	// No reply is promised (4.2.16), so only a rejection counts.
	_, err := d.exchange(reboot.Code, nil, 200*time.Millisecond)
	if refused(err) {
		return nil, err
	}
	d.s.Reconnect(d.s.Link())
	return nil, nil
}

func (d *driver) raw(args wire.Object) (wire.Object, error) {
	_ = d.halt() // most commands need an idle reader
	result, err := d.s.RunRaw(args)
	_ = d.halt() // ends whatever the bytes started, and leaves any late reply behind
	return result, err
}
