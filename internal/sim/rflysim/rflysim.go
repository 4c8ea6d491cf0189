// Package rflysim simulates an RFly reader with four antennas, two outputs and
// two inputs: its inventories, tag access, triggers and every command of its manual.
package rflysim

import (
	"io"
	"slices"
	"sync"
	"time"

	"github.com/rfid-edge/rfid-edge/internal/sim"
)

// Options describes a reader. The zero value is a sensible one.
type Options struct {
	Field  *sim.Field
	Serial string
	Round  time.Duration // between two reads of each tag; 0 means 100 ms
}

// Quirks is how a reader misbehaves.
type Quirks struct {
	Ignore       []byte                 // codes of commands that are neither run nor answered
	Refuse       map[byte]byte          // the status with which a command fails
	Pretend      []byte                 // codes of commands that succeed, and are not run
	Delay        map[byte]time.Duration // before a command's answer, which holds up all after it
	NoIdleFrames bool
	BusyIsDeaf   bool // while it reads or works it takes only a stop
	Trouble      byte // a status that replaces the inventory's reports
}

// Stats counts what a reader has done.
type Stats struct {
	Starts int // of continuous inventories
	Reads  int // tags sent to a host
	Writes int // of antennas, power, hop table, region and air protocol
	Saves  int // to flash
	Beeps  int
}

// Device is a simulated reader. It is safe for concurrent use.
type Device struct {
	mu      sync.Mutex
	options Options
	quirks  Quirks
	stats   Stats
	out     io.Writer
	input   []byte
	heard   time.Time
	spoke   time.Time
	queue   []queued

	settings, saved settings
	baud            int
	carrier         bool
	scan            *scan
	levels          byte
	pulses          [2]time.Time // when each output falls
	heartbeat       [2]byte      // mode and seconds
	beat            time.Time
}

type queued struct {
	due   time.Time
	frame []byte
}

// New returns a reader with its factory settings.
func New(o Options) *Device {
	if o.Field == nil {
		o.Field = &sim.Field{}
	}
	if o.Serial == "" {
		o.Serial = "26010100000000001"
	}
	if o.Round == 0 {
		o.Round = 100 * time.Millisecond
	}
	return &Device{options: o, settings: factory(), saved: factory(), baud: 115200}
}

func (d *Device) lock() (unlock func()) {
	d.mu.Lock()
	return d.mu.Unlock
}

// SetQuirks replaces the reader's quirks.
func (d *Device) SetQuirks(q Quirks) { defer d.lock()(); d.quirks = q }

// Stats returns the counts so far.
func (d *Device) Stats() Stats { defer d.lock()(); return d.stats }

// Reading reports whether a continuous inventory runs.
func (d *Device) Reading() bool { defer d.lock()(); return d.scan != nil }

// Carrier reports whether an endless carrier is on.
func (d *Device) Carrier() bool { defer d.lock()(); return d.carrier }

// Baud returns the serial speed that was last set.
func (d *Device) Baud() int { defer d.lock()(); return d.baud }

// Output reports whether output 1 or 2 is high.
func (d *Device) Output(port int) bool { defer d.lock()(); return d.levels>>(port-1)&1 != 0 }

// PowerCycle ends whatever runs and goes back to the saved settings. The link stays up, as a serial one does.
func (d *Device) PowerCycle() {
	defer d.lock()()
	d.settings, d.baud, d.carrier, d.scan, d.queue, d.heartbeat = d.saved, 115200, false, nil, nil, [2]byte{}
	d.levels &^= 3
}

// Rise takes input 1 or 2 high. The inputs are pins 3 and 4 of the GPIO state.
func (d *Device) Rise(input int) { defer d.lock()(); d.edge(input, d.levels|4<<(input-1), 1) }

// Fall takes input 1 or 2 low.
func (d *Device) Fall(input int) { defer d.lock()(); d.edge(input, d.levels&^(4<<(input-1)), 2) }

func (d *Device) edge(input int, levels, edge byte) {
	changed := levels != d.levels
	d.levels = levels
	if !changed || d.settings.edges[input-1]&edge == 0 {
		return
	}
	actions := d.settings.actions[input-1]
	if main := actions[0]; len(main) > 2 {
		next := actions[2]
		if d.handle(main[1], main[2:len(main)-1]) == ok {
			next = actions[1]
		}
		if len(next) > 2 {
			d.handle(next[1], next[2:len(next)-1])
		}
	}
}

// Connect implements [sim.Device].
func (d *Device) Connect(out io.Writer) {
	defer d.lock()()
	d.out, d.input, d.queue = out, nil, nil
}

// Receive implements [sim.Device].
func (d *Device) Receive(data []byte) {
	defer d.lock()()
	if time.Since(d.heard) > 500*time.Millisecond {
		d.input = nil // an unfinished frame is given up
	}
	d.heard, d.input = time.Now(), append(d.input, data...)
	for len(d.input) >= 3 {
		size := 6 + int(d.input[2])
		headed := d.input[0] == 0xAA && d.input[1] == 0x55
		if headed && len(d.input) < size {
			return
		}
		if !headed || d.input[size-1] != 0x0D || checksum(d.input[2:size-2]) != d.input[size-2] {
			d.input = d.input[1:]
			continue
		}
		code, body := d.input[3], slices.Clone(d.input[4:size-2])
		d.input = d.input[size:]
		busy := d.scan != nil || len(d.queue) > 0
		if !slices.Contains(d.quirks.Ignore, code) && (!d.quirks.BusyIsDeaf || !busy || code == stop) {
			d.handle(code, body)
		}
	}
}

// Tick implements [sim.Device].
func (d *Device) Tick(now time.Time) {
	defer d.lock()()
	for i, end := range d.pulses {
		if !end.IsZero() && now.After(end) {
			d.levels, d.pulses[i] = d.levels&^(1<<i), time.Time{}
		}
	}
	d.runScan(now)
	if every := time.Duration(d.heartbeat[1]) * time.Second; every > 0 && now.Sub(d.beat) >= every &&
		(d.heartbeat[0] == 0 || now.Sub(d.spoke) >= every) {
		d.beat = now
		d.say(heartbeat, ok, ticks(now))
	}
	d.flush(now)
}

func ticks(now time.Time) []byte { return []byte{byte(now.Unix() >> 8), byte(now.Unix())} }

// busy holds up whatever is said next.
func (d *Device) busy(duration time.Duration) {
	if duration > 0 {
		d.queue = append(d.queue, queued{due: time.Now().Add(duration)})
	}
}

func (d *Device) say(code, status byte, data []byte) {
	frame := append([]byte{0xBB, 0xDD, byte(len(data)), code, status}, data...)
	d.queue = append(d.queue, queued{frame: append(frame, checksum(frame[2:]), 0x0D)})
	d.flush(time.Now())
}

func (d *Device) flush(now time.Time) {
	for ; len(d.queue) > 0 && !d.queue[0].due.After(now); d.queue = d.queue[1:] {
		if frame := d.queue[0].frame; d.out != nil && frame != nil {
			_, _ = d.out.Write(frame)
			d.spoke = now
		}
	}
}

func checksum(data []byte) (sum byte) {
	for _, b := range data {
		sum ^= b
	}
	return sum
}
