// Package gatesim simulates a gate controller: its queues of records, their
// acknowledgement, its counters and clock, and every command of its manual.
package gatesim

import (
	"bytes"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/rfid-edge/rfid-edge/internal/sim"
)

// Mode is a gate's working mode.
type Mode byte

// The modes.
const (
	Inventory Mode = iota
	EAS
)

// Options describes a gate. The zero value is a sensible one.
type Options struct {
	Field    *sim.Field // tags that linger in the gate, at antennas 1 to 4
	Address  int
	Mode     Mode
	Capacity int // records of each queue, beyond which new ones are lost; 0 means 10,000
}

// Quirks is how a gate misbehaves.
type Quirks struct {
	LoseEveryAck int           // 3 loses every third acknowledgement
	Beams        byte          // a bit for each beam that is blocked
	ModuleLost   bool          // the controller cannot reach its reader module
	Ignore       string        // the letters of commands that get no answer
	Refuse       string        // the letters of commands that fail
	Pretend      string        // the letters of commands that succeed, and are not run
	Damage       string        // the letters of commands whose answers have a bad CRC
	Delay        time.Duration // before each answer
	MinGap       time.Duration // a frame this soon after an acknowledgement is lost
	Garbage      bool          // in inventory mode, a person record's alarm count differs each time it is sent
	Padding      []byte        // follows the tags in an answer to an inventory poll
}

// Stats counts what a gate has done.
type Stats struct {
	Polls      int
	Acks       int // that arrived and were not lost
	LostAcks   int
	SpareAcks  int // with no record to delete
	Overflowed int // records lost to a full queue
	Writes     int // of settings
	ClockSets  int
	Signals    int // commands to the buzzer and light
}

// Device is a simulated gate. It is safe for concurrent use.
type Device struct {
	mu       sync.Mutex
	out      io.Writer
	input    []byte
	heard    time.Time
	acked    time.Time
	delayed  []delayed
	quirks   Quirks
	stats    Stats
	onAck    func(Record)
	field    *sim.Field
	capacity int

	address  byte
	mode     Mode
	config   [7]byte
	reversed byte
	eas      [2]byte
	query    []byte
	radio    [4]byte
	offset   time.Duration
	noClock  bool
	relayEnd time.Time

	totalIn, totalOut int
	alarms            uint32
	tags, messages    []Record
	sent              *[]Record // the queue whose first record went out last
	scanned           time.Time
	lastRound         time.Time
	seen              map[string]time.Time // for the tag filter
}

type delayed struct {
	due   time.Time
	frame []byte
}

// The places of the settings in config.
const (
	beamTrigger = 0
	tagFilter   = 2
	personsOn   = 5
	acksOn      = 6
)

// factoryRadio is 30 dBm in the whole FCC band.
var factoryRadio = [4]byte{30, 49, 0x80, 0}

// New returns a gate with its factory settings, except that alarms name their tags.
func New(o Options) *Device {
	d := &Device{
		field: o.Field, capacity: o.Capacity, address: byte(o.Address), mode: o.Mode,
		config: [7]byte{3: 1, personsOn: 1, acksOn: 1}, eas: [2]byte{0x11, 2},
		query: []byte{4, 0, 0, 0, 1, 0, 32, 0}, radio: factoryRadio, seen: map[string]time.Time{},
	}
	if d.field == nil {
		d.field = &sim.Field{}
	}
	if d.capacity == 0 {
		d.capacity = 10_000
	}
	return d
}

func (d *Device) lock() (unlock func()) {
	d.mu.Lock()
	return d.mu.Unlock
}

// SetQuirks replaces the gate's quirks.
func (d *Device) SetQuirks(q Quirks) { defer d.lock()(); d.quirks = q }

// Stats returns the counts so far.
func (d *Device) Stats() Stats { defer d.lock()(); return d.stats }

// OnAck has f called with each record that an acknowledgement deletes. It runs
// with the gate locked, so it must not call the gate.
func (d *Device) OnAck(f func(Record)) { defer d.lock()(); d.onAck = f }

// Queued returns how many records the gate holds.
func (d *Device) Queued() int { defer d.lock()(); return len(d.tags) + len(d.messages) }

// SetMode changes the mode behind the host's back.
func (d *Device) SetMode(m Mode) { defer d.lock()(); d.mode = m }

// Mode returns the mode.
func (d *Device) Mode() Mode { defer d.lock()(); return d.mode }

// SetCounters presets the totals.
func (d *Device) SetCounters(in, out int, alarms uint32) {
	defer d.lock()()
	d.totalIn, d.totalOut, d.alarms = in, out, alarms
}

// SetClockOffset puts the gate's clock this far ahead of the true time.
func (d *Device) SetClockOffset(offset time.Duration) {
	defer d.lock()()
	d.offset, d.noClock = offset, false
}

// ClockOffset returns how far the gate's clock is ahead.
func (d *Device) ClockOffset() time.Duration { defer d.lock()(); return d.offset }

// LoseClock makes every stamp all zeros, until the clock is set.
func (d *Device) LoseClock() { defer d.lock()(); d.noClock = true }

// DisableAcks turns off acknowledgements and person messages, as another host might have.
func (d *Device) DisableAcks() { defer d.lock()(); d.config[personsOn], d.config[acksOn] = 0, 0 }

// PowerCycle restarts the gate behind a link that stays up. It keeps its records
// and totals, and its reader module forgets its settings.
func (d *Device) PowerCycle() {
	defer d.lock()()
	d.input, d.delayed, d.sent, d.relayEnd, d.radio = nil, nil, nil, time.Time{}, factoryRadio
}

// RelayClosed reports whether the relay is closed now.
func (d *Device) RelayClosed() bool { defer d.lock()(); return time.Now().Before(d.relayEnd) }

// Connect implements [sim.Device].
func (d *Device) Connect(out io.Writer) {
	defer d.lock()()
	d.out, d.input, d.delayed = out, nil, nil
}

// Receive implements [sim.Device].
func (d *Device) Receive(data []byte) {
	defer d.lock()()
	if time.Since(d.heard) > 500*time.Millisecond {
		d.input = nil // an unfinished frame is given up
	}
	d.heard, d.input = time.Now(), append(d.input, data...)
	for len(d.input) > 0 && len(d.input) >= int(d.input[0]) {
		size := int(d.input[0])
		if size < 5 || !bytes.Equal(seal(d.input[:size-2:size-2]), d.input[:size]) {
			d.input = d.input[1:]
			continue
		}
		frame := d.input[:size]
		d.input = d.input[size:]
		if (frame[1] == d.address || frame[1] == 0xFF) && time.Since(d.acked) >= d.quirks.MinGap {
			d.handle(frame[2], frame[3:size-2])
		}
	}
}

// Tick implements [sim.Device].
func (d *Device) Tick(now time.Time) {
	defer d.lock()()
	d.flush(now)
	d.scan(now)
}

func (d *Device) flush(now time.Time) {
	for len(d.delayed) > 0 && !d.delayed[0].due.After(now) {
		if d.out != nil {
			_, _ = d.out.Write(d.delayed[0].frame)
		}
		d.delayed = d.delayed[1:]
	}
}

func (d *Device) handle(command byte, data []byte) {
	listed := func(letters string) bool { return slices.Contains([]byte(letters), command) }
	status, answer := byte(failed), []byte(nil)
	switch {
	case listed(d.quirks.Ignore):
		return
	case command == 'A':
		d.acknowledge()
		return
	case listed(d.quirks.Pretend):
		status = ok
	case !listed(d.quirks.Refuse):
		status, answer = d.execute(command, data)
	}
	frame := seal(append([]byte{byte(5 + len(answer)), d.address, d.quirks.Beams<<4 | status}, answer...))
	if listed(d.quirks.Damage) {
		frame[len(frame)-1] ^= 0x55
	}
	now := time.Now()
	d.delayed = append(d.delayed, delayed{now.Add(d.quirks.Delay), frame})
	d.flush(now)
}

// seal appends the CRC, bit by bit as in the manual (4.1).
func seal(frame []byte) []byte {
	crc := uint16(0xFFFF)
	for _, b := range frame {
		crc ^= uint16(b)
		for range 8 {
			crc = crc>>1 ^ 0x8408*(crc&1)
		}
	}
	return append(frame, byte(crc), byte(crc>>8))
}
