package rfly

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

// settings is what the driver gives the reader on every connect.
type settings struct {
	region   string
	antennas []int // none if nobody chose
	powers   powers
	gen2     wire.Object // the session and target, where somebody chose
}

// powers is by antenna, where anyAntenna stands for those not listed.
type powers map[int]power

type power struct{ read, write float64 }

const anyAntenna = 0

func settingsOf(c readers.Config) settings {
	s := settings{region: c.Region, antennas: c.Antennas, powers: powers{}}
	if c.Session != "" {
		s.gen2 = append(s.gen2, wire.M("session", c.Session))
	}
	if c.Target != "" {
		s.gen2 = append(s.gen2, wire.M("target", strings.Replace(c.Target, "both", "ab", 1)))
	}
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
		d.s.Keep(d.regionSetting(d.region))
	}
	if len(d.powers) > 0 {
		d.s.Keep(d.powerSetting(d.powers))
	}
	if d.gen2 != nil {
		d.s.Keep(d.gen2Setting(d.gen2))
	}
	if len(d.antennas) > 0 {
		d.s.Keep(d.antennaSetting("inventory", d.antennas))
	} else if d.silences[setAntennas] < maxSilences {
		// A reader with one port need not know the command.
		if err := d.s.Apply(d.antennaSetting("inventory", d.activeAntennas())); err != nil && d.s.Err() == nil {
			if d.silences[setAntennas]++; d.silences[setAntennas] == 1 {
				d.s.Log().Warn("could not choose antenna 1; reading with the reader's own choice", "error", err)
			}
		}
	}
}

// Survey implements [readers.Surveyor].
func (d *driver) Survey() event.Radio {
	radio, ask := event.Radio{PowerDBm: map[int]float64{}, Antennas: d.activeAntennas()}, d.try
	if d.scanning || d.carrier != off {
		return radio
	} else if !d.idle {
		ask = d.askWithoutStop
	}
	region, _ := ask(getRegion)
	table, _ := ask(getPower)
	radio.Region = region.Get("region").Text()
	for port, p := range powersIn(table) {
		radio.PowerDBm[port], radio.Ports = p.read, max(radio.Ports, port)
	}
	return radio
}

func (d *driver) regionSetting(region string) readers.Setting {
	want := wire.M("region", region)
	return readers.FieldSetting("region", wire.Object{want},
		func() (wire.Object, error) { return d.try(getRegion) },
		func() error { _, err := d.ask(setRegion, want); return err })
}

func (d *driver) antennaSetting(use string, antennas []int) readers.Setting {
	want := wire.M("antennas", antennas)
	return readers.FieldSetting("antennas", wire.Object{want},
		func() (wire.Object, error) { return d.try(getAntennas, wire.M("use", use)) },
		func() error { _, err := d.ask(setAntennas, wire.M("use", use), want); return err })
}

const gen2Name = "Gen2 inventory"

// gen2Setting leaves the reader's other Gen2 values as they are, so it has to read them.
func (d *driver) gen2Setting(want wire.Object) readers.Setting {
	var current wire.Object
	return readers.FieldSetting(gen2Name, want,
		func() (_ wire.Object, err error) { current, err = d.try(getGen2); return current, err },
		func() error {
			if current == nil {
				return errors.New("the reader does not tell its other Gen2 values, which would be overwritten")
			}
			_, err := d.ask(setGen2, current.With(want...)...)
			return err
		})
}

// setGen2 has a configured session or target follow the command.
func (d *driver) setGen2(args wire.Object) (wire.Object, error) {
	_, err := d.ask(setGen2, args...)
	if err == nil {
		err = d.gen2Setting(args).Confirm()
	}
	if err == nil {
		for _, m := range d.gen2 {
			d.gen2 = d.gen2.With(wire.M(m.Name, args.Get(m.Name)))
		}
		d.s.Recover(gen2Name)
	}
	return nil, err
}

// powerSetting sends the whole table, as the manual's example does.
func (d *driver) powerSetting(wanted powers) readers.Setting {
	var current powers
	return readers.Setting{
		Name: "power", Want: wanted.String(),
		Read: func() (string, bool, error) {
			result, err := d.try(getPower)
			current = powersIn(result)
			return current.String(), maps.EqualFunc(d.powerTable(current, wanted), current, power.equal), err
		},
		Write: func() error {
			table := d.powerTable(current, wanted)
			var rows []wire.Object
			for _, port := range slices.Sorted(maps.Keys(table)) {
				if _, has := current[port]; !has && len(current) > 0 {
					return event.Errorf(event.BadRequest, "antenna: the reader has no antenna %d", port)
				}
				rows = append(rows, wire.Object{wire.M("antenna", port), wire.M("read_dbm", table[port].read), wire.M("write_dbm", table[port].write)})
			}
			_, err := d.ask(setPower, wire.M("antennas", rows))
			return err
		},
	}
}

// powerTable returns the reader's table with the wanted powers in it.
func (d *driver) powerTable(current, wanted powers) powers {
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
	maps.Copy(table, wanted)
	delete(table, anyAntenna)
	return table
}

// String gives the powers in the order of their antennas, and equal neighbours once.
func (p powers) String() string {
	var words []string
	for _, port := range slices.Sorted(maps.Keys(p)) {
		text := fmt.Sprintf("%.4g dBm", p[port].read)
		if p[port].write != p[port].read {
			text += fmt.Sprintf(" (%.4g for writing)", p[port].write)
		}
		words = append(words, text)
	}
	return strings.Join(slices.Compact(words), ", ")
}

func (d *driver) keepPower(wanted powers) (wire.Object, error) {
	err := d.s.Apply(d.powerSetting(wanted))
	if err == nil {
		if _, all := wanted[anyAntenna]; all {
			clear(d.powers)
		}
		maps.Copy(d.powers, wanted)
		d.s.Keep(d.powerSetting(d.powers))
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
		err = d.s.Apply(d.regionSetting(args.Get("region").Text()))
	}
	if err == nil {
		d.region = args.Get("region").Text()
		d.s.Recover("region")
	}
	return nil, err
}

func (d *driver) setAntennas(args wire.Object) (wire.Object, error) {
	use, antennas := args.Get("use").Text(), args.Get("antennas").Ints()
	err := d.s.Apply(d.antennaSetting(use, antennas))
	if err == nil && use == "inventory" {
		d.antennas = antennas
		d.s.Recover("antennas")
	}
	return nil, err
}

func (d *driver) restoreDefaults(wire.Object) (wire.Object, error) {
	_, err := d.ask(restoreDefaults)
	if err == nil {
		d.settings, d.actionsRead = settingsOf(d.s.Config()), false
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
