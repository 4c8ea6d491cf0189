// Package llrpsim simulates an LLRP 1.0.1 reader with room for one ROSpec, and
// with Impinj's extensions. It shares no code with the driver.
package llrpsim

import (
	"cmp"
	"encoding/binary"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/rfid-edge/rfid-edge/internal/sim"
)

const (
	custom = 1023
	impinj = 25882

	antennas = 4
	pins     = 4
	// The power table runs from 10 dBm at index 1, in quarters of a dB.
	powerLevels = 81
	maxRequest  = 64 << 10
)

// Options say what reader it is.
type Options struct {
	Field *sim.Field
	Round time.Duration // between reads of a tag; 100 ms by default
	// MAC is its identification, of 8 bytes.
	MAC []byte
	// Plain is a reader of another maker, with no extensions, that does not hop.
	Plain       bool
	NoClock     bool // it stamps with its uptime
	NoHold      bool // it cannot hold reports
	ClockOffset time.Duration
	Room        int // for held messages; 10,000 by default
}

// Quirks is how it misbehaves.
type Quirks struct {
	Occupied bool  // it turns each connection away, as another client has it
	Pretend  bool  // it confirms a change to an antenna's configuration, and keeps the old one
	Refuse   []int // types of message
	Ignore   []int // types of message that it carries out, and does not answer
}

// Stats is what it has done and has.
type Stats struct {
	Reads         int // reported or held
	Held          int // messages
	KeepaliveAcks int
	ConfigChanges int
	Closes        int
	ROSpecs       int
	AccessSpecs   int
}

// Device is the reader. It implements [sim.Device].
type Device struct {
	o Options

	mu       sync.Mutex
	quirks   Quirks
	stats    Stats
	host     io.Writer
	input    []byte
	extended bool
	holding  bool // until the host asks for reports
	beat     time.Time

	unplugged [antennas + 1]bool
	levels    [pins + 1]bool
	memory
}

// memory is what a power cut takes.
type memory struct {
	started    time.Time
	config     config
	roSpec     *roSpec
	access     []*accessSpec
	held       [][]byte
	overflowed bool
}

// New returns a reader that is idle.
func New(o Options) *Device {
	o.Field, o.Round, o.Room = cmp.Or(o.Field, &sim.Field{}), cmp.Or(o.Round, 100*time.Millisecond), cmp.Or(o.Room, 10_000)
	if o.MAC == nil {
		o.MAC = []byte{0x02, 0, 0, 0xFF, 0xFF, 0, 0, 1}
	}
	d := &Device{o: o}
	d.PowerCycle()
	return d
}

// PowerCycle restarts the reader.
func (d *Device) PowerCycle() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.memory, d.holding = memory{started: time.Now().Add(-time.Second), config: factoryConfig()}, false
}

// SetQuirks replaces its quirks.
func (d *Device) SetQuirks(q Quirks) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.quirks = q
}

// Stats returns its counts.
func (d *Device) Stats() Stats {
	d.mu.Lock()
	defer d.mu.Unlock()
	s := d.stats
	if s.Held, s.AccessSpecs = len(d.held), len(d.access); d.roSpec != nil {
		s.ROSpecs = 1
	}
	return s
}

// Reading reports whether a ROSpec is active.
func (d *Device) Reading() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.roSpec != nil && d.roSpec.state == active
}

// SetInput changes the level of an input, from 1 to 4.
func (d *Device) SetInput(port int, high bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.levels[port] != high && d.config.inputs[port] {
		d.notify(inputEvents, 248, out{}.n16(port).flag(high))
	}
	d.levels[port] = high
}

// Plug connects or disconnects an antenna.
func (d *Device) Plug(antenna int, plugged bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	state := 0
	if d.unplugged[antenna] = !plugged; plugged {
		state = 1
	}
	d.notify(antennaEvents, 255, out{}.n8(state).n16(antenna))
}

// Connect implements [sim.Device].
func (d *Device) Connect(host io.Writer) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.host, d.input, d.extended, d.holding, d.beat = host, nil, false, d.config.hold, time.Now()
	if d.quirks.Occupied {
		d.send(d.event(256, out{}.n16(2)))
		d.host = nil
	}
	d.send(d.event(256, out{}.n16(0)))
}

func (d *Device) send(message []byte) {
	if d.host != nil {
		_, _ = d.host.Write(message)
	}
}

func (d *Device) clock() int64 {
	if d.o.NoClock {
		return time.Since(d.started).Microseconds()
	}
	return time.Now().Add(d.o.ClockOffset).UnixMicro()
}

func (d *Device) event(kind int, body out) []byte {
	clock := 128
	if d.o.NoClock {
		clock = 129
	}
	return frame(63, 0, out{}.param(246, out{}.param(clock, out{}.n64(d.clock())).param(kind, body)))
}

func (d *Device) notify(subscription, kind int, body out) {
	if d.config.events[subscription] {
		d.post(d.event(kind, body))
	}
}

// post sends a report or an event, or holds it. When there is no room the newest is lost.
func (d *Device) post(message []byte) {
	switch {
	case !d.config.hold || d.host != nil && !d.holding:
		d.send(message)
	case len(d.held) < d.o.Room:
		d.held = append(d.held, message)
	default:
		d.overflowed = true
	}
}

func (d *Device) release() {
	for _, message := range d.held {
		d.send(message)
	}
	if d.overflowed {
		d.send(d.event(251, nil))
	}
	d.held, d.holding, d.overflowed = nil, false, false
}

// Tick implements [sim.Device].
func (d *Device) Tick(now time.Time) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if every := d.config.keepalive; every > 0 && now.Sub(d.beat) >= every {
		d.beat = now
		d.send(frame(62, 0, nil))
	}
	d.run(now)
}

// Receive implements [sim.Device].
func (d *Device) Receive(data []byte) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for d.input = append(d.input, data...); len(d.input) > 0 && d.host != nil; {
		size := uint32(10)
		if len(d.input) >= 10 {
			size = binary.BigEndian.Uint32(d.input[2:])
		}
		if d.input[0]>>2 != 1 || size < 10 || size > maxRequest {
			d.input = nil
			d.send(frame(100, 0, status(refuse(110, "no LLRP 1.0.1 message"))))
		}
		if int(size) > len(d.input) {
			return
		}
		request := in{slices.Clone(d.input[:size]), new(bool)}
		d.input = d.input[size:]
		kind, _, id := request.n16()&0x3FF, request.n32(), request.n32()
		d.answer(kind, id, &request)
	}
}

func (d *Device) answer(kind int, id int64, request *in) {
	var body out
	var failure *refusal
	response := kind + 10
	switch {
	case slices.Contains(d.quirks.Refuse, kind):
		response, failure = 100, refuse(109, "not supported")
	case kind == 72:
		d.stats.KeepaliveAcks++
		return
	case kind == 64 || kind == 60:
		d.release()
		return
	case kind == 14:
		d.send(frame(4, id, status(nil)))
		d.stats.Closes++
		d.host = nil
		return
	case kind == custom && !d.o.Plain && request.n32() == impinj && request.n8() == 21:
		d.extended = true
		d.send(frame(custom, id, out{}.n32(impinj).n8(22).raw(status(nil))))
		return
	case kind == 1:
		body = d.capabilities()
	case kind == 2:
		body = d.getConfig(request)
	case kind == 3:
		failure = d.setConfig(request)
	case kind >= 20 && kind <= 26:
		body, failure = d.onROSpec(kind, request)
	case kind >= 40 && kind <= 44:
		body, failure = d.onAccessSpec(kind, request)
	default:
		response, failure = 100, refuse(109, "message type %d is not supported", kind)
	}
	if *request.broken {
		body, failure = nil, errBroken
	}
	if !slices.Contains(d.quirks.Ignore, kind) {
		d.send(frame(response, id, status(failure).raw(body)))
	}
}

var errBroken = refuse(100, "a parameter is missing, or has a wrong length")
