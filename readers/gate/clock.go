package gate

import (
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

const (
	// liveAge is the oldest that a record can be, by its stamp, and not be a backlog.
	liveAge = 3 * time.Second
	// maxAge is the most that a stamp is believed.
	maxAge = 366 * 24 * time.Hour
	// tolerance is how far the gate's clock may be from ours, or from where we think it is.
	tolerance = 2 * time.Second
	// The waits between two readings of a clock that keeps surprising us, and two settings of it.
	rereadInterval = 5 * time.Second
	resetInterval  = time.Minute
)

// reading is the gate's time at a moment of our monotonic clock.
type reading struct{ gate, taken time.Time }

// now returns the zero time if the gate's is not known.
func (r reading) now() time.Time {
	if r.gate.IsZero() {
		return time.Time{}
	}
	return r.gate.Add(time.Since(r.taken))
}

// clock follows the gate's.
type clock struct {
	reading
	// before is the clock as it was until we set it. A record made just then has
	// its stamp, so it is kept until the gate next holds nothing.
	before    reading
	connected time.Time // on the gate's clock; records from before are a backlog
	doubted   bool      // it is to be read again
	asked     time.Time
	set       time.Time
}

func (c *clock) reset() { *c = clock{before: c.before} }

// locate returns a stamp's time on the gate's clock, and how long ago that was.
func (c *clock) locate(s stamp) (at time.Time, age time.Duration) {
	now := c.now()
	if at = s.time(now); !at.IsZero() && !now.IsZero() {
		age = now.Sub(at)
	}
	if now = c.before.now(); !now.IsZero() {
		if old := s.time(now); !old.IsZero() && now.Sub(old).Abs() < age.Abs() {
			return old, now.Sub(old)
		}
	}
	return at, age
}

// surprises reports whether a stamp that should be fresh is not.
func (c *clock) surprises(s stamp) bool {
	_, age := c.locate(s)
	return age.Abs() > liveAge
}

// date gives an event its times. Time stays zero, for now, if the stamp tells nothing better.
func (c *clock) date(e *event.Event, s stamp) {
	at, age := c.locate(s)
	e.DeviceTime = event.At(at)
	e.Cached = age.Abs() > liveAge || age > 0 && at.Before(c.connected)
	switch {
	case !e.Cached:
	case age > 0 && age < maxAge:
		e.Time = event.At(time.Now().Add(-age))
	case age < 0 && event.Plausible(at) && at.Before(time.Now()):
		e.Time = event.At(at) // the gate has lost its time since, and had ours until then
	}
}

// follow takes the stamp of an empty poll, which is the gate's time now, and returns that time.
func (c *clock) follow(s stamp) time.Time {
	c.before, c.connected = reading{}, time.Time{}
	expected := c.now()
	now := s.time(expected)
	switch {
	case now.IsZero() || now.Sub(expected).Abs() > tolerance:
		c.doubted = c.doubted || time.Since(c.asked) > rereadInterval
	case s.dayOnly: // it has milliseconds
		c.reading = reading{now, time.Now()}
	}
	return now
}

// take notes the gate's answer about its time, which is in whole seconds.
func (c *clock) take(data []byte) {
	now := dated(data).time(time.Time{})
	if now.IsZero() {
		c.reading = reading{}
	} else if now = now.Add(time.Second / 2); now.Sub(c.now()).Abs() > time.Second {
		c.reading = reading{now, time.Now()}
	}
}

func (d *driver) readClock() {
	if data := d.tryRaw(getTime, make([]byte, stampSize)); data != nil {
		d.clock.take(data)
	}
	d.clock.doubted, d.clock.asked = false, time.Now()
}

// correctClock sets a clock that is wrong. The gate must hold no records.
func (d *driver) correctClock() {
	now, c := time.Now(), &d.clock
	if !d.ownsClock || d.ignored[getTime] || c.doubted ||
		c.now().Sub(now).Abs() <= tolerance+d.s.RoundTrip() || now.Sub(c.set) < resetInterval || !d.s.MaySetClock(c.now()) {
		return
	}
	was := c.now()
	c.set = now
	if _, err := d.setClock(now.Round(time.Second)); err != nil {
		d.s.Log().Warn("could not set the gate's clock", "error", err)
		return
	}
	d.s.Log().Info("set the gate's clock", "was", was)
}

func (d *driver) setClock(t time.Time) (wire.Object, error) {
	d.clock.before = d.clock.reading
	result, err := d.ask(setTime, wire.M("time", t))
	d.clock.doubted = true
	return result, err
}
