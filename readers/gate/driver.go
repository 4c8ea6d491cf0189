package gate

import (
	"fmt"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

const (
	pollInterval = 100 * time.Millisecond
	// A gate that has had no record for quietAfter is polled less often. It keeps and stamps its records, so only the first is late.
	quietInterval = 250 * time.Millisecond
	quietAfter    = 2 * time.Second
	// holdInterval is the wait while the gate's next record cannot be taken.
	holdInterval = 500 * time.Millisecond
	// drainLimit is how long a command may have the line to fetch records first.
	drainLimit = 2 * time.Second
)

type driver struct {
	s *readers.Session

	// What the settings and commands ask for.
	fixed     event.Optional[int] // the address; absent to find it by broadcast
	mode      string
	radio     wire.Object
	session   string
	stopped   bool
	ownsClock bool
	relay     relay

	connection
	clock  clock
	alarms alarms
	beams  beams
	// generation rises with each reset of the totals, after which an earlier record's bytes can recur.
	generation uint32
	lastPerson uint64 // the identity of the last passage that this run reported
	// emptyAt is when the gate last held nothing, in Unix nanoseconds.
	emptyAt int64

	request, ack []byte
	report       readers.Report
}

// connection is what the driver learns afresh on each link.
type connection struct {
	address   byte
	poll      byte // the command for the gate's mode
	outOfStep bool // a reply may be on its way
	justAcked bool
	lastAcked uint64 // the hash of that record
	gap       pause
	wasEmpty  bool      // at the last poll
	activeAt  time.Time // of the last poll that was not empty
	nonsense  int       // polls in a row whose answers made no sense

	forgets     bool // the gate deletes a record as it sends it
	readsTID    bool
	modePending bool // the wanted mode waits until the old mode's records are fetched
	alarmsDue   bool // the alarm counter is to be checked
	moduleLost  bool
	moduleDue   time.Time
	settingsDue time.Time
	ignored     map[*wire.Message]bool
	warned      []*wire.Message
}

func newDriver(s *readers.Session) readers.Driver {
	c := s.Config()
	d := &driver{s: s, fixed: c.Address, mode: c.Mode, session: c.Session, ownsClock: true, emptyAt: time.Now().UnixNano()}
	d.ignored = map[*wire.Message]bool{}
	if c.Power.Set {
		d.radio = append(d.radio, wire.M("dbm", c.Power.Value))
	}
	if c.Region != "" {
		d.radio = append(d.radio, wholeBand(c.Region))
	}
	return d
}

var models = map[byte]string{0x90: "RRU-CH-WL", 0x91: "RRU-CH-C16058"}

func describe(info []byte) event.Device {
	model, known := models[info[0]]
	if !known {
		model = fmt.Sprintf("unknown product 0x%02X", info[0])
	}
	return event.Device{Model: model, Firmware: fmt.Sprintf("%X.%02X", info[1], info[2])}
}

func (d *driver) Identify() (event.Device, error) {
	r, err := d.hail(byte(d.fixed.Or(broadcast)), 1)
	if err != nil {
		return event.Device{}, err
	}
	d.address = r.address()
	return describe(r.data()), nil
}

func (d *driver) Connect() error {
	d.connection = connection{alarmsDue: true, settingsDue: time.Now().Add(settingsInterval), ignored: map[*wire.Message]bool{}}
	d.beams = beams{}
	device, err := d.Identify()
	if err == nil {
		err = d.readMode()
	}
	if err != nil {
		return err
	}
	d.clock.reset()
	d.readClock()
	d.clock.connected = d.clock.now().Truncate(time.Second).Add(-time.Second)
	d.checkSettings()
	d.s.Online(device)
	d.checkModule()
	d.applyRadio()
	if d.modePending = d.mode != "" && d.mode != modeOf(d.poll); d.modePending {
		_ = d.drain() // the mode is set at the first empty poll, now or later
	}
	d.sayReading()
	return d.getInStep()
}

func (d *driver) sayReading() { d.s.Reading(!d.stopped && !d.moduleLost) }

// Step makes one poll, so that gates on one line take turns even through a backlog.
func (d *driver) Step() (time.Duration, error) {
	if err := d.getInStep(); err != nil {
		return 0, err
	}
	d.upkeep()
	if d.stopped || d.forgets && !d.s.Accepting() {
		return holdInterval, d.s.Err()
	}
	switch result, err := d.cycle(); result {
	case empty:
		if time.Since(d.activeAt) > quietAfter {
			return quietInterval, err
		}
		return pollInterval, err
	case held:
		return holdInterval, err
	default:
		d.activeAt = time.Now()
		return 0, err
	}
}

// drain fetches the gate's records, ahead of a change that would lose them or
// alter their meaning. While reading is stopped it only looks whether there are any.
func (d *driver) drain() error {
	for end := time.Now().Add(drainLimit + 3*d.s.RoundTrip()); time.Now().Before(end) && (!d.forgets || !d.stopped && d.s.Accepting()); {
		result, err := d.cycle()
		if err != nil || result == empty {
			return err
		}
		if result == held {
			break
		}
	}
	return event.Errorf(event.Busy, "the gate holds records that must be fetched first; try again once it is reading and has caught up")
}
