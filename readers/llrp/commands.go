package llrp

import (
	"fmt"
	"maps"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

var (
	yesNo   = wire.U8.Bool()
	decibel = wire.S16.Linear(0.01, 0, 0, maxPower)

	getCapabilities = &wire.Message{
		Name: "llrp.get_capabilities", Level: event.LevelRead, Doc: "Reads what the reader has and can do.",
		Result: []wire.Field{
			wire.F("antennas", wire.U16.Int()), wire.F("inputs", wire.U16.Int()), wire.F("outputs", wire.U16.Int()),
			wire.F("utc_clock", yesNo).Doc("without one, events have no `device_time`"),
			wire.F("holds_reports", yesNo).Doc("it can keep its reads while no client is connected"),
			wire.F("impinj_extensions", yesNo),
			wire.F("min_dbm", decibel).Optional(), wire.F("max_dbm", decibel).Optional(),
		},
	}
	getAntennas = &wire.Message{
		Name: "llrp.get_antennas", Level: event.LevelRead, Doc: "Reads each antenna port's state and settings.",
		Result: []wire.Field{wire.F("antennas", wire.Rest.List(wire.Group(
			wire.F("antenna", wire.U16.Range(1, maxAntennas)), wire.F("connected", yesNo).Optional(),
			wire.F("dbm", decibel).Optional(), wire.F("session", wire.U8.Words(sessions...)).Optional(),
		), 0, maxAntennas))},
	}
	getOutputs = &wire.Message{
		Name: "llrp.get_outputs", Level: event.LevelRead, Doc: "Reads the output pins.",
		Result: []wire.Field{wire.F("outputs", wire.Rest.List(wire.Group(wire.F("port", wire.U16.Int()), wire.F("on", yesNo)), 0, 255))},
	}
)

func (d *driver) Commands() []readers.Command {
	return []readers.Command{
		readers.Standard("info", d.info),
		readers.Standard("get_power", d.getPower),
		readers.Standard("get_region", d.getRegion),
		readers.Standard("get_inputs", d.getInputs),
		readers.Standard("get_temperature", d.getTemperature),
		readers.Standard("start", d.start),
		readers.Standard("stop", d.stop),
		readers.Standard("set_power", d.setPower),
		readers.Standard("set_output", d.setOutput),
		readers.Standard("read_tag", d.readTag),
		readers.Standard("write_tag", d.writeTag),
		readers.Standard("lock_tag", d.lockTag),
		readers.Standard("kill_tag", d.killTag),
		readers.Standard("raw", d.raw),
		{Message: getCapabilities, Run: d.getCapabilities},
		{Message: getAntennas, Run: d.getAntennas},
		{Message: getOutputs, Run: d.getOutputs},
	}
}

func (d *driver) info(wire.Object) (wire.Object, error) {
	device, err := d.identify()
	if err != nil {
		return nil, err
	}
	return d.s.InfoResult(device), nil
}

func (d *driver) getRegion(wire.Object) (wire.Object, error) {
	if _, err := d.identify(); err != nil {
		return nil, err
	}
	return wire.Object{wire.M("region", d.caps.region())}, nil
}

func (d *driver) getCapabilities(wire.Object) (wire.Object, error) {
	if _, err := d.identify(); err != nil {
		return nil, err
	}
	c := &d.caps
	result := wire.Object{
		wire.M("antennas", c.antennas), wire.M("inputs", c.inputs), wire.M("outputs", c.outputs),
		wire.M("utc_clock", !c.noClock), wire.M("holds_reports", c.canHold), wire.M("impinj_extensions", d.extended),
	}
	if n := len(c.powers); n > 0 {
		result = append(result, wire.M("min_dbm", c.powers[0].dBm()), wire.M("max_dbm", c.powers[n-1].dBm()))
	}
	return result, nil
}

func (d *driver) getAntennas(wire.Object) (wire.Object, error) {
	d.config = nil
	radios, err := d.readRadios()
	if err != nil {
		return nil, err
	}
	var rows []wire.Object
	for _, r := range radios {
		row := wire.Object{wire.M("antenna", r.antenna)}
		for properties := range each(d.config, parAntennaProperties, 3) {
			if word(properties[1:]) == r.antenna {
				row = row.With(wire.M("connected", isSet(properties[0])))
			}
		}
		if dBm, known := d.powerOf(r); known {
			row = append(row, wire.M("dbm", dBm))
		}
		if session := r.session(); session != "" {
			row = append(row, wire.M("session", session))
		}
		rows = append(rows, row)
	}
	return wire.Object{wire.M("antennas", rows)}, nil
}

func (d *driver) getPower(wire.Object) (wire.Object, error) {
	all, err := d.getAntennas(nil)
	if err != nil {
		return nil, err
	}
	var rows []wire.Object
	for _, row := range all.Get("antennas").List() {
		if row.Object().Has("dbm") {
			rows = append(rows, row.Object().Without("connected", "session"))
		}
	}
	return wire.Object{wire.M("antennas", rows)}, nil
}

func (d *driver) setPower(args wire.Object) (wire.Object, error) {
	antenna, dBm := args.Get("antenna").Int(), args.Get("dbm").Float()
	if err := checkPort("antenna", antenna, d.caps.antennas); err != nil {
		return nil, err
	}
	if _, err := d.caps.levelFor(dBm); err != nil {
		return nil, err
	}
	d.config = nil
	change := map[int]float64{antenna: dBm}
	if err := d.s.Apply(d.powerSetting(change)); err != nil {
		return nil, err
	}
	if antenna == allAntennas {
		clear(d.power)
		d.s.Recover("power")
	}
	maps.Copy(d.power, change)
	return nil, nil
}

func (d *driver) getInputs(wire.Object) (wire.Object, error) {
	config, err := d.getConfig(configInputs)
	if err != nil {
		return nil, err
	}
	const high = 1
	var inputs []wire.Object
	for pin := range each(config, parInput, 4) {
		if pin[3] <= high { // or else the reader does not know
			inputs = append(inputs, wire.Object{wire.M("port", word(pin)), wire.M("high", pin[3] == high)})
		}
	}
	return wire.Object{wire.M("inputs", inputs)}, nil
}

func (d *driver) getOutputs(wire.Object) (wire.Object, error) {
	config, err := d.getConfig(configOutputs)
	if err != nil {
		return nil, err
	}
	var outputs []wire.Object
	for pin := range each(config, parOutput, 3) {
		outputs = append(outputs, wire.Object{wire.M("port", word(pin)), wire.M("on", isSet(pin[2]))})
	}
	return wire.Object{wire.M("outputs", outputs)}, nil
}

func (d *driver) setOutput(args wire.Object) (wire.Object, error) {
	port, on, duration := args.Get("port").Int(), args.Get("on").Bool(), args.Get("duration").Duration()
	if err := checkPort("port", port, d.caps.outputs); err != nil {
		return nil, err
	}
	var back func() error
	if duration > 0 {
		back = func() error { return d.setConfig(tlv(parOutput, u16(port), flag(!on))) }
	}
	err := d.setConfig(tlv(parOutput, u16(port), flag(on)))
	if !refused(err) { // with no answer it may have switched all the same
		d.s.Later(fmt.Sprint("output ", port), duration, back)
	}
	return nil, err
}

func (d *driver) getTemperature(wire.Object) (wire.Object, error) {
	if d.extended {
		const temperature = 2004
		config, err := d.getConfig(configIdentification, impinj(impinjRequestedData, u32(temperature)))
		if err != nil {
			return nil, err
		}
		if value := findImpinj(config, impinjTemperature, 2); value != nil {
			return wire.Object{wire.M("temperature_c", int(int16(word(value))))}, nil
		}
	}
	return nil, event.Errorf(event.Unsupported, "this reader does not tell its temperature; that takes Impinj's extensions")
}

func (d *driver) start(wire.Object) (wire.Object, error) {
	d.stopped = false
	return nil, d.resume()
}

func (d *driver) stop(wire.Object) (wire.Object, error) {
	d.stopped, d.idle, d.nextTry = true, false, time.Time{}
	return nil, d.resume()
}

func (d *driver) raw(args wire.Object) (wire.Object, error) {
	d.config, d.recheck, d.unsettled = nil, true, true
	return d.s.RunRaw(args)
}
