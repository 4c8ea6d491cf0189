package gate

import (
	"errors"
	"strings"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

type run = func(args wire.Object) (wire.Object, error)

func (d *driver) Commands() []readers.Command {
	commands := []readers.Command{
		readers.Standard("info", d.info),
		readers.Standard("get_power", d.getPower),
		readers.Standard("get_region", d.getRegion),
		readers.Standard("get_inputs", d.getInputs),
		readers.Standard("get_time", d.getTime),
		readers.Standard("get_counts", d.plain(getCounts)),
		readers.Standard("start", d.start),
		readers.Standard("stop", d.stop),
		readers.Standard("set_power", d.setPower),
		readers.Standard("set_output", d.setOutput),
		readers.Standard("beep", d.beep),
		readers.Standard("set_time", resultless(d.setTime)),
		readers.Standard("set_mode", resultless(d.setMode)),
		readers.Standard("reset_counts", d.resetCounts),
		readers.Standard("set_region", d.setRegion),
		readers.Standard("raw", d.raw),
	}
	special := map[*wire.Message]run{
		setMode: d.setMode, setTime: d.setTime, setConfig: d.setConfig, getAddress: d.getAddress, setAddress: d.setAddress,
		setInventory: d.setInventory, setRadio: d.setRadio, resetCounts: d.resetCounts,
	}
	for _, m := range messages {
		command := readers.Command{Message: m, Run: special[m]}
		if command.Run == nil {
			command.Run = d.plain(m)
		}
		commands = append(commands, command)
	}
	return commands
}

func (d *driver) plain(m *wire.Message) run {
	return func(args wire.Object) (wire.Object, error) { return d.ask(m, args...) }
}

func resultless(command run) run {
	return func(args wire.Object) (wire.Object, error) {
		_, err := command(args)
		return nil, err
	}
}

func (d *driver) info(wire.Object) (wire.Object, error) {
	data, err := d.askRaw(getInfo, nil)
	if err != nil {
		return nil, err
	}
	return d.s.InfoResult(describe(data)), nil
}

func (d *driver) getPower(wire.Object) (wire.Object, error) {
	radio, err := d.ask(getRadio)
	if err != nil {
		return nil, err
	}
	return wire.Object{wire.M("antennas", []wire.Object{{wire.M("antenna", 1), wire.M("dbm", radio.Get("dbm"))}})}, nil
}

func (d *driver) getRegion(wire.Object) (wire.Object, error) {
	radio, err := d.ask(getRadio)
	if err != nil {
		return nil, err
	}
	return wire.Object{wire.M("region", radio.Get("band").Object().Get("region"))}, nil
}

// getInputs gives the beams, which every reply carries. High means blocked.
func (d *driver) getInputs(wire.Object) (wire.Object, error) {
	if _, err := d.ask(getInfo); err != nil {
		return nil, err
	}
	var inputs []wire.Object
	for i, since := range d.beams {
		inputs = append(inputs, wire.Object{wire.M("port", i+1), wire.M("high", !since.IsZero())})
	}
	return wire.Object{wire.M("inputs", inputs)}, nil
}

func (d *driver) getTime(wire.Object) (wire.Object, error) {
	result, err := d.ask(getTime)
	if err == nil && !result.Has("time") {
		err = errors.New("the gate's clock holds no valid time")
	}
	return result, err
}

func (d *driver) start(wire.Object) (wire.Object, error) {
	d.stopped = false
	d.sayReading()
	return nil, nil
}

// stop ends the polls. The gate goes on recording, and keeps its records for start.
func (d *driver) stop(wire.Object) (wire.Object, error) {
	d.stopped = true
	d.sayReading()
	return nil, nil
}

func (d *driver) setPower(args wire.Object) (wire.Object, error) {
	if args.Get("antenna").Int() > 1 {
		return nil, event.Errorf(event.BadRequest, "antenna: a gate has one power for all its antennas; leave it out")
	}
	return d.setRadio(args.Without("antenna"))
}

func (d *driver) setRegion(args wire.Object) (wire.Object, error) {
	return d.setRadio(wire.Object{wholeBand(args.Get("region").Text())})
}

func (d *driver) setRadio(args wire.Object) (wire.Object, error) {
	args, err := setRadio.Parse(args)
	if err == nil {
		err = d.s.Apply(d.radioSetting(args))
	}
	if err == nil {
		d.radio = d.radio.With(args...)
		d.applyRadio()
	}
	return nil, err
}

func (d *driver) setOutput(args wire.Object) (wire.Object, error) {
	on, duration := args.Get("on").Bool(), args.Get("duration").Duration()
	switch {
	case args.Get("port").Int() != 1:
		return nil, event.Errorf(event.BadRequest, "port: must be 1, the gate's relay")
	case !on && duration > 0:
		return nil, event.Errorf(event.BadRequest, "duration: the gate's relay rests open, so only on can be timed")
	case on && duration == 0:
		duration = 100 * maxAge
	}
	d.relay.until = time.Now().Add(duration)
	err := d.closeRelay()
	if err != nil {
		d.relay.held = false
	}
	return nil, err
}

func (d *driver) beep(args wire.Object) (wire.Object, error) {
	duration := 2 * tenth
	if args.Has("duration") {
		duration = inTenths(args.Get("duration").Duration())
	}
	if duration > longestPulse {
		return nil, event.Errorf(event.BadRequest, "duration: must be at most %v on a gate", longestPulse)
	}
	return d.ask(signal, wire.M("buzzer_on", duration), wire.M("beeps", 1))
}

func (d *driver) setTime(args wire.Object) (wire.Object, error) {
	given := args.Has("time")
	if given {
		if _, err := setTime.Parse(args); err != nil {
			return nil, err
		}
	} else if !event.Plausible(time.Now()) {
		return nil, event.Errorf(event.BadRequest, "time: is required, as the gateway's own clock is not set")
	}
	if err := d.drain(); err != nil {
		return nil, err
	}
	t := time.Now().Round(time.Second)
	if given {
		t = args.Get("time").Time()
	}
	result, err := d.setClock(t)
	if err == nil {
		d.ownsClock = !given
	}
	return result, err
}

func (d *driver) setMode(args wire.Object) (wire.Object, error) {
	mode := args.Get("mode").Text()
	d.outOfStep = true // so that the mode is read afresh
	err := d.getInStep()
	if err == nil && mode != modeOf(d.poll) {
		err = d.drain()
	}
	if err != nil {
		return nil, err
	}
	result, err := d.changeMode(mode)
	if err == nil {
		d.mode, d.modePending = mode, false
		d.s.Recover("mode")
	}
	return result, err
}

func (d *driver) resetCounts(wire.Object) (wire.Object, error) {
	// With a backlog the reset still shows, in the totals of the records.
	drained := d.drain() == nil
	if _, err := d.ask(resetCounts); err != nil {
		return nil, err
	}
	if drained {
		d.generation = d.recall().generation + 1
		d.alarms.base, d.alarms.since = 0, 0
	}
	return nil, nil
}

func (d *driver) setConfig(args wire.Object) (wire.Object, error) {
	current, err := d.ask(getConfig)
	if err != nil {
		return nil, err
	}
	wanted := current.With(args...).With(wire.M("person_messages", true), wire.M("acknowledge", true))
	if wanted.String() == current.String() {
		return nil, nil
	}
	d.settingsDue = time.Time{}
	return d.ask(setConfig, wanted...)
}

func (d *driver) setInventory(args wire.Object) (wire.Object, error) {
	data, err := setInventory.Encode(args)
	if err == nil {
		// A record does not say whether it holds EPCs or TIDs.
		err = d.drain()
	}
	if err != nil {
		return nil, err
	}
	d.settingsDue = time.Time{}
	if _, err = d.askRaw(setInventory, data); err == nil && d.session != "" {
		// A configured session follows the command, and ends if that leaves it to the gate.
		d.session = strings.TrimPrefix(args.Get("session").Text(), "auto")
		d.s.Recover("session")
	}
	return nil, err
}

// getAddress takes the answer from the reply's header, as it has no data (7.1.12).
func (d *driver) getAddress(wire.Object) (wire.Object, error) {
	if _, err := d.ask(getAddress); err != nil {
		return nil, err
	}
	return wire.Object{wire.M("address", int(d.address))}, nil
}

func (d *driver) setAddress(args wire.Object) (wire.Object, error) {
	address := byte(args.Get("address").Int())
	if address == d.address {
		return nil, nil
	}
	if d.s.Shared() {
		if _, err := d.hail(address, 1); err == nil {
			return nil, event.Errorf(event.BadRequest, "address: another gate on this line has it")
		}
	}
	data, err := setAddress.Encode(args)
	if err == nil {
		err = d.getInStep()
	}
	if err != nil {
		return nil, err
	}
	// Success comes from the new address, and failure from the old.
	r, err := d.send(byte(setAddress.Code), data, replyTimeout, func(r reply) bool {
		return r.address() == address || r.address() == d.address
	})
	if errors.Is(err, readers.ErrTimeout) {
		r, err = d.hail(address, 1) // only the reply may have been lost
	}
	if err != nil {
		return nil, err
	}
	if r.status() != statusOK {
		return nil, wire.Refusal(r.status(), failures)
	}
	if d.address = address; d.fixed.Set {
		d.fixed.Value = int(address)
	}
	return nil, nil
}

// raw may change anything, so all that the driver relies on is checked again.
func (d *driver) raw(args wire.Object) (wire.Object, error) {
	result, err := d.s.RunRaw(args)
	d.outOfStep, d.settingsDue, d.alarmsDue = true, time.Time{}, true
	if d.getInStep() == nil {
		d.modePending = d.mode != "" && d.mode != modeOf(d.poll)
		d.applyRadio()
	}
	return result, err
}
