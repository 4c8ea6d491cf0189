package rfly

import (
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

// settings is what the driver gives the reader on every connect.
type settings struct {
	region   string
	antennas []int // none if nobody chose
	powers   powers
}

// powers is by antenna, where anyAntenna stands for those not listed.
type powers map[int]power

type power struct{ read, write float64 }

const anyAntenna = 0

func settingsOf(c readers.Config) settings {
	s := settings{region: c.Region, antennas: c.Antennas, powers: powers{}}
	if c.Power.Set {
		s.powers[anyAntenna] = power{c.Power.Value, c.Power.Value}
	}
	return s
}

func powersIn(table wire.Object) powers {
	found := powers{}
	for _, row := range table.Get("antennas").List() {
		o := row.Object()
		found[o.Get("antenna").Int()] = power{o.Get("read_dbm").Float(), o.Get("write_dbm").Float()}
	}
	return found
}

func (p power) equal(other power) bool {
	return math.Abs(p.read-other.read) < 0.005 && math.Abs(p.write-other.write) < 0.005
}

func (d *driver) activeAntennas() []int {
	return readers.Config{Antennas: d.antennas}.ActiveAntennas()
}

// configure writes the settings that differ from the reader's.
func (d *driver) configure() {
	defer func() { d.recheck = false }()
	if d.region != "" {
		d.judge("region", d.changeRegion(d.region))
	}
	if len(d.powers) > 0 {
		d.judge("power", d.changePower(d.powers))
	}
	if len(d.antennas) > 0 {
		d.judge("antennas", d.changeAntennas("inventory", d.antennas))
	} else if !d.ignored[setAntennas] {
		// A reader with one port need not know the command.
		if err := d.changeAntennas("inventory", d.activeAntennas()); err != nil && d.s.Err() == nil {
			d.ignored[setAntennas] = true
			d.s.Log().Warn("could not choose antenna 1; reading with the reader's own choice", "error", err)
		}
	}
}

func (d *driver) judge(setting string, err error) {
	if err == nil {
		d.s.Recover(setting)
	} else if d.s.Err() == nil {
		d.s.Fault(setting, fmt.Sprintf("cannot set the %s: %v", setting, err))
	}
}

func (d *driver) changeRegion(region string) error {
	current, err := d.try(getRegion)
	if err == nil && current.Get("region").Text() != region {
		_, err = d.ask(setRegion, wire.M("region", region))
	}
	return err
}

func (d *driver) changeAntennas(use string, antennas []int) error {
	current, err := d.try(getAntennas, wire.M("use", use))
	if err == nil && !slices.Equal(current.Get("antennas").Ints(), antennas) {
		_, err = d.ask(setAntennas, wire.M("use", use), wire.M("antennas", antennas))
	}
	return err
}

// changePower sends the whole table, as the manual's example does.
func (d *driver) changePower(wanted powers) error {
	result, err := d.try(getPower)
	if err != nil {
		return err
	}
	current := powersIn(result)
	table := maps.Clone(current)
	if all, ok := wanted[anyAntenna]; ok {
		ports := slices.Collect(maps.Keys(current))
		if len(ports) == 0 {
			ports = d.activeAntennas()
		}
		for _, port := range ports {
			table[port] = all
		}
	}
	for port, p := range wanted {
		if _, has := current[port]; port != anyAntenna && !has && len(current) > 0 {
			return event.Errorf(event.BadRequest, "antenna: the reader has no antenna %d", port)
		}
		table[port] = p
	}
	delete(table, anyAntenna)
	if maps.EqualFunc(table, current, power.equal) {
		return nil
	}
	var rows []wire.Object
	for _, port := range slices.Sorted(maps.Keys(table)) {
		rows = append(rows, wire.Object{wire.M("antenna", port), wire.M("read_dbm", table[port].read), wire.M("write_dbm", table[port].write)})
	}
	_, err = d.ask(setPower, wire.M("antennas", rows))
	return err
}

func (d *driver) keepPower(wanted powers) (wire.Object, error) {
	err := d.changePower(wanted)
	if err == nil {
		if _, all := wanted[anyAntenna]; all {
			clear(d.powers)
		}
		maps.Copy(d.powers, wanted)
		d.judge("power", d.changePower(d.powers))
	}
	return nil, err
}

func (d *driver) setPower(args wire.Object) (wire.Object, error) {
	dbm, port := args.Get("dbm").Float(), args.Get("antenna").Int()
	if port > maxAntennas {
		return nil, event.Errorf(event.BadRequest, "antenna: must be from 1 to %d", maxAntennas)
	}
	return d.keepPower(powers{port: {dbm, dbm}})
}

func (d *driver) setPowerTable(args wire.Object) (wire.Object, error) {
	return d.keepPower(powersIn(args))
}

func (d *driver) setRegion(args wire.Object) (wire.Object, error) {
	args, err := setRegion.Parse(args)
	if err == nil {
		err = d.changeRegion(args.Get("region").Text())
	}
	if err == nil {
		d.region = args.Get("region").Text()
		d.s.Recover("region")
	}
	return nil, err
}

func (d *driver) setAntennas(args wire.Object) (wire.Object, error) {
	use, antennas := args.Get("use").Text(), args.Get("antennas").Ints()
	err := d.changeAntennas(use, antennas)
	if err == nil && use == "inventory" {
		d.antennas = antennas
		d.s.Recover("antennas")
	}
	return nil, err
}

func (d *driver) restoreDefaults(wire.Object) (wire.Object, error) {
	_, err := d.ask(restoreDefaults)
	if err == nil {
		d.settings = settingsOf(d.s.Config())
		d.configure()
	}
	return nil, err
}

func (d *driver) setBaud(args wire.Object) (wire.Object, error) {
	const powerOnBaud = 115200
	link, baud := d.s.Link(), args.Get("baud").Int()
	_, err := d.ask(setBaud, args...)
	switch {
	case link.Scheme != readers.Serial || link.Baud == baud:
	case err == nil:
		link.Baud, d.otherBaud = baud, powerOnBaud
		d.s.Reconnect(link)
	case !d.idle:
		d.otherBaud = baud // only the reply may have been lost
	}
	return nil, err
}
