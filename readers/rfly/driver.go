package rfly

import (
	"errors"
	"fmt"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

const (
	stepInterval = time.Second
	// quietAfter is three missed idle frames (3.1.9).
	quietAfter = 3 * time.Second
	// deadAfter is how long a reader that does not answer must also have been silent.
	deadAfter = 5 * time.Second
	// retryAfter paces the starts of a reader that refuses them.
	retryAfter = 2 * time.Second
	// healedAfter is how long the radio must go without complaint.
	healedAfter = 5 * time.Second
	tidWords    = 6
	// maxSilences is how often in a row a reader must ignore a command for it to be given up.
	maxSilences = 3
	noTIDReason = "the reader cannot read TIDs in an inventory"
)

// carrierState is whether the reader transmits a bare carrier with no end.
type carrierState int

const (
	off carrierState = iota
	on
	maybeOn // and not wanted
)

// scan is a continuous inventory.
type scan struct {
	message *wire.Message
	args    wire.Object
}

// memory is what an inventory reads from each tag, as far as events may show it.
type memory struct {
	bank string
	size int
}

func memoryOf(m *wire.Message, args wire.Object) memory {
	if m.Code != codeScanRead && m.Code != codeTimedRead {
		return memory{}
	}
	return memory{bank: args.Get("bank").Text(), size: 2 * args.Get("words").Int()}
}

type driver struct {
	s *readers.Session

	// What the settings and commands ask for.
	settings
	stopped bool
	custom  *scan // replaces the usual inventory
	// otherBaud is tried in turn with the link's, as power-off resets the reader's.
	otherBaud int

	carrier carrierState
	actions actions
	connection

	tags   []tag
	report readers.Report
}

// connection is what the driver learns afresh on each link.
type connection struct {
	idle     bool // the reader runs nothing, and owes no reply
	recheck  bool // the reader may have restarted unseen, and lost its settings
	unproven bool // the inventory was started with no check, so its reports do not rule that out
	started  bool // an inventory was, since the link opened
	device   event.Device
	stopOwed bool // a stop went unanswered
	scanning bool
	memory   memory    // of the running inventory
	scanEnd  time.Time // of one that has a duration
	reported bool      // an inventory frame came since the last step
	lastSign time.Time // that the inventory runs
	nextTry  time.Time
	troubled time.Time // when the radio last complained
	noTID    bool      // the reader cannot read memory in an inventory

	actionsRead bool
	outwaited   time.Time // when a wait for an action last began in vain
	sparing     bool      // no stop is to be sent, as a trigger may have started an inventory

	silences map[*wire.Message]int  // how often in a row a command that the reader may lack has had no answer
	answered map[*wire.Message]bool // for each query that was tried: whether it ever was
}

func newConnection() connection {
	return connection{silences: map[*wire.Message]int{}, answered: map[*wire.Message]bool{}}
}

func newDriver(s *readers.Session) readers.Driver {
	return &driver{s: s, settings: settingsOf(s.Config())}
}

// Identify does not stop a reader that is reading. If it ignores questions
// meanwhile, its reports still show what it is.
func (d *driver) Identify() (event.Device, error) {
	began := d.s.LastHeard()
	device, err := identify(d.askWithoutStop)
	if errors.Is(err, readers.ErrTimeout) && d.s.LastHeard().After(began) {
		return device, nil
	}
	return device, err
}

// askWithoutStop leaves alone a reader that may be reading for another host. A refusal is no error.
func (d *driver) askWithoutStop(m *wire.Message, args ...wire.Member) (wire.Object, error) {
	r, err := d.send(fixed(m, args...), 0)
	if err != nil || r.status() != statusOK {
		return nil, err
	}
	return m.Decode(r.data())
}

// identify ends at the first error, and returns what it has by then.
func identify(ask func(*wire.Message, ...wire.Member) (wire.Object, error)) (device event.Device, err error) {
	text := func(m *wire.Message, args ...wire.Member) string {
		var result wire.Object
		if err == nil {
			result, err = ask(m, args...)
		}
		return result.Get("text").Text()
	}
	device.SerialNumber = text(getSerial)
	device.Model = text(getInfo, wire.M("item", "model"))
	device.Firmware = text(getInfo, wire.M("item", "firmware"))
	return device, err
}

func (d *driver) Connect() error {
	d.connection = newConnection()
	// An earlier host may have left it reading.
	if err := d.halt(); err != nil {
		if link := d.s.Link(); d.otherBaud != 0 {
			link.Baud, d.otherBaud = d.otherBaud, link.Baud
			d.s.Reconnect(link)
		}
		return err
	}
	device, err := identify(d.try)
	if err != nil {
		return err
	}
	d.device = device
	d.s.Online(device)
	d.configure()
	return d.s.Err()
}

// checkSerial drops the link if a pinned reader was swapped for another behind it.
func (d *driver) checkSerial() error {
	if d.s.Config().Serial == "" {
		return nil
	}
	result, err := d.try(getSerial)
	if serial := result.Get("text").Text(); serial != "" && serial != d.device.SerialNumber {
		return errors.New("another reader is on the link")
	}
	return err
}

// try asks what the driver can do without. Its only error is the link's.
func (d *driver) try(m *wire.Message, args ...wire.Member) (wire.Object, error) {
	for d.silences[m] < maxSilences {
		result, err := d.ask(m, args...)
		answered, tried := d.answered[m]
		if d.answered[m] = answered || err == nil; d.answered[m] || d.s.Err() != nil {
			return result, d.s.Err()
		}
		silent := errors.Is(err, readers.ErrTimeout)
		if silent {
			d.silences[m]++
		}
		if d.silences[m] == maxSilences || !silent && !tried {
			d.s.Log().Warn("the reader does not answer a query; going on without it", "query", m.Name, "error", err)
		}
		if !silent {
			break
		}
	}
	return nil, nil
}

func (d *driver) Step() (time.Duration, error) {
	now := time.Now()
	if d.reported {
		d.reported, d.lastSign = false, d.s.LastHeard()
	}
	if !d.troubled.IsZero() && now.Sub(d.troubled) > healedAfter {
		d.troubled = time.Time{}
		d.s.Recover("radio")
	}
	var err error
	switch {
	case d.scanning && !d.scanEnd.IsZero():
		if now.Before(d.scanEnd) && now.Sub(d.s.LastHeard()) < quietAfter {
			return min(d.scanEnd.Sub(now), stepInterval), nil
		}
		if now.Before(d.scanEnd) {
			err = d.probe()
		} else if err = d.halt(); err == nil {
			return 0, nil
		}
	case d.scanning:
		if d.unproven && d.s.RecheckDue() {
			d.recheck = true
		} else if now.Sub(d.lastSign) < quietAfter {
			break
		}
		err = d.resume()
	case d.stopped && (d.stopOwed || d.carrier == maybeOn):
		d.s.Reading(false)
		err = d.halt()
	case d.carrier == on:
		d.s.Reading(false)
		d.recheck, err = true, d.probe()
	case d.stopped:
		d.s.Reading(false)
		err = d.watchStopped()
		d.recheck = true
	case now.After(d.nextTry):
		err = d.resume()
	}
	// Heartbeats and reports show a live link, even if a request was lost.
	if heard := d.s.LastHeard(); errors.Is(err, readers.ErrTimeout) && (heard.After(now) || time.Since(heard) < deadAfter) {
		err = nil
	}
	return stepInterval, err
}

// probe asks a quiet reader for a sign of life, without ending what a trigger or a command began.
func (d *driver) probe() error {
	if time.Since(d.s.LastHeard()) < quietAfter {
		return nil
	}
	if !d.scanning && d.actions.longest() > 0 {
		return d.awaitAction()
	}
	err := d.hail()
	if errors.Is(err, readers.ErrTimeout) {
		return d.halt() // it may take nothing else while it is busy
	}
	return err
}

func (d *driver) usualScan() scan {
	switch {
	case d.custom != nil:
		return *d.custom
	case d.s.Config().ReadTID && !d.noTID:
		return scan{startInventoryRead, wire.Object{wire.M("bank", "tid"), wire.M("words", tidWords)}}
	}
	return scan{message: startInventory}
}

// resume starts the inventory that is wanted. A refusal is a fault, not an error.
func (d *driver) resume() error {
	if err := d.halt(); err != nil {
		if time.Since(d.lastSign) > 2*deadAfter {
			d.s.Reading(false)
			d.s.Fault("start", "the reader sends, but does not answer commands; check the wire to it")
		}
		return err
	}
	checking := d.recheck || d.s.RecheckDue()
	if checking {
		if err := d.checkSerial(); err != nil {
			return err
		}
		d.configure()
	}
	wanted := d.usualScan()
	err := d.begin(wanted)
	d.unproven = !checking && d.started
	d.started = true
	if err == nil || d.s.Err() != nil {
		return err
	}
	refusal, refused := errors.AsType[*event.Error](err)
	if !refused && d.silences[wanted.message] < maxSilences-1 {
		d.silences[wanted.message]++
		return d.resume()
	}
	if d.custom == nil && wanted.message == startInventoryRead && (!refused || refusal.DeviceCode.Value < firstTagError) {
		d.noTID = true
		d.s.Log().Warn(noTIDReason+"; reading without them", "error", err)
		return d.resume()
	}
	if refused && refusal.DeviceCode.Value == statusTransmitting && d.nextTry.IsZero() {
		// An earlier host may have left a carrier on.
		d.carrier, d.idle, d.nextTry = maybeOn, false, time.Now()
		return d.resume()
	}
	d.nextTry = time.Now().Add(retryAfter)
	d.s.Reading(false)
	d.s.Fault("start", fmt.Sprintf("the reader does not start reading: %v", err))
	if refused {
		return nil
	}
	return err
}

func (d *driver) begin(s scan) error {
	request, err := d.prepare(s.message, s.args)
	if err != nil {
		return err
	}
	d.memory = memoryOf(s.message, s.args) // its reports come even if the answer is lost
	r, err := d.send(request, 0)
	if err != nil {
		return err
	}
	// An idle frame can have the start's code, and shows as much as its answer.
	if r.status() != statusOK && (r.status() != statusNoTag || r.code() == codeScan) {
		return wire.Refusal(r.status(), failures)
	}
	delete(d.silences, s.message)
	d.idle, d.scanning, d.unproven = false, true, false
	d.lastSign, d.scanEnd, d.nextTry = time.Now(), time.Time{}, time.Time{}
	if duration := s.args.Get("duration").Duration(); duration > 0 {
		d.scanEnd = d.lastSign.Add(duration)
	}
	d.s.Recover("start")
	d.s.Reading(true)
	return nil
}
