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
	return memory{args.Get("bank").Text(), 2 * args.Get("words").Int()}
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
	// ignored has each query that failed: true if it got no answer, and is not asked again.
	ignored  map[*wire.Message]bool
	answered map[*wire.Message]bool // these are always asked again
}

func newDriver(s *readers.Session) readers.Driver {
	return &driver{s: s, settings: settingsOf(s.Config())}
}

// Identify does not stop a reader that is reading. If it ignores questions
// meanwhile, its reports still show what it is.
func (d *driver) Identify() (event.Device, error) {
	began := d.s.LastHeard()
	device, err := identify(func(m *wire.Message, args ...wire.Member) (wire.Object, error) {
		r, err := d.send(fixed(m, args...), 0)
		if err != nil || r.status() != statusOK {
			return nil, err
		}
		return m.Decode(r.data())
	})
	if errors.Is(err, readers.ErrTimeout) && d.s.LastHeard().After(began) {
		return device, nil
	}
	return device, err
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
	d.connection = connection{ignored: map[*wire.Message]bool{}, answered: map[*wire.Message]bool{}}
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
	if d.ignored[m] {
		return nil, nil
	}
	result, err := d.ask(m, args...)
	if d.answered[m] = d.answered[m] || err == nil; !d.answered[m] && d.s.Err() == nil {
		if _, warned := d.ignored[m]; !warned {
			d.s.Log().Warn("the reader does not answer a query; going on without it", "query", m.Name, "error", err)
		}
		d.ignored[m] = errors.Is(err, readers.ErrTimeout)
	}
	return result, d.s.Err()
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
	case d.stopped || d.carrier == on:
		d.s.Reading(false)
		d.recheck, err = true, d.probe()
	case now.After(d.nextTry):
		err = d.resume()
	}
	// Heartbeats and reports show a live link, even if a request was lost.
	if errors.Is(err, readers.ErrTimeout) && time.Since(d.s.LastHeard()) < deadAfter {
		err = nil
	}
	return stepInterval, err
}

// probe asks a quiet reader for a sign of life, without ending what a trigger or a command began.
func (d *driver) probe() error {
	if time.Since(d.s.LastHeard()) < quietAfter {
		return nil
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
	if d.custom == nil && wanted.message == startInventoryRead && (!refused || refusal.DeviceCode.Value < firstTagError) {
		d.noTID = true
		d.s.Log().Warn("the reader cannot read TIDs in an inventory; reading without them", "error", err)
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
	if _, err := d.ask(s.message, s.args...); err != nil {
		return err
	}
	d.idle, d.scanning, d.unproven, d.memory = false, true, false, memoryOf(s.message, s.args)
	d.lastSign, d.scanEnd, d.nextTry = time.Now(), time.Time{}, time.Time{}
	if duration := s.args.Get("duration").Duration(); duration > 0 {
		d.scanEnd = d.lastSign.Add(duration)
	}
	d.s.Recover("start")
	d.s.Reading(true)
	return nil
}

// Frame takes reports, whether of our inventory or of a trigger's action.
// Heartbeats and late replies need nothing but to have been heard.
func (d *driver) Frame(frame []byte) {
	r := reply(frame)
	if !isInventory(r.code()) {
		return
	}
	d.idle = false // a trigger may have started an inventory
	if r.status() >= firstRadioError {
		d.troubled = time.Now()
		d.s.Fault("radio", wire.Refusal(r.status(), failures).Message)
	}
	// The bank that a trigger's action reads is not known, and may be the reserved one.
	wanted := memory{}
	if r.code() == codeScanRead {
		wanted = d.memory
	}
	d.reported = d.reported || !isTimed(r.code())
	d.takeTags(r, wanted)
}

// takeTags reports a frame's tags and leaves them in d.tags. It returns false if the frame makes no sense.
func (d *driver) takeTags(r reply, wanted memory) (ok bool) {
	if d.tags, ok = appendTags(d.tags[:0], r.code(), r.data()); !ok {
		d.s.BadFrame()
		return false
	}
	for i := range d.tags {
		if t := &d.tags[i]; len(t.epc) > 0 {
			t.fill(&d.report.Event, wanted)
			d.s.Report(&d.report) // the reader keeps nothing, so the sink counts a refusal as a loss
		}
	}
	return true
}

func (t *tag) fill(e *event.Event, wanted memory) {
	*e = event.Event{Type: event.Tag, EPC: t.epc, PC: t.pc, Antenna: t.antenna, RSSIdBm: event.Some(float64(t.rssi))}
	if t.reads > 1 {
		e.Reads = t.reads
	}
	switch {
	case wanted.bank != "tid" && wanted.bank != "user":
	case len(t.data) == 0:
		e.ReadError = "no data was read"
	case len(t.data) != wanted.size: // of another inventory
	case wanted.bank == "tid":
		e.TID = t.data
	default:
		e.User = t.data
	}
}
