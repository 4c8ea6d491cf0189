package nrp

import (
	"fmt"
	"maps"
	"slices"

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
}

func wantedBy(c readers.Config) wanted {
	w := wanted{power: map[int]int{}}
	if c.Region != "" {
		w.region = wire.Object{wire.M("region", c.Region)}
	}
	if c.Power.Set {
		for _, antenna := range c.ActiveAntennas() {
			w.power[antenna] = int(c.Power.Value)
		}
	}
	return w
}

func (d *driver) applyRegion() {
	want := d.wanted.region.Get("region").Text()
	if want == "" {
		return
	}
	if has, _ := d.optional(getBand, nil); has.Get("region").Text() == want {
		return
	}
	if _, err := d.optional(setBand, d.wanted.region); refused(err) {
		d.s.Fault("region", fmt.Sprintf("set region %s: %v", want, err))
	}
}

func (d *driver) applyPower() {
	if len(d.wanted.power) == 0 {
		return
	}
	has, _ := d.optional(getPower, nil)
	changes := powerChanges(d.wanted.power, powerIn(has))
	if changes == nil {
		return
	}
	if _, err := d.optional(setPower, changes.With(wire.M("save", d.wanted.savePower))); refused(err) {
		d.s.Fault("power", fmt.Sprintf("set power: %v", err))
	}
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

func (d *driver) keepResume(args wire.Object) {
	d.cache.enabled = args.Get("enabled").Bool()
	d.wanted.noResume = !d.cache.enabled
}
