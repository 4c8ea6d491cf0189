package nrp

import (
	"errors"
	"fmt"
	"regexp"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

const (
	// probeAfter is the silence after which a link is probed.
	probeAfter = 3 * time.Second
	// coolBy is how far under its limit a reader must be to have recovered, in °C.
	coolBy = 2
)

// driver lives across reconnects. What holds for one connection only is in its connection.
type driver struct {
	s       *readers.Session
	config  readers.Config
	address event.Optional[int]
	wanted  wanted
	clocks  clocks
	levels  levels
	dropped map[int]bool // the codes of uploads that the log has named
	connection

	read tagRead // reused, so that a read costs no allocation
	ack  []byte

	borrowedBuzzer bool
}

// connection is what the driver knows of the reader since the link opened.
type connection struct {
	replies  replies
	radio    radio
	cache    cache
	twoWires bool // testDuplex found so

	frames, framesSeen int // from this reader, and as of the last step
	heardAt            time.Time
	serial             string
	uptime             uptime

	celsius   float64
	celsiusAt time.Time
	hotAt     event.Optional[float64]

	collect func(*tagRead) // sees each live read while a command waits for tags
}

func newDriver(s *readers.Session) readers.Driver {
	c := s.Config()
	return &driver{s: s, config: c, address: c.Address, wanted: wantedBy(c), dropped: map[int]bool{}, connection: newConnection()}
}

func newConnection() connection {
	return connection{replies: replies{owed: map[int]time.Time{}, skipped: map[*wire.Message]bool{}, patience: mostPatience}}
}

// Identify implements [readers.Driver].
func (d *driver) Identify() (event.Device, error) {
	info, err := d.callWithin(1500*time.Millisecond, getInfo, nil)
	if _, rejected := errors.AsType[rejection](err); rejected {
		err = nil // only an NRP reader refuses in NRP
	}
	return describe(info), err
}

// modelPrefix is R for a reader or M for a module, and the model number (4.2.1).
var modelPrefix = regexp.MustCompile(`^[RM]\d{4}`)

func describe(info wire.Object) event.Device {
	serial := info.Get("serial_number").Text()
	return event.Device{Model: modelPrefix.FindString(serial), SerialNumber: serial, Firmware: info.Get("application_version").Text()}
}

// Connect implements [readers.Driver].
func (d *driver) Connect() error {
	d.connection = newConnection()
	// The reader refuses a start while it is still reading for an earlier host, so always stop first (2.3).
	if err := d.halt(); refused(err) {
		d.s.Log().Warn("the reader refused to stop", "error", err)
	} else if err != nil {
		return err
	}
	device := d.identifyPatiently()
	if err := d.s.Err(); err != nil {
		return err
	}
	d.s.Online(device)
	d.applyRadio()
	d.enableResume()
	d.testDuplex()
	d.fetchCache(d.slice())
	if d.config.Trigger != 0 {
		_ = d.arm() // a failure is a fault
	}
	return d.s.Err()
}

func (d *driver) identifyPatiently() event.Device {
	info, err := d.optional(getInfo, nil)
	if err == nil {
		d.serial, d.uptime = describe(info).SerialNumber, uptime{was: info.Get("uptime").Duration(), at: time.Now()}
	}
	device := describe(info)
	if device.Firmware == "" { // a module has only a baseband processor
		baseband, _ := d.optional(getBasebandVersion, nil)
		device.Firmware = baseband.Get("version").Text()
	}
	return device
}

// own reports whether a frame comes from this driver's reader.
func (d *driver) own(f frame) bool {
	if f.protocol != readerType {
		return false
	}
	return !d.address.Set || f.address == d.address || !f.address.Set && !d.s.Shared()
}

// Frame implements [readers.Driver].
func (d *driver) Frame(raw []byte) {
	f := parse(raw)
	if !d.own(f) {
		return
	}
	d.frames++
	d.noteDamage()
	switch {
	case f.upload && isTagUpload(f.code):
		d.takeTag(f, raw)
	case f.code == errorFrame:
		d.takeStrayError(f.data)
	case f.code == cacheNotice:
		d.takeCacheNotice(f.data)
	case !f.upload:
		delete(d.replies.owed, f.code)
	case f.code == heartbeat:
		// The answer keeps the upload flag (4.2.19).
		if answer := appendFrame(nil, heartbeat|uploadFlag, d.address, f.data); d.inRounds() {
			d.s.Ack(answer) // which waits for the end of the round
		} else {
			_ = d.s.Send(answer)
		}
	case !d.takeNotice(f):
		d.s.BadFrame()
	}
}

func (d *driver) takeTag(f frame, raw []byte) {
	r, c := &d.read, &d.cache
	if !r.decode(f) {
		c.gap = true
		d.s.BadFrame()
		return
	}
	r.Cached = d.replayed(r)
	if r.Retained = r.number.Set; r.Retained || r.Cached || r.unknown {
		r.Identity = r.identity(f) // an unknown parameter may hide the number of a read that will come again
	}
	if r.Cached {
		d.noteReplayed(r)
	} else {
		d.noteLive(r)
	}
	if d.noteNumber(r, f.code); r.number.Set && r.Identity != 0 {
		r.Place = d.place(r)
	}
	kept := d.s.Report(&r.Report)
	probable := r.Place != nil && d.sortProbable(r.Place, raw)
	if repeat := probable || r.place.Repeat; r.Cached || repeat && c.replay.running {
		c.replay.count(r, repeat)
	}
	switch {
	case probable:
	case kept && r.number.Set:
		if !d.acknowledge(r.number.Value) {
			d.missed()
		} else if r.Cached {
			d.s.Hurry() // the reader may wait for this ack before it sends the next
		}
	case !kept && (r.Retained || r.Cached):
		c.gap = true
		d.missed()
	}
}

// takeNotice returns false if a notice that it knows makes no sense.
func (d *driver) takeNotice(f frame) bool {
	switch {
	case isReadEnd(f.code):
		if len(f.data) == 0 {
			return false
		}
		d.readEnded(f.data[0])
	case f.code == triggerStarted, f.code == triggerStopped:
		input, ok := decodeInput(f.data)
		if !ok {
			return false
		}
		d.takeInput(input)
	case f.code == inputLevels:
		changes, ok := d.levels.changes(f.data)
		for _, input := range changes {
			d.takeInput(input)
		}
		return ok
	case f.code == standingWave:
		if len(f.data) < 2 {
			return false
		}
		if key := fmt.Sprintf("antenna %d", f.data[0]); f.data[1] == 0 {
			d.s.Recover(key)
		} else {
			d.s.Fault(key, key+" reflects too much power; check its cable")
		}
	case f.code == temperatureNote:
		note, err := wire.Decode(temperatureFields, f.data)
		if err != nil {
			return false
		}
		d.takeTemperature(note)
	case !d.dropped[f.code]:
		d.dropped[f.code] = true
		d.s.Log().Info("the reader sends an upload that makes no event; TRACE logs each one", "code", fmt.Sprintf("%04X", f.code), "bytes", len(f.data))
	}
	return true
}

func (d *driver) takeInput(input event.Event) {
	d.levels.set(input.Port, input.High.Value)
	d.s.Report(&readers.Report{Event: input})
	d.inputChanged(input)
}

func (d *driver) takeTemperature(note wire.Object) {
	d.celsius, d.celsiusAt = note.Get("temperature_c").Float(), time.Now()
	if limit := note.Get("limit_c").Float(); limit > 0 {
		d.hotAt = event.Some(limit)
	}
	switch limit := d.hotAt.Value; {
	case !d.hotAt.Set:
	case d.celsius >= limit:
		d.s.Fault("temperature", fmt.Sprintf("the reader's temperature is %g °C, and its limit is %g °C", d.celsius, limit))
	case d.celsius <= limit-coolBy:
		d.s.Recover("temperature")
	}
}

// Step implements [readers.Driver].
func (d *driver) Step() (time.Duration, error) {
	wait := d.refetchIfDue()
	wait = min(wait, d.steer(), d.resumeDrain())
	if d.frames != d.framesSeen {
		d.framesSeen, d.heardAt = d.frames, d.s.LastHeard()
	}
	quiet := time.Since(d.heardAt)
	switch {
	case quiet >= probeAfter:
		return 0, d.probe()
	case d.s.RecheckDue():
		return 0, d.checkRestart()
	}
	return min(wait, probeAfter-quiet), d.s.Err()
}

// probe uses the version query, as the vendor's SDKs do: a reader answers it
// while it reads, and may not answer a host's heartbeat.
func (d *driver) probe() error {
	for range 2 {
		_, err := d.exchange(getBasebandVersion.Code, nil, d.timeout())
		switch {
		case d.s.Err() != nil:
			return d.s.Err()
		case err == nil:
			return d.checkUptime()
		case d.frames != d.framesSeen:
			return nil
		}
	}
	// Stop is the one command that every reader answers. The next step starts the read again.
	if err := d.halt(); !errors.Is(err, readers.ErrTimeout) || d.frames != d.framesSeen {
		return d.s.Err()
	}
	return fmt.Errorf("%w for %v", readers.ErrTimeout, time.Since(d.heardAt).Round(time.Second))
}
