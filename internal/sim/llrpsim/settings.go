package llrpsim

import "time"

// The events to which a host can subscribe.
const (
	inputEvents   = 1
	roSpecEvents  = 2
	antennaEvents = 8
	eventKinds    = 9
)

// hopTable is not 1, and is not in order, as on some real readers.
const hopTable = 2

var (
	hopping = []int64{915250, 902750, 927250, 909750}
	fixed   = []int64{865700, 866300, 866900, 867500}
)

type radio struct {
	power, session, searchMode int
	filter                     []byte // the body of a C1G2Filter, or nil
}

type config struct {
	radios          [antennas + 1]radio
	events          [eventKinds]bool
	inputs, outputs [pins + 1]bool
	keepalive       time.Duration
	hold            bool
}

func factoryConfig() (c config) {
	for i := range c.radios {
		c.radios[i] = radio{power: powerLevels}
	}
	return c
}

func (d *Device) capabilities() out {
	maker, model, clock, abilities := int64(impinj), int64(2001002), 0x4000, 0x48
	if d.o.Plain {
		maker, model = 32473, 1 // the enterprise number for examples
	}
	if d.o.NoClock {
		clock = 0
	}
	if d.o.NoHold {
		abilities = 0
	}
	general := out{}.n16(antennas).n16(clock).n32(maker).n32(model).text("1.0-simulated").
		param(139, out{}.n16(1).n16(0)).param(141, out{}.n16(pins).n16(pins))
	for antenna := 1; antenna <= antennas; antenna++ {
		general = general.param(140, out{}.n16(antenna).n16(1).n8(1))
	}
	var band out
	for index := 1; index <= powerLevels; index++ {
		band = band.param(145, out{}.n16(index).n16(1000+25*(index-1)))
	}
	list := func(all []int64) out {
		o := out{}.n16(len(all))
		for _, kHz := range all {
			o = o.n32(kHz)
		}
		return o
	}
	regulatory, frequencies := out{}.n16(840).n16(1), out{}.flag(true).param(147, out{}.n8(hopTable).n8(0).raw(list(hopping)))
	if d.o.Plain {
		regulatory, frequencies = out{}.n16(276).n16(2), out{}.flag(false).param(148, list(fixed))
	}
	mode := out{}.n32(0).n8(0x80).n8(2).n8(0).n8(3).n32(274000).n32(2000).n32(20000).n32(20000).n32(0)
	band = band.param(146, frequencies).param(328, out{}.param(329, mode))
	return out{}.param(137, general).
		param(142, out{}.n8(abilities).n8(1).n16(0).n32(1).n32(1).n32(1).n32(maxAccessSpecs).n32(1)).
		param(143, regulatory.param(144, band)).
		param(327, out{}.n8(0).n16(1))
}

func (d *Device) getConfig(request *in) (body out) {
	_, what, _, _ := request.n16(), request.n8(), request.n16(), request.n16()
	asked := func(part int) bool { return what == 0 || what == part }
	c := &d.config
	if asked(1) {
		body = body.param(218, out{}.n8(0).n16(len(d.o.MAC)).raw(d.o.MAC))
	}
	for antenna := 1; antenna <= antennas && asked(2); antenna++ {
		body = body.param(221, out{}.flag(!d.unplugged[antenna]).n16(antenna).n16(0))
	}
	for antenna := 1; antenna <= antennas && asked(3); antenna++ {
		r, command := c.radios[antenna], out{}.flag(false)
		if r.filter != nil {
			command = command.param(331, r.filter)
		}
		command = command.param(335, out{}.n16(0).n16(0)).param(336, out{}.n8(r.session<<6).n16(32).n32(0))
		if d.extended {
			command = command.impinj(23, out{}.n16(r.searchMode))
		}
		body = body.param(222, out{}.n16(antenna).param(224, out{}.n16(hopTable).n16(1).n16(r.power)).param(330, command))
	}
	if asked(5) {
		var states out
		for kind, on := range c.events {
			states = states.param(245, out{}.n16(kind).flag(on))
		}
		body = body.param(244, states)
	}
	if asked(8) {
		body = body.param(220, out{}.n8(int(min(c.keepalive, 1))).n32(c.keepalive.Milliseconds()))
	}
	for port := 1; port <= pins && asked(9); port++ {
		level := 2
		if c.inputs[port] {
			level = map[bool]int{true: 1}[d.levels[port]]
		}
		body = body.param(225, out{}.n16(port).flag(c.inputs[port]).n8(level))
	}
	for port := 1; port <= pins && asked(10); port++ {
		body = body.param(219, out{}.n16(port).flag(c.outputs[port]))
	}
	if asked(11) {
		body = body.param(226, out{}.flag(c.hold))
	}
	if wanted, ok := request.params().find(-21); ok && d.extended && wanted.n32() == 2004 {
		body = body.impinj(37, out{}.n16(36))
	}
	return body
}

// setConfig changes all or nothing.
func (d *Device) setConfig(request *in) *refusal {
	c := d.config
	if request.flag() {
		c = factoryConfig()
	}
	for _, p := range request.params() {
		if failure := d.set(&c, p); failure != nil {
			return failure
		}
	}
	if d.quirks.Pretend {
		c.radios = d.config.radios
	}
	if !*request.broken {
		d.config = c
		d.stats.ConfigChanges++
	}
	return nil
}

func (d *Device) set(c *config, p parameter) *refusal {
	switch {
	case p.kind == 244:
		for _, state := range p.params() {
			kind := state.n16()
			if kind >= eventKinds {
				return refuse(301, "no event %d", kind)
			}
			c.events[kind] = state.flag()
		}
	case p.kind == 222:
		if d.roSpec != nil && d.roSpec.state == active {
			return refuse(401, "an antenna cannot be configured while a ROSpec is active")
		}
		return d.setRadios(&c.radios, &p.in)
	case p.kind == 220:
		c.keepalive = time.Duration(min(p.n8(), 1)) * time.Duration(p.n32()) * time.Millisecond
	case p.kind == 219, p.kind == 225:
		port, states := p.n16(), &c.outputs
		if port < 1 || port > pins {
			return refuse(301, "no port %d", port)
		}
		if p.kind == 225 {
			states = &c.inputs
		}
		states[port] = p.flag()
	case p.kind == 226 && !d.o.NoHold:
		c.hold = p.flag()
	case p.kind == -38 && d.extended: // a simulated line has no dead connections to drop
	default:
		return refuse(111, "parameter %d is not supported", p.kind)
	}
	return nil
}

// setRadios applies an AntennaConfiguration.
func (d *Device) setRadios(radios *[antennas + 1]radio, body *in) *refusal {
	antenna, parts := body.n16(), body.params()
	if antenna > antennas {
		return refuse(301, "no antenna %d", antenna)
	}
	for n := range radios {
		if antenna != 0 && antenna != n {
			continue
		}
		r := &radios[n]
		if transmitter, ok := parts.find(224); ok {
			table, _, power := transmitter.n16(), transmitter.n16(), transmitter.n16()
			if r.power = power; table != hopTable || power < 1 || power > powerLevels {
				return refuse(301, "no hop table %d with a power index %d", table, power)
			}
		}
		command, ok := parts.find(330)
		if !ok {
			continue
		}
		command.flag()
		r.filter = nil
		for _, p := range command.params() {
			switch {
			case p.kind == 331:
				r.filter = p.data
			case p.kind == 336:
				r.session = p.n8() >> 6
			case p.kind == -23 && d.extended:
				r.searchMode = p.n16()
			case p.kind != 335:
				return refuse(209, "parameter %d is not supported", p.kind)
			}
		}
	}
	return nil
}
