// Package a0sim simulates an A0 reader in any of its three dialects.
//
// Where the manuals are silent it takes the behaviour that is hardest on a host:
// an EPC match also takes longer EPCs that start the same and hides other tags
// from inventories, and a command that the dialect lacks gets no reply.
package a0sim

import (
	"cmp"
	"io"
	"sync"
	"time"

	"github.com/rfid-edge/rfid-edge/internal/sim"
)

// The dialects.
const (
	Draft  = "draft"
	UCchip = "ucchip"
	R2000  = "r2000"
)

const (
	bootTime = 250 * time.Millisecond
	// frameTimeout is the silence after which half a frame is forgotten.
	frameTimeout = 500 * time.Millisecond
	maxWaiting   = 64
	maxLogged    = 10_000
)

// Options describes a reader. The zero value is a 4-port r2000 reader at address 1.
type Options struct {
	Field    *sim.Field
	Dialect  string        // Draft, UCchip or R2000
	Address  int           // 0 is the factory's: 1 on r2000, else 0
	Ports    int           // 4 by default; 1, 8 or 16
	MaxPower int           // dBm; 33 by default
	Round    time.Duration // an inventory round; 100 ms by default
}

// Request is a command that reached the reader.
type Request struct {
	Address, Code byte
	Data          []byte
}

// Device is one reader. It implements [sim.Device].
type Device struct {
	options Options

	mu       sync.Mutex
	out      io.Writer
	now      time.Time
	partial  []byte
	lastByte time.Time
	waiting  []Request
	job      func() // what the reader is busy with; commands wait for it
	jobDue   time.Time
	bootedAt time.Time

	ram, flash  settings
	flashWrites int
	match       []byte
	multiTag    bool
	outputs     [2]bool
	inputs      [2]bool
	run         *run
	buffer      []*record
	hop         int
	carrier     bool
	gen2        [2]byte
	looking     time.Duration

	quirks   Quirks
	requests []Request
}

// New returns an idle reader.
func New(o Options) *Device {
	if o.Dialect != Draft && o.Dialect != UCchip {
		o.Dialect = R2000
		o.Address = cmp.Or(o.Address, 1)
	}
	o.Field = cmp.Or(o.Field, &sim.Field{})
	o.Ports, o.MaxPower, o.Round = cmp.Or(o.Ports, 4), cmp.Or(o.MaxPower, 33), cmp.Or(o.Round, 100*time.Millisecond)
	d := &Device{options: o, flash: factorySettings(o), multiTag: true}
	d.ram = d.flash.clone()
	return d
}

func (d *Device) is(dialect string) bool { return d.options.Dialect == dialect }

// Connect implements [sim.Device]. An inventory goes on without a host.
func (d *Device) Connect(out io.Writer) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.out, d.partial = out, nil
}

// Receive implements [sim.Device].
func (d *Device) Receive(data []byte) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.now = time.Now()
	if d.now.Before(d.bootedAt) {
		return
	}
	if d.now.Sub(d.lastByte) > frameTimeout {
		d.partial = nil
	}
	d.partial, d.lastByte = append(d.partial, data...), d.now
	for len(d.partial) >= 2 {
		size := int(d.partial[1]) + 2
		starts := d.partial[0] == 0xA0 && size >= 5
		if starts && len(d.partial) < size {
			break
		}
		if !starts || sum(d.partial[:size]) != 0 {
			d.partial = d.partial[1:]
			continue
		}
		d.take(Request{d.partial[2], d.partial[3], append([]byte{}, d.partial[4:size-1]...)})
		d.partial = d.partial[size:]
	}
	d.work()
}

func (d *Device) take(r Request) {
	broadcast := byte(0xFF)
	if d.is(UCchip) {
		broadcast = 0
	}
	if len(d.requests) < maxLogged {
		d.requests = append(d.requests, r)
	}
	if (r.Address == broadcast || r.Address == d.ram.address) && len(d.waiting) < maxWaiting {
		d.waiting = append(d.waiting, r)
	}
}

// Tick implements [sim.Device].
func (d *Device) Tick(now time.Time) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.now = now
	if job := d.job; job != nil && !now.Before(d.jobDue) {
		d.job = nil
		job()
	}
	d.stream()
	d.work()
}

// work runs the waiting commands in order, until one takes time.
func (d *Device) work() {
	for d.job == nil && len(d.waiting) > 0 {
		r := d.waiting[0]
		d.waiting = d.waiting[1:]
		if delay := d.quirks.Delay[r.Code]; delay > 0 {
			d.after(delay, func() { d.handle(r) })
		} else {
			d.handle(r)
		}
	}
}

func (d *Device) after(delay time.Duration, job func()) { d.job, d.jobDue = job, d.now.Add(delay) }

func (d *Device) handle(r Request) {
	if d.misbehave(r) {
		return
	}
	if handler := d.handler(r.Code); handler != nil {
		handler(r)
	}
}

func (d *Device) handler(code byte) func(Request) {
	for _, table := range []func(byte) func(Request){d.inventoryHandler, d.accessHandler, d.settingHandler} {
		if handler := table(code); handler != nil {
			return handler
		}
	}
	return nil
}

func (d *Device) send(code byte, data ...byte) {
	if d.out != nil {
		frame := append([]byte{0xA0, byte(len(data) + 3), d.ram.address, code}, data...)
		_, _ = d.out.Write(append(frame, -sum(frame)))
	}
}

func sum(data []byte) (total byte) {
	for _, b := range data {
		total += b
	}
	return total
}

// boot forgets all that is not in flash, and leaves the reader deaf for a moment.
func (d *Device) boot() {
	d.ram, d.bootedAt = d.flash.clone(), d.now.Add(bootTime)
	d.run, d.job, d.waiting, d.match, d.buffer, d.outputs, d.multiTag = nil, nil, nil, nil, nil, [2]bool{}, true
	d.carrier = false
}

// The status codes.
const (
	ok           = 0x10
	customDone   = 0x12
	pollingDone  = 0x13
	noAntenna    = 0x22
	powerFailed  = 0x25
	readFailed   = 0x32
	writeFailed  = 0x33
	lockFailed   = 0x34
	killFailed   = 0x35
	noTag        = 0x36
	bufferEmpty  = 0x38
	badPassword  = 0x40
	badParameter = 0x41
	tooManyWords = 0x42
	badAntenna   = 0x47
	badPower     = 0x48
	badRegion    = 0x49
	badBaud      = 0x4A
	badMatch     = 0x4D
	badRange     = 0x4F
)
