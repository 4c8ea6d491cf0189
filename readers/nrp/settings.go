package nrp

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

// wanted is the state that the driver keeps the reader in: the settings, as
// commands have changed them since the agent started.
type wanted struct {
	stopped   bool
	noResume  bool
	read      *request    // a native read that replaces the configured one
	region    wire.Object // the arguments of setBand
	power     map[int]int // dBm by antenna
	savePower wire.Value
	gen2      wire.Object // the arguments of setBaseband
}

func wantedBy(c readers.Config) wanted {
	w := wanted{power: map[int]int{}}
	if c.Region != "" {
		w.region = wire.Object{wire.M("region", c.Region)}
	}
	if c.Session != "" {
		w.gen2 = append(w.gen2, wire.M("session", int(c.Session[1]-'0')))
	}
	if c.Target != "" {
		w.gen2 = append(w.gen2, wire.M("target", c.Target))
	}
	if c.Power.Set {
		for _, antenna := range c.ActiveAntennas() {
			w.power[antenna] = int(c.Power.Value)
		}
	}
	return w
}

// asker runs a command: as one of the user's, or as a step that the reader can do without.
type asker = func(*wire.Message, wire.Object) (wire.Object, error)

// applyRadio gives an idle reader the wanted settings.
func (d *driver) applyRadio() {
	if d.wanted.region != nil {
		d.s.Keep(d.setting("region", getBand, setBand, d.wanted.region, d.optional))
	}
	if len(d.wanted.power) > 0 {
		d.s.Keep(d.powerSetting(powerList(d.wanted.power).With(wire.M("save", d.wanted.savePower)), d.optional))
	}
	if d.wanted.gen2 != nil {
		d.s.Keep(d.setting(gen2Setting, getBaseband, setBaseband, d.wanted.gen2, d.optional))
	}
	d.radio.setUp = true
}

// Survey implements [readers.Surveyor].
func (d *driver) Survey() event.Radio {
	band, _ := d.optional(getBand, nil)
	power, _ := d.optional(getPower, nil)
	radio := event.Radio{Region: band.Get("region").Text(), PowerDBm: map[int]float64{}, Antennas: d.config.ActiveAntennas()}
	for antenna, dbm := range powerIn(power) {
		radio.PowerDBm[antenna], radio.Ports = float64(dbm), max(radio.Ports, antenna)
	}
	return radio
}

const gen2Setting = "Gen2 inventory"

// setting is one whose getter names its values as its setter does.
func (d *driver) setting(name string, get, set *wire.Message, want wire.Object, ask asker) readers.Setting {
	s := readers.FieldSetting(name, want,
		func() (wire.Object, error) { return ask(get, nil) },
		func() error { _, err := ask(set, want); return err })
	s.Flash = true
	return s
}

// powerSetting takes the arguments of setPower, and writes only the antennas that differ.
func (d *driver) powerSetting(args wire.Object, ask asker) readers.Setting {
	want, query := powerIn(args), wire.Object(nil)
	if args.Get("applies_to").Text() == "write" {
		query = wire.Object{wire.M("used_for", "write")}
	}
	var has map[int]int
	return readers.Setting{
		Name: "power", Want: powerWords(want), Flash: true,
		Read: func() (string, bool, error) {
			result, err := ask(getPower, query)
			has = powerIn(result)
			return powerWords(has), powerChanges(want, has) == nil, err
		},
		Write: func() error {
			_, err := ask(setPower, args.With(powerChanges(want, has)...))
			return err
		},
	}
}

func powerWords(power map[int]int) string {
	var words []string
	for _, antenna := range slices.Sorted(maps.Keys(power)) {
		words = append(words, fmt.Sprintf("%d dBm on antenna %d", power[antenna], antenna))
	}
	if all := slices.Compact(slices.Sorted(maps.Values(power))); len(all) == 1 {
		return fmt.Sprintf("%d dBm", all[0])
	}
	return strings.Join(words, ", ")
}

// powerIn reads the arguments of setPower or the result of getPower.
func powerIn(o wire.Object) map[int]int {
	power := map[int]int{}
	for _, item := range o.Get("antennas").List() {
		power[item.Object().Get("antenna").Int()] = item.Object().Get("dbm").Int()
	}
	return power
}

func powerList(power map[int]int) wire.Object {
	var antennas []wire.Object
	for _, antenna := range slices.Sorted(maps.Keys(power)) {
		antennas = append(antennas, wire.Object{wire.M("antenna", antenna), wire.M("dbm", power[antenna])})
	}
	return wire.Object{wire.M("antennas", antennas)}
}

// powerChanges returns the arguments that lead from one power to another, or nil if they are the same.
func powerChanges(want, has map[int]int) wire.Object {
	changes := maps.Clone(want)
	maps.DeleteFunc(changes, func(antenna, dbm int) bool {
		old, known := has[antenna]
		return known && old == dbm
	})
	if len(changes) == 0 {
		return nil
	}
	return powerList(changes)
}

func (d *driver) keepPower(args wire.Object) {
	if args.Get("applies_to").Text() != "write" {
		maps.Copy(d.wanted.power, powerIn(args))
		d.wanted.savePower = args.Get("save")
		d.s.Recover("power")
	}
}

func (d *driver) keepRegion(args wire.Object) {
	d.wanted.region = args
	d.s.Recover("region")
}

// keepGen2 has a configured session or target follow a command.
func (d *driver) keepGen2(args wire.Object) {
	for _, m := range d.wanted.gen2 {
		if args.Has(m.Name) {
			d.wanted.gen2 = d.wanted.gen2.With(wire.M(m.Name, args.Get(m.Name)))
			d.s.Recover(gen2Setting)
		}
	}
}

func (d *driver) keepResume(args wire.Object) {
	d.s.Recover("resume")
	d.cache.enabled = args.Get("enabled").Bool()
	d.wanted.noResume = !d.cache.enabled
}
