package a0

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers"
)

const (
	greetTimeout         = 400 * time.Millisecond
	greetTries, fewTries = 4, 2
	// coolAfter is how long an overheat alarm stands. Nothing announces its end.
	coolAfter = 10 * time.Second
	// foreignAfter is how many frames in a row rule out a dialect. The checksum is too weak for one to do.
	foreignAfter = 3
)

type driver struct {
	s      *readers.Session
	config readers.Config

	// What the device should do. Commands change it, and it outlasts a connection.
	wantAddress event.Optional[int]
	power       []byte // dBm for all antennas or for each; nil leaves it
	region      []byte // as command 0x78 takes it; nil leaves it
	gen2        gen2
	stopped     bool
	pulseEnds   [2]time.Time // of the outputs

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
	addressed bool  // frames from other addresses are not ours
	unsure    bool  // a reply may still be on its way
	lost      error // why the device has to be connected afresh
	dirty     bool  // its settings need checking
	online    bool
	// By code: how often it has ignored an optional command, and whether it has ever answered.
	ignored                 [256]byte
	answered                [256]bool
	alarm                   time.Time // of the last overheat alarm
	foreign                 int       // frames in a row that only another dialect has
	hasGen2                 [2]byte   // ucchip: its own session and target
	carrier, carrierChecked bool      // ucchip: a bare carrier is on; we have looked for one left on
	told                    told
	tags                    tagDecoder
	inventory
}

func newDriver(s *readers.Session) readers.Driver {
	c := s.Config()
	d := &driver{s: s, config: c, wantAddress: c.Address, gen2: gen2Of(c)}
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
	d.lastWords = map[byte]int{}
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
	err := d.greet(greetTries)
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
	err := d.greet(greetTries)
	if errors.Is(err, readers.ErrTimeout) && !d.s.Shared() {
		d.stopUnknown()
		err = d.greet(fewTries)
	}
	if err != nil {
		return err
	}
	if d.version == d.last.version && !d.dialect.known() {
		d.learn(d.last.dialect)
	}
	d.streaming = true // an earlier host may have left it so
	if d.dialect.known() {
		d.announce()
	}
	// This tries an inventory, so that the first reader event has the dialect if it can be had.
	if _, err = d.Step(); err == nil {
		d.announce()
		d.tellReading()
	}
	return err
}

// stopUnknown stops a reader that was left reading, and may answer nothing else.
// The stop has no data, so it gives an r2000 reader no value for FastTID, which shares its code.
func (d *driver) stopUnknown() {
	if d.heard > 0 {
		d.aim(d.streamAddress)
		_ = d.stopStream()
		return
	}
	for _, address := range d.addresses() {
		_ = d.s.Send(build(address, codeStop, nil))
		_ = d.s.Pause(stopGap)
	}
}

// addresses returns where a reader that has not answered yet may be.
func (d *driver) addresses() []byte {
	switch {
	case d.wantAddress.Set:
		return []byte{byte(d.wantAddress.Value)}
	case d.dialect == ucchip:
		return []byte{ucchipBroadcast}
	}
	return []byte{broadcast, ucchipBroadcast}
}

// greet asks for the version, which means the same in every dialect, and adopts
// the address that answers. A reader that has just restarted misses a query.
func (d *driver) greet(tries int) error {
	if d.s.Shared() {
		tries = fewTries // the others wait meanwhile
	}
	addresses := slices.Repeat(d.addresses(), tries)[:tries]
	d.aim(addresses[0])
	frame, err := d.hail(greetTimeout, addresses...)
	if err == nil {
		d.learn(senders(frame))
		d.aim(addressOf(frame))
		d.version = string(dataOf(frame))
	}
	return err
}

// weigh takes the dialects that could have sent an inventory's frame as evidence.
func (d *driver) weigh(sent dialect) {
	possible := sent & versionSenders(len(d.version))
	switch {
	case sent == anyDialect || possible == 0:
	case possible&d.dialect == 0 && d.foreign+1 < foreignAfter:
		d.foreign++
	default:
		d.foreign = 0
		d.learn(possible)
	}
}

// learn narrows the dialects that the device may speak. If it rules out all of
// them the driver follows the device, as the wrong dialect's commands do harm.
func (d *driver) learn(possible dialect) {
	left := cmp.Or(d.dialect&possible, possible)
	if left == d.dialect {
		return
	}
	d.dialect, d.dirty = left, true
	if d.version != "" && left.known() {
		d.streaming, d.current = true, nil
		d.announce()
		d.tellReading()
		d.s.Wake()
	}
}

func (d *driver) announce() {
	if set := parseDialect(d.config.Dialect); set&d.dialect != 0 {
		d.s.Recover("dialect")
	} else {
		result := "and is driven in that"
		if d.s.Shared() {
			result = "and so cannot share a line"
		}
		d.s.Fault("dialect", fmt.Sprintf("the reader answers in dialect %s, not %s, %s; check DIALECT", d.dialect, set, result))
	}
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
		d.weigh(senders(frame))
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
	case len(data) == 2 && code == codeFastSwitch && d.dialect == r2000:
		if a := d.find(1 + int(data[0]) + antennasPerGroup*d.tags.group); a != nil && failsInventory(data[1]) {
			d.fail(a, refusal(data[1]))
		}
	case code == codeBuffered, code == codeSensorTag, isSummary(code, data):
	default:
		d.s.BadFrame()
	}
}

func (d *driver) takeRead() {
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
