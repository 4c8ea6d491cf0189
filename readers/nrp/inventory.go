package nrp

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

const (
	// A read that keeps ending or failing is started less and less often.
	shortestRestart = 100 * time.Millisecond
	longestRestart  = 5 * time.Second
	// refreshAfter restarts a read that has seen no tag, in case the notice of its end was lost.
	refreshAfter = time.Minute
	roundGap     = 20 * time.Millisecond
	// forEver is a wait that only the agent's stop cuts short.
	forEver = 100 * 24 * time.Hour
)

// The air protocols, as settings and events name them.
const (
	gen2    = "gen2"
	sixB    = "6b"
	gb      = "gb"
	gjb     = "gjb"
	gb25340 = "gb25340"
	sixD    = "6d"
)

var (
	standards    = []string{gen2, sixB, gb, gjb, gb25340, sixD}
	readCommands = map[string]*wire.Message{gen2: readEPC, sixB: read6B, gb: readGB, gjb: readGJB, gb25340: readGB25340, sixD: read6D}
	sensors      = map[string]wire.Member{
		"ltu27": wire.M("ctesius", "ltu27"), "ltu31": wire.M("ctesius", "ltu31"), "quanray": wire.M("quanray", true),
		"magnus_s3": wire.M("magnus_s3", true), "em": wire.M("em_sensor", true),
	}
	wholeTID = wire.M("tid", wire.Object{wire.M("words", 6)})
)

// radio is what the reader's radio is doing.
type radio struct {
	idle    bool // known to be
	running bool // with the inventory that the driver wants
	byTurns bool // it refused to read several air protocols at once
	turn    int
	high    bool // the trigger input
	armed   bool
	broke   bool // the last read ended in a hardware fault, so a start alone proves nothing

	setUp    bool // the settings were checked since the last start
	unbroken bool // the read has run since then, so while it runs there was no restart

	reads, readsSeen int // live ones, and as of the last step
	activeAt         time.Time
	startedAt        time.Time
	startAt          time.Time
	backoff          time.Duration
}

// request is a read command and its arguments.
type request struct {
	*wire.Message
	args wire.Object
}

func standardsOf(c readers.Config) []string {
	if len(c.Standards) == 0 {
		return []string{gen2}
	}
	return slices.DeleteFunc(slices.Clone(standards), func(s string) bool { return !slices.Contains(c.Standards, s) })
}

func readOptions(c readers.Config, standard string) (args wire.Object) {
	if c.ReadTID && (standard == gen2 || standard == gb || standard == gjb) {
		args = append(args, wholeTID)
	}
	if c.Sensor != "" && standard == gen2 {
		args = append(args, sensors[c.Sensor])
	}
	return args
}

func continuously(c readers.Config, m *wire.Message, args wire.Object) *request {
	return &request{m, args.With(wire.M("antennas", c.ActiveAntennas()), wire.M("continuous", true))}
}

// combinedRead returns the one command that reads all the configured air protocols, or nil if there is none.
func combinedRead(c readers.Config) *request {
	wanted := standardsOf(c)
	switch {
	case len(wanted) == 1:
		return continuously(c, readCommands[wanted[0]], readOptions(c, wanted[0]))
	case slices.Equal(wanted, []string{gen2, sixB}):
		return continuously(c, readEPC, readOptions(c, gen2).With(wire.M("also_6b", wire.Object{})))
	case c.Sensor != "" || slices.Contains(wanted, gb25340) || slices.Contains(wanted, sixD):
		return nil
	}
	var args wire.Object
	for _, standard := range wanted {
		args = append(args, wire.M(standard, readOptions(c, standard)))
	}
	return continuously(c, readCombined, args)
}

// steer brings the radio to the wanted state, and returns how long that can be left alone.
func (d *driver) steer() time.Duration {
	r := &d.radio
	d.s.HoldAcks(d.inRounds())
	if d.wanted.stopped || d.config.Trigger != 0 && !r.high {
		if r.running {
			_ = d.halt()
		}
		d.s.Reading(false)
		return time.Hour
	}
	if r.running && !d.inRounds() {
		if r.reads != r.readsSeen {
			r.readsSeen, r.activeAt = r.reads, time.Now()
		}
		if r.broke && (r.activeAt.After(r.startedAt) || time.Since(r.startedAt) > longestRestart) {
			d.readWorks()
		}
		if time.Since(r.activeAt) < refreshAfter {
			return probeAfter
		}
	}
	if wait := time.Until(r.startAt); wait > 0 {
		return wait
	}
	if d.startReading() != nil {
		return time.Until(r.startAt)
	}
	if r.running {
		return probeAfter
	}
	return roundGap
}

// startReading starts the inventory or, where it goes in rounds, runs one.
func (d *driver) startReading() (err error) {
	r, read := &d.radio, d.wanted.read
	if read == nil && !r.byTurns && !d.inRounds() {
		read = combinedRead(d.config)
	}
	if read != nil && !d.inRounds() {
		err = d.begin(*read)
		if refused(err) && d.wanted.read == nil && len(standardsOf(d.config)) > 1 {
			d.s.Log().Info("reading the air protocols by turns", "reason", err)
			r.byTurns = true
			return d.startReading()
		}
		r.running = err == nil
	} else {
		if all := standardsOf(d.config); read == nil {
			r.turn = (r.turn + 1) % len(all)
			read = continuously(d.config, readCommands[all[r.turn]], readOptions(d.config, all[r.turn]))
		}
		if err = d.round(*read); d.s.Shared() {
			d.settle()
		} else if d.inRounds() {
			d.s.Later("leave reading", forEver, d.leaveReading)
		}
	}
	if d.s.Err() != nil {
		return d.s.Err()
	}
	if err != nil {
		d.readFailed(fmt.Sprintf("start reading on antennas %v: %v", read.args.Get("antennas"), err))
		return err
	}
	if !r.running {
		r.backoff = 0
	}
	if !r.running || !r.broke {
		d.readWorks()
	}
	d.s.Reading(true)
	return nil
}

func (d *driver) readWorks() {
	d.radio.broke = false
	d.s.Recover("read")
}

func (d *driver) readFailed(reason string) {
	d.s.Fault("read", reason)
	d.s.Reading(false)
	d.backOff(longestRestart)
}

// backOff puts off the next start. A read that lasted the longest wait starts the count afresh.
func (d *driver) backOff(longest time.Duration) {
	r := &d.radio
	if !r.startedAt.IsZero() && time.Since(r.startedAt) > longest {
		r.backoff = 0
	}
	r.backoff = min(max(2*r.backoff, shortestRestart), longest)
	r.startAt, r.startedAt = time.Now().Add(r.backoff), time.Time{}
}

// begin sends a read command.
func (d *driver) begin(read request) error {
	r := &d.radio
	if !r.idle {
		if err := d.halt(); err != nil && !refused(err) {
			return err
		}
	}
	reads := r.reads
	_, err := d.callWithin(d.timeout(), read.Message, read.args)
	if errors.Is(err, wrongState) {
		// The pause lets the old read's end notice pass, lest it be taken for the new one's.
		_ = d.halt()
		_ = d.s.Pause(shortestRestart)
		_, err = d.callWithin(d.timeout(), read.Message, read.args)
	}
	if errors.Is(err, readers.ErrTimeout) && r.reads > reads {
		err = nil // the tags are answer enough
	}
	r.idle = refused(err) && !errors.Is(err, wrongState)
	if err == nil {
		now := time.Now()
		r.startedAt, r.activeAt, r.readsSeen = now, now, r.reads
		r.unbroken, r.setUp = r.setUp, false
	}
	return err
}

var errHardware = errors.New("the reader stopped reading with a hardware fault")

// round reads once on each antenna, and leaves the reader idle.
func (d *driver) round(read request) error {
	if !read.args.Has("timeout") {
		read.args = read.args.With(wire.M("continuous", false))
	}
	if err := d.begin(read); err != nil {
		return err
	}
	limit := replyTimeout + read.args.Get("timeout").Duration() + time.Duration(len(read.args.Get("antennas").List()))*time.Second/2
	raw, err := d.s.Exchange(nil, limit, func(raw []byte) readers.Verdict {
		// "Stopped" is about the read before this one.
		if f := parse(raw); d.own(f) && f.upload && isReadEnd(f.code) && len(f.data) > 0 && f.data[0] != endStopped {
			return readers.Last
		}
		return readers.Other
	})
	if err != nil {
		return d.halt()
	}
	if d.radio.idle = true; parse(raw).data[0] == endFault {
		return errHardware
	}
	return nil
}

// halt stops whatever the radio does. Reads that are on their way still arrive.
func (d *driver) halt() (err error) {
	d.radio.running = false // so that the notice of its end is no surprise
	// The answer queues behind the reader's backlog, so wait on while that flows.
	for range 3 {
		frames := d.frames
		if _, err = d.callWithin(d.timeout(), stop, nil); !errors.Is(err, readers.ErrTimeout) || d.frames == frames {
			break
		}
	}
	d.radio.idle, d.radio.running = err == nil, false
	return err
}

func (d *driver) readEnded(reason byte) {
	r := &d.radio
	if !r.running {
		return
	}
	r.idle, r.running = true, false
	if reason == endFault {
		r.broke = true
		d.readFailed(errHardware.Error())
	} else if d.config.Trigger == 0 || r.high {
		d.backOff(time.Second)
	}
	d.s.Wake()
}

func (d *driver) inputChanged(input event.Event) {
	r := &d.radio
	if input.Port != d.config.Trigger {
		return
	}
	if r.high = input.High.Value; r.high && r.armed {
		// The reader has started the read by itself.
		now := time.Now()
		r.idle, r.running, r.backoff, r.startedAt, r.activeAt = false, true, 0, now, now
		r.unbroken = false
		d.s.Reading(true)
	}
	d.s.Wake()
}

// arm binds the read to the trigger input in an idle reader, so that it also
// reads while the agent is away. After a stop command it unbinds it.
func (d *driver) arm() error {
	read, port := combinedRead(d.config), wire.M("port", d.config.Trigger)
	data, err := read.Encode(read.args)
	if err != nil {
		return err
	}
	bound := appendFrame(nil, read.Code, event.Optional[int]{}, data)
	bound = bound[1 : len(bound)-crcSize]
	start := "high"
	if d.wanted.stopped {
		start = "off"
	}
	has, _ := d.optional(getTrigger, wire.Object{port})
	if has.Get("start").Text() != start || has.Get("stop").Text() != "low" || !bytes.Equal(has.Get("command").Bytes(), bound) {
		_, err = d.call(setTrigger, wire.Object{port, wire.M("start", start), wire.M("command", bound), wire.M("stop", "low")})
	}
	if d.radio.armed = err == nil && !d.wanted.stopped; err == nil {
		d.s.Recover("trigger")
	} else if d.s.Err() == nil {
		d.s.Fault("trigger", fmt.Sprintf("set the trigger on input %d: %v", d.config.Trigger, err))
	}
	levels, _ := d.optional(getInputs, nil)
	for _, level := range levels.Get("inputs").List() {
		if level.Object().Get("port").Int() == d.config.Trigger {
			d.radio.high = level.Object().Get("high").Bool()
		}
	}
	return err
}
