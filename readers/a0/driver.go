package a0

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers"
)

const (
	greetTimeout = 400 * time.Millisecond
	// coolAfter is how long an overheat alarm stands. Nothing announces its end.
	coolAfter = 10 * time.Second
)

type driver struct {
	s      *readers.Session
	config readers.Config

	// What the device should do. Commands change it, and it outlasts a connection.
	wantAddress event.Optional[int]
	power       []byte // dBm for all antennas or for each; nil leaves it
	region      []byte // as command 0x78 takes it; nil leaves it
	stopped     bool

	last identity // of the device on the previous connection
	connection
	report readers.Report
}

// identity is what a device said about itself.
type identity struct {
	version string // the reply's bytes
	dialect dialect
}

// connection is what the driver knows of the device since the link opened.
type connection struct {
	identity
	address   byte
	addressed bool // frames from other addresses are not ours
	unsure    bool // a reply may still be on its way
	silent    bool // the device no longer answers
	dirty     bool // its settings need checking
	online    bool
	// The optional queries, by code, that it has ignored and has answered.
	ignored, answered [256]bool
	alarm             time.Time // of the last overheat alarm
	confused          bool      // it has answered in another dialect
	tags              tagDecoder
	inventory
}

func newDriver(s *readers.Session) readers.Driver {
	c := s.Config()
	d := &driver{s: s, config: c, wantAddress: c.Address}
	if c.Power.Set {
		d.power = []byte{byte(c.Power.Value)}
	}
	d.region, _ = findBand(c.Region)
	d.begin()
	return d
}

func (d *driver) begin() {
	if d.version != "" {
		d.last = d.identity
	}
	d.connection = connection{
		identity: identity{dialect: parseDialect(d.config.Dialect)},
		tags:     tagDecoder{wantTID: d.config.ReadTID, profile: defaultProfile},
		dirty:    true,
	}
	for _, number := range d.config.ActiveAntennas() {
		d.antennas = append(d.antennas, antenna{number: number})
	}
	d.aim(byte(d.wantAddress.Or(broadcast)))
}

// aim directs commands to an address, which may be a broadcast.
func (d *driver) aim(address byte) {
	d.address = address
	d.addressed = d.wantAddress.Set && address != broadcast && (address != ucchipBroadcast || d.dialect&ucchip == 0)
}

func (d *driver) Identify() (event.Device, error) {
	d.begin()
	err := d.greet()
	switch {
	case err != nil && (d.s.Err() != nil || d.heard == 0):
		return event.Device{}, err
	case d.dialect == endless:
		d.dialect = ucchip // no draft reader is known to have shipped
	case err == nil && d.dialect == narrow && len(d.peek(codeGetID)) == identifierSize:
		d.dialect = r2000 // the draft has no such query
	}
	return d.device(), nil
}

func (d *driver) Connect() error {
	d.begin()
	err := d.greet()
	stoppable := d.dialect.within(endless) || d.last.dialect.known() && d.last.dialect.within(endless&d.dialect)
	if errors.Is(err, readers.ErrTimeout) && stoppable {
		// A reader that was left reading may answer nothing until it is stopped.
		d.aimAtStream()
		_ = d.stopStream()
		err = d.greet()
	}
	if err != nil {
		return err
	}
	if d.version == d.last.version {
		d.learn(d.last.dialect)
	}
	d.streaming = true // an earlier host may have left it so
	if d.dialect.known() {
		d.announce()
	}
	if sent := versionSenders(len(d.version)); sent&d.dialect == 0 {
		d.doubt(sent)
	}
	// This tries an inventory, so that the first reader event has the dialect if it can be had.
	if _, err = d.Step(); err == nil {
		d.announce()
		d.tellReading()
	}
	return err
}

// aimAtStream picks the address for a stop, when no version reply has given one.
func (d *driver) aimAtStream() {
	switch {
	case d.heard > 0:
		d.aim(d.streamAddress)
	case !d.wantAddress.Set && d.dialect != draft && d.last.dialect != draft:
		d.aim(ucchipBroadcast)
	default:
		d.aim(byte(d.wantAddress.Or(broadcast)))
	}
}

// greet asks for the version, which means the same in every dialect, and adopts
// the address that answers. A reader that has just restarted misses a query.
func (d *driver) greet() error {
	addresses := []byte{broadcast, ucchipBroadcast, broadcast, ucchipBroadcast}
	switch {
	case d.s.Shared():
		addresses = slices.Repeat([]byte{byte(d.wantAddress.Value)}, 2)
	case d.wantAddress.Set:
		addresses = slices.Repeat([]byte{byte(d.wantAddress.Value)}, 4)
	case d.dialect == ucchip:
		addresses = slices.Repeat([]byte{ucchipBroadcast}, 4)
	}
	d.aim(addresses[0])
	frame, err := d.hail(greetTimeout, addresses...)
	if err == nil {
		d.learn(senders(frame))
		d.aim(addressOf(frame))
		d.version = string(dataOf(frame))
	}
	return err
}

// learn narrows the dialects that the device may speak. What rules out all of
// them is ignored, so a configured dialect always stands.
func (d *driver) learn(possible dialect) {
	left := d.dialect & possible
	if left == 0 || left == d.dialect {
		return
	}
	d.dialect, d.dirty = left, true
	if d.version != "" && left.known() {
		d.streaming = true
		d.announce()
		d.tellReading()
		d.s.Wake()
	}
}

func (d *driver) announce() {
	d.s.CommandsChanged()
	d.s.Online(d.device())
	d.online = true
}

var ucchipModels = map[byte]string{1: "UCM601", 2: "UCM602", 6: "UCM606", 8: "UCM608", 10: "UCM606L"}

func (d *driver) device() event.Device {
	var device event.Device
	if d.dialect.known() {
		device.Dialect = d.dialect.String()
	}
	if v := d.version; len(v) >= 2 {
		device.Firmware = fmt.Sprintf("%d.%d", v[0], v[1])
	}
	if v := d.version; len(v) == 3 {
		device.Model = ucchipModels[v[2]]
	}
	return device
}

func (d *driver) Frame(frame []byte) {
	code, data := codeOf(frame), dataOf(frame)
	switch {
	case !d.ours(frame):
	case code == codeOverheating && len(data) == 0:
		d.alarm = time.Now()
		d.s.Fault("overheat", "the reader is overheating; give it air, or lower its power")
	case fromInventory(code):
		if !d.dialect.known() {
			d.learn(senders(frame))
		}
		d.noteInventory(addressOf(frame))
		d.takeInventoryFrame(code, data)
	}
}

func (d *driver) takeInventoryFrame(code byte, data []byte) {
	switch {
	case d.tags.decode(&d.report.Event, d.dialect, code, data):
		d.takeRead()
	case len(data) == 1:
		d.takeStatus(data[0])
	case len(data) == 2 && data[1] == statusNoAntenna && code == codeFastSwitch && d.dialect == r2000:
		if a := d.find(1 + int(data[0]) + antennasPerGroup*d.tags.group); a != nil {
			d.fail(a, refusal(statusNoAntenna))
		}
	case code == codeBuffered, code == codeSensorTag, isSummary(code, data):
	default:
		d.s.BadFrame()
		if sent := tagSenders(code, data); sent&d.dialect == 0 {
			d.doubt(sent)
		}
	}
}

// doubt is a fault that lasts until a tag report fits the dialect.
func (d *driver) doubt(sent dialect) {
	d.confused = true
	d.s.Fault("dialect", fmt.Sprintf("the reader answers in dialect %s, not %s; check DIALECT", sent, d.dialect))
}

func (d *driver) takeRead() {
	if d.confused {
		d.confused = false
		d.s.Recover("dialect")
	}
	// The first trial asks for antenna 1, whichever are in use.
	if d.onTrial && d.dialect == draft && d.find(d.report.Antenna) == nil {
		return
	}
	d.reads++
	d.s.Report(&d.report)
}

func (d *driver) Step() (time.Duration, error) {
	pause, err := d.advance()
	if err := d.broken(); err != nil {
		return 0, err
	}
	if err != nil {
		d.s.Log().Debug("a step failed", "error", err)
	}
	if !d.alarm.IsZero() && time.Since(d.alarm) > coolAfter {
		d.alarm = time.Time{}
		d.s.Recover("overheat")
	}
	d.tellReading()
	return pause, nil
}
