package llrp

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers"
)

const (
	stepInterval   = time.Second
	keepaliveEvery = 3 * time.Second
	// quietAfter is a keepalive that is well overdue.
	quietAfter = 5 * time.Second
	// maxSilences is how many queries in a row a reader that still sends may ignore.
	maxSilences = 3
	// retryAfter paces the starts of a reader that refuses them.
	retryAfter = 5 * time.Second
	// healedAfter is how long a fault that a reader only announces is shown.
	healedAfter = 10 * time.Second
	// heldGap is the pause after which no more held reports are expected, as nothing marks their end.
	heldGap = 250 * time.Millisecond
	// longestReport is how long held reports may take to arrive, if they come as one message.
	longestReport = 30 * time.Second
	// longestFetch bounds the wait for held reports.
	longestFetch = 10 * time.Minute
)

type driver struct {
	s *readers.Session

	// What the settings and commands ask for.
	antennas []int
	readTID  bool
	power    map[int]float64 // by antenna, with allAntennas for the others
	stopped  bool

	accessSpec uint32 // ours that the reader may have, or 0
	connection

	tag    tag
	report readers.Report
}

// connection is what the driver learns afresh on each link.
type connection struct {
	greeted   bool
	opened    stamp     // of the greeting, on the reader's clock
	openedAt  time.Time // and on ours
	rejection error     // why the reader does not take us

	rivalLogged bool // the log has told of another client

	caps     capabilities
	channels hopTable
	extended bool   // Impinj's extensions are on
	config   []byte // the reader's, until it is changed

	unanswered map[int]uint32 // requests, by their type
	inDoubt    bool           // one went unanswered since the last step
	silences   int

	postponed bool // the reader goes on holding its reads, until there is room for them
	fetched   bool // the reader was asked for what it holds
	fetching  bool // and is being waited for
	caughtUp  bool // no more held reports are to come
	cached    int  // reports that were old

	cleared    bool // of an earlier client's specs
	subscribed bool // to events and keepalives
	unsettled  bool // a request for a setting went unanswered

	idle     bool   // the reader has no ROSpec
	scanning bool   // it runs ours
	recheck  bool   // it has said that a ROSpec ended
	noTID    bool   // it refuses to read TIDs
	muted    bool   // it reads only for a command
	result   result // of that command
	nextTry  time.Time

	unplugged uint64               // antennas, with 1 in the lowest bit
	troubles  map[string]time.Time // the faults that end by themselves, and when they were last announced
}

func newDriver(s *readers.Session) readers.Driver {
	c := s.Config()
	d := &driver{s: s, antennas: c.ActiveAntennas(), readTID: c.ReadTID, power: map[int]float64{}}
	if c.Power.Set {
		d.power[allAntennas] = c.Power.Value
	}
	return d
}

// Identify leaves the reports that a reader holds where they are.
func (d *driver) Identify() (event.Device, error) {
	d.connection = connection{unanswered: map[int]uint32{}}
	if err := d.awaitGreeting(); err != nil {
		return event.Device{}, err
	}
	early := !d.greeted
	device, err := d.identify()
	if early && d.greeted && errors.Is(err, readers.ErrTimeout) {
		device, err = d.identify() // it was asked too soon
	}
	return device, cmp.Or(d.rejection, err)
}

func (d *driver) identify() (event.Device, error) {
	const all = 0
	response, err := d.hail(msgGetCapabilities, u8(all))
	if err != nil {
		return event.Device{}, err
	}
	d.caps = decodeCapabilities(response)
	if d.channels.frequencies == nil {
		d.channels = d.caps.hopTable(1)
	}
	device := event.Device{Model: d.caps.modelName(), Firmware: d.caps.firmware}
	response, err = d.getConfig(configIdentification)
	if identification := find(response, parIdentification, 1); identification != nil {
		id, _ := counted(identification[1:], 8)
		device.SerialNumber = fmt.Sprintf("%.64X", id)
	}
	return device, unlessRefused(err)
}

func (d *driver) Connect() error {
	device, err := d.Identify()
	if err != nil {
		return err
	}
	d.s.Online(device)
	d.extend()
	if !d.s.Accepting() && d.holdsReports() {
		specs, _ := d.ask(msgGetROSpecs)
		d.postponed = isActive(specs, inventorySpec)
	}
	return d.s.Err()
}

// extend turns on Impinj's extensions, which last for one connection.
func (d *driver) extend() {
	d.extended = d.caps.maker == vendorImpinj && d.do(msgCustom, u32(vendorImpinj), u8(impinjEnable), u32(0)) == nil
}

// Disconnect implements [readers.Disconnecter]. The inventory goes on, and a
// reader that knows we have left holds its reports from the very next one.
func (d *driver) Disconnect() {
	if !d.greeted {
		return
	}
	if d.accessSpec == commandSpec && d.halt() == nil && !d.stopped {
		_ = d.begin()
	}
	_ = d.do(msgClose)
}

func (d *driver) Step() (time.Duration, error) {
	for key, since := range d.troubles {
		if time.Since(since) > healedAfter {
			delete(d.troubles, key)
			d.s.Recover(key)
		}
	}
	if err := d.probe(); err != nil {
		return 0, err
	}
	var err error
	switch {
	case d.inDoubt:
	case d.postponed && !d.fetched && !d.s.Accepting():
		// What the reader holds is safer there than refused by a full buffer.
	case d.scanning:
		due := d.s.RecheckDue()
		if d.caughtUp = d.caughtUp || due; due || d.recheck {
			err = d.verify()
		}
	case time.Now().Before(d.nextTry):
	default:
		err = d.resume()
	}
	if errors.Is(err, readers.ErrTimeout) {
		return 0, nil // the probe decides
	}
	return stepInterval, unlessRefused(err)
}

// probe is our own keepalive: it asks a reader that is quiet, or has left a request unanswered.
func (d *driver) probe() error {
	if !d.inDoubt && time.Since(d.s.LastHeard()) < quietAfter+d.s.RoundTrip() {
		return nil
	}
	_, err := d.hail(msgGetROSpecs)
	if !errors.Is(err, readers.ErrTimeout) {
		d.inDoubt, d.silences = false, 0
		return unlessRefused(err)
	}
	if d.silences++; d.silences < maxSilences && time.Since(d.s.LastHeard()) < quietAfter {
		return nil
	}
	return err
}

// verify sees that the inventory still runs, which also shows that the reader has not restarted.
func (d *driver) verify() error {
	d.recheck = false
	specs, err := d.ask(msgGetROSpecs)
	if err != nil {
		return err
	}
	if !isActive(specs, inventorySpec) {
		d.scanning, d.subscribed, d.cleared = false, false, false
		d.s.Wake()
		return nil
	}
	if d.unsettled || d.unplugged != 0 {
		d.configure()
	}
	return d.s.Err()
}

// resume brings the reader to what is wanted: reading, or stopped. A failure is a fault, and is tried again.
func (d *driver) resume() error {
	if d.stopped && d.idle && d.cleared && d.subscribed {
		return nil
	}
	err := d.clear()
	if err == nil {
		d.configure()
	}
	if err == nil && !d.stopped {
		err = d.begin()
	}
	d.s.Reading(d.scanning)
	switch {
	case err == nil:
		d.s.Recover("start")
	case d.s.Err() == nil:
		d.nextTry = time.Now().Add(retryAfter)
		d.s.Fault("start", fmt.Sprintf("the reader could not be set up to read: %v", err))
	}
	return err
}

// fetch ends a hold and takes the reports that waited [12.2.6.4]. That comes
// before any spec is deleted, which they might not survive.
func (d *driver) fetch() error {
	if d.fetched || !d.caps.canHold {
		d.fetched = true
		return nil
	}
	if d.postponed && d.opened.micros != 0 { // what it has read since the greeting was held too
		d.opened.micros, d.openedAt = d.opened.micros+time.Since(d.openedAt).Microseconds(), time.Now()
	}
	held := d.holdsReports()
	d.fetched, d.fetching = true, held
	defer func() { d.fetching = false }()
	request, _ := d.request(msgEnableReports)
	if err := d.s.Send(request); err != nil || !held {
		return err
	}
	for before, end := -1, time.Now().Add(longestFetch); d.cached != before && time.Now().Before(end); {
		before = d.cached
		// The answer queues behind a long report that is still on its way.
		if _, err := d.operate(longestReport, msgGetROSpecs); unlessRefused(err) != nil && d.cached == before {
			return err
		}
		if err := d.s.Pause(heldGap); err != nil {
			return err
		}
		d.fetching = false // with no stamps, there is no telling old from new for longer
	}
	return nil
}

// holdsReports is also true of a reader that does not say.
func (d *driver) holdsReports() bool {
	config, _ := d.readConfig()
	hold := find(config, parHold, 1)
	return d.caps.canHold && (hold == nil || isSet(hold[0]))
}

// trouble raises a fault whose end the reader will not announce.
func (d *driver) trouble(key, reason string) {
	if d.troubles == nil {
		d.troubles = map[string]time.Time{}
	}
	d.troubles[key] = time.Now()
	d.s.Fault(key, reason)
}
