package llrp

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers"
)

const allAntennas = 0

var (
	sessions = []string{"s0", "s1", "s2", "s3"}
	// searchModes are Impinj's, by target.
	searchModes = map[string]int{"a": 1, "both": 2, "b": 5}
)

// radio is one antenna's configuration.
type radio struct {
	antenna     int
	transmitter []byte // the hop table, the channel and the power's index; or nil
	inventory   []byte // the parameters of its C1G2InventoryCommand
}

func (r radio) session() (session string) {
	if control := find(r.inventory, parSingulation, 1); control != nil {
		session = sessions[control[0]>>6]
	}
	return session
}

// readConfig asks only if the configuration may have changed.
func (d *driver) readConfig() (_ []byte, err error) {
	if d.config == nil {
		d.config, err = d.getConfig(configAll)
	}
	return d.config, err
}

func (d *driver) readRadios() (radios []radio, err error) {
	config, err := d.readConfig()
	for body := range each(config, parAntennaConfig, 2) {
		r := radio{antenna: word(body), transmitter: find(body[2:], parTransmitter, 6)}
		if command := find(body[2:], parInventoryCommand, 1); command != nil {
			r.inventory = command[1:]
		}
		radios = append(radios, r)
	}
	return radios, err
}

// configure gives the reader the settings that it lacks. What it refuses is a fault.
func (d *driver) configure() {
	unanswered := maps.Clone(d.unanswered)
	d.config = nil
	config, _ := d.readConfig()
	for properties := range each(config, parAntennaProperties, 3) {
		d.setPlugged(word(properties[1:]), isSet(properties[0]))
	}
	if usable := d.usableAntennas(); len(usable) < len(d.antennas) {
		d.s.Fault("antennas", fmt.Sprintf("ANTENNAS names antenna %d, and the reader has %d", d.antennas[len(usable)], d.caps.antennas))
	}
	if radios, _ := d.readRadios(); len(radios) > 0 && radios[0].transmitter != nil {
		d.channels = d.caps.hopTable(word(radios[0].transmitter))
	}
	// A reader that has restarted sends no keepalives.
	if keepalive := find(config, parKeepalive, 1); !d.subscribed || d.unsettled || keepalive != nil && keepalive[0] == 0 {
		d.subscribe()
	}
	if d.caps.canHold {
		d.s.Keep(d.holdSetting())
	}
	if len(d.power) > 0 {
		d.s.Keep(d.powerSetting(d.power))
	}
	d.s.Keep(d.inventorySetting())
	d.unsettled = !maps.Equal(d.unanswered, unanswered)
}

// Survey implements [readers.Surveyor].
func (d *driver) Survey() event.Radio {
	found := event.Radio{PowerDBm: map[int]float64{}, Ports: d.caps.antennas, Antennas: d.usableAntennas()}
	if d.caps.standard != 0 {
		found.Region = d.caps.region()
	}
	radios, _ := d.readRadios()
	for _, r := range radios {
		if dBm, known := d.powerOf(r); known {
			found.PowerDBm[r.antenna] = dBm
		}
	}
	return found
}

func (d *driver) powerOf(r radio) (dBm float64, known bool) {
	if r.transmitter == nil {
		return 0, false
	}
	level, known := d.caps.levelAt(word(r.transmitter[4:]))
	return level.dBm(), known
}

// subscribe asks for each thing apart, as a reader refuses a whole message for one parameter.
func (d *driver) subscribe() {
	ask := func(what string, parameters []byte) {
		if err := d.setConfig(parameters); refused(err) && !d.subscribed {
			d.s.Log().Warn("the reader refuses a setting; going on without it", "setting", what, "error", err)
		}
	}
	const input, roSpec, bufferWarning, exception, antenna = 1, 2, 3, 4, 8
	var events, inputs []byte
	for _, kind := range []int{input, roSpec, bufferWarning, exception, antenna} {
		if (kind != bufferWarning || d.caps.canWarn) && (kind != input || d.caps.inputs > 0) {
			events = append(events, tlv(parEventState, u16(kind), flag(true))...)
		}
	}
	ask("events", tlv(parEventSpec, events))
	ask("keepalives", tlv(parKeepalive, u8(1), u32(uint32(keepaliveEvery.Milliseconds()))))
	for port := range d.caps.inputs {
		inputs = append(inputs, tlv(parInput, u16(port+1), flag(true), u8(0))...)
	}
	if inputs != nil {
		ask("inputs", inputs)
	}
	if d.extended {
		// Until it drops a dead link, a reader holds no reports and takes no new client.
		const missedKeepalives = 4
		ask("link monitor", impinj(impinjLinkMonitor, u16(1), u16(missedKeepalives)))
	}
	d.subscribed = true
}

func (d *driver) holdSetting() readers.Setting {
	return readers.Setting{
		Name: "hold on reports", Want: "on", Flash: true,
		Write: func() error { return d.setConfig(tlv(parHold, flag(true))) },
		Read: func() (string, bool, error) {
			config, err := d.readConfig()
			switch hold := find(config, parHold, 1); {
			case hold == nil:
				return "", false, err
			case isSet(hold[0]):
				return "on", true, nil
			}
			return "off", false, nil
		},
	}
}

// setRadios halts first: a reader may refuse a change while it reads, or heed it only at its next start.
func (d *driver) setRadios(configs []byte) error {
	if err := d.clear(); err != nil {
		return err
	}
	d.s.Wake()
	return d.setConfig(configs)
}

// powerSetting takes powers by antenna, with allAntennas for the others.
func (d *driver) powerSetting(powers map[int]float64) readers.Setting {
	var wants []string
	for _, antenna := range slices.Sorted(maps.Keys(powers)) {
		wants = append(wants, strings.TrimSuffix(fmt.Sprintf("%v dBm on antenna %d", powers[antenna], antenna), " on antenna 0"))
	}
	// changes returns the configurations to send, and the power of the first antenna that needs one.
	changes := func() (configs []byte, has string, err error) {
		radios, err := d.readRadios()
		for antenna := 1; antenna <= d.caps.antennas && unlessRefused(err) == nil; antenna++ {
			dBm, wanted := powers[antenna]
			if !wanted {
				if dBm, wanted = powers[allAntennas]; !wanted {
					continue
				}
			}
			level, err := d.caps.levelFor(dBm)
			if err != nil {
				return nil, "", err
			}
			// The hop table and the channel are set with the power, and stay as they are.
			tuning := slices.Concat(u16(d.channels.id), u16(1))
			if i := slices.IndexFunc(radios, func(r radio) bool { return r.antenna == antenna && r.transmitter != nil }); i >= 0 {
				now, _ := d.caps.levelAt(word(radios[i].transmitter[4:]))
				if tuning = radios[i].transmitter[:4]; now.centiDBm == level.centiDBm {
					continue
				}
				has = cmp.Or(has, fmt.Sprintf("%v dBm on antenna %d", now.dBm(), antenna))
			}
			configs = append(configs, tlv(parAntennaConfig, u16(antenna), tlv(parTransmitter, tuning, u16(level.index)))...)
		}
		return configs, has, unlessRefused(err)
	}
	want := strings.Join(wants, ", ")
	return readers.Setting{
		Name: "power", Want: want, Flash: true,
		Read: func() (string, bool, error) {
			configs, has, err := changes()
			switch {
			case refused(err):
				return "another", false, nil // Write says why
			case err == nil && configs == nil:
				return want, true, nil
			}
			return has, false, err
		},
		Write: func() error {
			configs, _, err := changes()
			if err != nil {
				return err
			}
			return d.setRadios(configs)
		},
	}
}

// singulation keeps the expected tags and transit time of an old control, if there is one.
func singulation(session int, old []byte) []byte {
	const expectedTags = 32
	if len(old) < 7 {
		return tlv(parSingulation, top2(session), u16(expectedTags), u32(0))
	}
	return tlv(parSingulation, top2(session), old[1:7])
}

// inventorySetting is the session and the target, and that no earlier client's filter hides tags.
func (d *driver) inventorySetting() readers.Setting {
	session, target := d.s.Config().Session, d.s.Config().Target
	if target != "" && !d.extended {
		d.s.Fault("target", "TARGET needs Impinj's extensions, which this reader lacks; remove it")
		target = ""
	}
	name, want := "tag filter", "none"
	if session+target != "" {
		name, want = "session", strings.TrimSpace(session+" "+target)
	}
	// wrong says what an antenna has that it should not.
	wrong := func(r radio) string {
		mode := findImpinj(r.inventory, impinjSearchMode, 2)
		switch {
		case find(r.inventory, parFilter, 0) != nil:
			return "a filter on tags"
		case session != "" && r.session() != session:
			return cmp.Or(r.session(), "no session")
		case target != "" && (mode == nil || word(mode) != searchModes[target]):
			return "another search mode"
		}
		return ""
	}
	return readers.Setting{
		Name: name, Want: want, Flash: true,
		Read: func() (string, bool, error) {
			radios, err := d.readRadios()
			if len(radios) == 0 && session+target != "" {
				return "", false, err
			}
			for _, r := range radios {
				if has := wrong(r); has != "" {
					return has, false, nil
				}
			}
			return want, true, nil
		},
		Write: func() error {
			radios, err := d.readRadios()
			if unlessRefused(err) != nil {
				return err
			}
			if len(radios) == 0 {
				radios = []radio{{antenna: allAntennas}}
			}
			var configs []byte
			for _, r := range radios {
				configs = append(configs, tlv(parAntennaConfig, u16(r.antenna), r.inventoryWith(session, target))...)
			}
			return d.setRadios(configs)
		},
	}
}

// inventoryWith returns the antenna's C1G2InventoryCommand without filters. It
// keeps the RF mode and the vendor's parameters, and whatever is given as empty.
func (r radio) inventoryWith(session, target string) []byte {
	var mode, control, custom []byte
	if old := find(r.inventory, parRFControl, 4); old != nil {
		mode = tlv(parRFControl, old)
	}
	if session = cmp.Or(session, r.session()); session != "" {
		control = singulation(slices.Index(sessions, session), find(r.inventory, parSingulation, 7))
	}
	if target != "" {
		custom = impinj(impinjSearchMode, u16(searchModes[target]))
	}
	for old := range each(r.inventory, parCustom, 0) {
		if subtype, _ := asImpinj(old); subtype != impinjSearchMode || target == "" {
			custom = append(custom, tlv(parCustom, old)...)
		}
	}
	return tlv(parInventoryCommand, flag(false), mode, control, custom)
}

// checkPort refuses an antenna or an output that the reader lacks.
func checkPort(name string, n, count int) error {
	if n > count {
		return event.Errorf(event.BadRequest, "%s: this reader has %d", name, count)
	}
	return nil
}
