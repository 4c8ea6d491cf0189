package llrpsim

import (
	"slices"
	"time"

	"github.com/rfid-edge/rfid-edge/internal/sim"
)

// The states of a ROSpec.
const (
	disabled = iota
	inactive
	active
)

// roSpec reports each read at once, whatever its ROReportSpec's trigger.
type roSpec struct {
	id        int64
	state     int
	body      []byte // after the state, as it was added
	immediate bool
	duration  time.Duration
	antennas  []int
	radios    []parameter // its own AntennaConfigurations

	fields           int
	pc               bool
	tid, phase, rssi bool

	began, lastRound time.Time
	rounds           int
}

func (d *Device) onROSpec(kind int, request *in) (out, *refusal) {
	r := d.roSpec
	switch {
	case kind == 20:
		return nil, d.addROSpec(request.params().need(177, request.broken))
	case kind == 26 && r != nil:
		return out{}.param(177, out{}.n32(r.id).n8(0).n8(r.state).raw(r.body)), nil
	case kind == 26:
		return nil, nil
	}
	id := request.n32()
	switch all := id == 0 && kind != 22 && kind != 23; {
	case r == nil && all, *request.broken:
	case r == nil || id != r.id && !all:
		return nil, refuse(101, "no ROSpec %d", id)
	case kind == 21:
		d.setState(disabled)
		d.roSpec = nil
	case kind == 22 && r.state == inactive, kind == 24 && r.immediate:
		d.setState(active)
	case kind == 23 && r.state == active, kind == 24 && r.state == disabled:
		d.setState(inactive)
	case kind == 25:
		d.setState(disabled)
	case kind != 24:
		return nil, refuse(101, "ROSpec %d is in state %d", id, r.state)
	}
	return nil, nil
}

func (d *Device) setState(state int) {
	r := d.roSpec
	if state == active && r.state != active {
		r.began = time.Now()
		d.notify(roSpecEvents, 249, out{}.n8(0).n32(r.id).n32(0))
	} else if state != active && r.state == active {
		d.notify(roSpecEvents, 249, out{}.n8(1).n32(r.id).n32(0))
	}
	r.state = state
}

func (d *Device) addROSpec(body *in) *refusal {
	r, broken := &roSpec{id: body.n32(), fields: 0x1600}, body.broken
	body.n8()
	r.state, r.body = body.n8(), body.data
	parts := body.params()
	boundary := parts.need(178, broken).params()
	r.immediate = boundary.need(179, broken).n8() == 1
	if stop := boundary.need(182, broken); stop.n8() == 1 {
		r.duration = time.Duration(stop.n32()) * time.Millisecond
	}
	inventory := parts.need(183, broken)
	for range inventory.n16() {
		r.antennas = append(r.antennas, inventory.n16())
	}
	if slices.Equal(r.antennas, []int{0}) {
		r.antennas = []int{1, 2, 3, 4}
	}
	spec := inventory.params().need(186, broken)
	spec.take(3)
	r.radios = spec.params()
	_, failure := d.radiosOf(r)
	if report, ok := parts.find(237); ok && failure == nil {
		failure = d.readReportSpec(r, report)
	}
	switch {
	case *broken, failure != nil:
		return failure
	case r.id == 0 || r.state != disabled:
		return refuse(300, "a ROSpec needs an id, and is added disabled")
	case len(r.antennas) == 0 || slices.Min(r.antennas) < 1 || slices.Max(r.antennas) > antennas:
		return refuse(301, "no antennas %v", r.antennas)
	case d.roSpec != nil:
		return refuse(401, "there is room for one ROSpec")
	}
	d.roSpec = r
	return nil
}

func (d *Device) readReportSpec(r *roSpec, report *in) *refusal {
	report.take(3)
	parts := report.params()
	content := parts.need(238, report.broken)
	r.fields = content.n16()
	if memory, ok := content.params().find(348); ok {
		r.pc = memory.n8()&0x40 != 0
	}
	if extension, ok := parts.find(-50); ok {
		if !d.extended {
			return refuse(209, "the extensions are not enabled")
		}
		switches := extension.params()
		on := func(subtype int) bool { value, ok := switches.find(-subtype); return ok && value.n16() == 1 }
		r.tid, r.phase, r.rssi = on(51), on(52), on(53)
	}
	return nil
}

// radiosOf returns the antennas' configuration while a ROSpec runs.
func (d *Device) radiosOf(r *roSpec) (radios [antennas + 1]radio, failure *refusal) {
	radios = d.config.radios
	for _, p := range r.radios {
		if failure == nil && p.kind == 222 {
			failure = d.setRadios(&radios, &p.in)
		}
	}
	return radios, failure
}

func (r radio) passes(tag *sim.Tag) bool {
	if r.filter == nil {
		return true
	}
	filter := in{r.filter, new(bool)}
	filter.n8()
	mask := filter.params().need(332, filter.broken)
	bank, start := mask.n8()>>6, mask.n16()
	count, bits := mask.bits()
	return tag.Matches(sim.Bank(bank), start, count, bits)
}

func (d *Device) run(now time.Time) {
	r := d.roSpec
	switch {
	case r == nil || r.state != active:
	case r.duration > 0 && now.Sub(r.began) >= r.duration:
		d.setState(inactive)
	case now.Sub(r.lastRound) >= d.o.Round:
		r.lastRound = now
		r.rounds++
		radios, _ := d.radiosOf(r)
		for _, spot := range d.o.Field.At(r.antennas...) {
			if !d.unplugged[spot.Antenna] && !spot.Killed() && radios[spot.Antenna].passes(spot.Tag) {
				d.stats.Reads++
				d.post(frame(61, 0, out{}.param(240, d.read(r, spot))))
			}
		}
	}
}

// read returns a TagReportData, and runs the AccessSpec that matches the tag.
func (d *Device) read(r *roSpec, spot sim.Spot) (o out) {
	if epc := spot.EPC(); len(epc) == 12 {
		o = o.tv(13).raw(epc)
	} else {
		o = o.param(241, out{}.n16(8*len(epc)).raw(epc))
	}
	field := func(bit, kind int, value out) {
		if r.fields&bit != 0 {
			o = o.tv(kind).raw(value)
		}
	}
	uptime := 0
	if d.o.NoClock {
		uptime = 1
	}
	now := out{}.n64(d.clock())
	field(0x8000, 9, out{}.n32(r.id))
	field(0x1000, 1, out{}.n16(spot.Antenna))
	field(0x0400, 6, out{}.n8(spot.RSSI))
	field(0x0800, 7, out{}.n16(1+r.rounds%len(hopping)))
	field(0x0200, 2+uptime, now)
	field(0x0100, 4+uptime, now)
	field(0x0080, 8, out{}.n16(1))
	if r.pc {
		o = o.tv(12).raw(spot.PC())
	}
	id, results := d.operate(r, spot)
	field(0x0040, 16, out{}.n32(id))
	o = o.raw(results)
	// Only Impinj's own chips send their TID with their EPC.
	if tid := spot.Memory(sim.TID); r.tid && tid[1]&0x1F == 0 && tid[2]>>4 == 1 {
		o = o.impinj(55, out{}.n16(len(tid)/2).raw(tid))
	}
	if r.phase {
		o = o.impinj(56, out{}.n16(1024))
	}
	if r.rssi {
		o = o.impinj(57, out{}.n16(100*spot.RSSI-50))
	}
	return o
}
