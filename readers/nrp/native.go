package nrp

import (
	"net"
	"net/url"
	"slices"
	"strconv"

	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

// natives lists the native commands in the manual's order.
var natives = slices.Concat(managing, reporting, tuning, gen2Access, otherAccess, antennaTests)

func (d *driver) nativeCommands() []readers.Command {
	special := map[*wire.Message]runner{
		setSerial:       d.then(setSerial, d.followBaud),
		setRS485:        d.then(setRS485, d.followAddress),
		setEthernet:     d.following(setEthernet, getEthernet, "ip"),
		setWifiNetwork:  d.following(setWifiNetwork, getWifiNetwork, "ip"),
		setTCPMode:      d.following(setTCPMode, getTCPMode, "port"),
		factoryReset:    d.then(factoryReset, d.startAfresh),
		setResume:       d.confirmed(setResume, getResume, d.keepResume),
		setPower:        d.confirmed(setPower, getPower, d.keepPower),
		setBand:         d.confirmed(setBand, getBand, d.keepRegion),
		setBaseband:     d.confirmed(setBaseband, getBaseband, d.keepGen2),
		getTrigger:      d.getTrigger,
		getHTTPReport:   d.getHTTPReport,
		getEAS:          d.getEAS,
		setTime:         d.setTime,
		reboot:          d.reboot,
		stop:            d.stop,
		drainCache:      d.drainCache,
		exportWhitelist: d.exportWhitelist,
		importWhitelist: d.importWhitelist,
		scanWifi:        d.scanWifi,
		transmitCarrier: d.transmitCarrier,
		measureWave:     d.measureWave,
	}
	for _, m := range natives {
		if isRead(m) {
			special[m] = d.nativeRead(m)
		}
	}
	commands := make([]readers.Command, len(natives))
	for i, m := range natives {
		commands[i] = readers.Command{Message: m, Run: special[m]}
		if commands[i].Run == nil {
			commands[i].Run = d.plain(m)
		}
		if isRead(m) {
			// On the wire the reply is only a status, and the tags follow.
			shown := *m
			shown.Result = listedTags
			commands[i].Message = &shown
		}
	}
	return commands
}

func (d *driver) plain(m *wire.Message) runner {
	return func(args wire.Object) (wire.Object, error) {
		result, err := d.send(m, args)
		if args.Get("keep_carrier").Bool() {
			d.radio.idle = false
		}
		return result, err
	}
}

// then runs a command and, if that succeeds, lets the driver take note.
func (d *driver) then(m *wire.Message, note func(args wire.Object)) runner {
	return func(args wire.Object) (wire.Object, error) {
		if m.Level == admin {
			d.windDown()
		}
		result, err := d.send(m, args)
		if err == nil {
			note(args)
		}
		return result, err
	}
}

// confirmed is then for a setting, which has to read back as well.
func (d *driver) confirmed(set, get *wire.Message, note func(args wire.Object)) runner {
	return func(args wire.Object) (wire.Object, error) {
		setting := d.setting("", get, set, args, d.send)
		if set == setPower {
			setting = d.powerSetting(args, d.send)
		}
		result, err := d.then(set, func(wire.Object) {})(args)
		if err == nil {
			err = setting.Confirm()
		}
		if err == nil {
			note(args)
		}
		return result, err
	}
}

// windDown takes in the reads that are on their way and acknowledges them,
// ahead of a command that may cut the link.
func (d *driver) windDown() {
	_ = d.halt() // a reader too stuck to stop may still take the command
	d.settle()
}

func (d *driver) reopenAt(baud wire.Value) {
	if link := d.s.Link(); link.Scheme == readers.Serial && baud.Present() && baud.Int() != link.Baud {
		link.Baud = baud.Int()
		d.s.Reconnect(link)
	}
}

// followBaud is for the RS-232 port. A reader with an address is reached by RS-485.
func (d *driver) followBaud(args wire.Object) {
	if !d.address.Set {
		d.reopenAt(args.Get("baud"))
	}
}

func (d *driver) followAddress(args wire.Object) {
	if d.address.Set {
		d.address.Value = args.Get("address").Int()
		d.reopenAt(args.Get("baud"))
	}
}

func (d *driver) startAfresh(wire.Object) {
	stopped := d.wanted.stopped
	d.wanted = wantedBy(d.config)
	d.wanted.stopped = stopped
	link := d.s.Link()
	if link.Scheme == readers.Serial {
		link.Baud = 115200
	}
	if d.address.Set && !d.s.Shared() {
		d.address.Value = 1
	}
	d.s.Reconnect(link)
}

// following changes the reader's "ip" or "port", and moves the link with it if
// the link used the old one. It may lead through NAT, a name or another interface instead.
func (d *driver) following(set, get *wire.Message, part string) runner {
	text := func(o wire.Object) string {
		if v := o.Get(part); v.IsNumber() {
			return strconv.Itoa(v.Int())
		}
		return o.Get(part).Text()
	}
	return func(args wire.Object) (wire.Object, error) {
		link := d.s.Link()
		host, port, _ := net.SplitHostPort(link.Address)
		used := map[string]*string{"ip": &host, "port": &port}[part]
		moves := link.Scheme == readers.TCP && args.Has(part) && text(args) != *used &&
			args.Get("mode").Text() != "dhcp" && args.Get("mode").Text() != "client"
		if moves {
			old, err := d.send(get, nil)
			moves = err != nil || text(old) == *used
		}
		d.windDown()
		result, err := d.send(set, args)
		if err == nil && moves {
			*used = text(args)
			link.Address = net.JoinHostPort(host, port)
			d.s.Reconnect(link)
		}
		return result, err
	}
}

// getTrigger leaves out a bound command that may hold a password.
func (d *driver) getTrigger(args wire.Object) (wire.Object, error) {
	result, err := d.send(getTrigger, args)
	if bound := result.Get("command").Bytes(); len(bound) > 0 && !isHarmless(bound) {
		result = result.Without("command")
	}
	return result, err
}

func isHarmless(bound []byte) bool {
	const header = plainHeader - 1
	return len(bound) >= header && slices.ContainsFunc(byCode[int(be.Uint16(bound[2:]))], func(m *wire.Message) bool {
		return isPlainRead(m, bound[header:])
	})
}

// getHTTPReport leaves out the parts of a URL that may hold credentials.
func (d *driver) getHTTPReport(args wire.Object) (wire.Object, error) {
	result, err := d.send(getHTTPReport, args)
	for _, name := range []string{"url", "url2", "url3"} {
		if u, err := url.Parse(result.Get(name).Text()); err != nil || u.Opaque != "" {
			result = result.Without(name)
		} else if u.User != nil || u.RawQuery != "" {
			u.User, u.RawQuery = nil, ""
			result = result.With(wire.M(name, u.String()))
		}
	}
	return result, err
}

func (d *driver) getEAS(args wire.Object) (wire.Object, error) {
	result, err := d.send(getEAS, args)
	if onReserved(result) {
		result = result.Without("match")
	}
	return result, err
}
