// Package nrpsim simulates an NRP reader. It shares no code with the driver.
//
// Every tag in the field answers in whichever air protocol is asked for; as an
// ISO 18000-6B tag its UID is the last eight bytes of its TID.
package nrpsim

import (
	"cmp"
	"io"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim"
)

// Options describes a reader. The zero value is a four-port reader as it leaves the factory.
type Options struct {
	Field    *sim.Field
	Serial   string
	Address  event.Optional[int] // on RS-485; if set, only frames for this address are heard
	Antennas int                 // 4 by default
	Ports    int                 // inputs, and as many outputs; 4 by default and 32 at most
	Round    time.Duration       // between reads of the field; 100 ms by default
	Server   netip.AddrPort      // the Ethernet address that its settings start with

	ClockOffset time.Duration // how far its clock is ahead
	NoDBm       bool          // uploads carry only the raw RSSI byte
	Heartbeat   time.Duration // between its heartbeats; none by default

	Resume       bool          // breakpoint resume is on from the start
	CacheSize    int           // 100,000 reads by default; past it the oldest are lost
	AckTimeout   time.Duration // after which an unacknowledged read is cached; 5 s by default
	AckKeeps     bool          // an ack does not delete a cached read
	KeepsAll     bool          // with AckKeeps: reads that are acknowledged in time are cached too
	ReplayRate   int           // reads a second; 100,000 by default
	StopAndWait  bool          // a replay sends each read only after the ack of the one before
	ReuseNumbers bool          // packet numbers start again at 1 whenever nothing is stored
	AckReply     bool          // an ack is answered

	// OnAck is called once for each read, when its ack first arrives. The EPC
	// must not be changed. The callback may use the device.
	OnAck func(epc []byte)
}

// Code is a command's category and message id: 0x02FF is stop.
type Code uint16

// Quirks is how a reader misbehaves.
type Quirks struct {
	Ignore       []Code                 // not run, not answered
	Refuse       []Code                 // answered with an error frame
	Pretend      []Code                 // answered with success, and not run
	NoUptime     bool                   // its uptime is always 0
	Lenient      bool                   // it answers queries while it reads that the manual has it refuse
	Delay        map[Code]time.Duration // answered late, and later replies wait behind it
	LoseAckEvery int                    // every nth ack is not heard
	NoEndMarker  bool                   // a replay ends in silence
	PauseEvery   int                    // a replay pauses after so many reads
	PauseFor     time.Duration
	DamageUpload int    // the upload that makes Counts.Sent this many has a bit flipped
	BeforeNumber []byte // further parameters of a read, behind its stamp
	AfterNumber  []byte // and behind its packet number
}

// Counts is what a reader has done and holds.
type Counts struct {
	Reads      int // made, with or without a host
	Sent       int // uploads, replays included
	Acked      int // reads whose ack has arrived
	Unacked    int // sent, and neither acknowledged nor cached yet
	Cached     int // in the cache now
	Overflowed int // pushed out of a full cache
	Flash      int // settings written
	Heartbeats int // answered by the host
}

// Device is a simulated reader. It is safe for concurrent use.
type Device struct {
	options Options

	mu       sync.Mutex
	host     io.Writer
	in, out  []byte
	address  event.Optional[int]
	replyTo  event.Optional[int] // the address in the last command, which uploads repeat
	late     []lateReply
	quirks   Quirks
	counts   Counts
	heard    []Code
	settings map[Code][][]byte
	radio    radio
	pins     pins
	files    files
	store    store
	read     *inventory
	carrier  bool
	offset   time.Duration
	booted   time.Time
	beatAt   time.Time
	beat     uint32
	celsius  float64
}

type lateReply struct {
	due   time.Time
	frame []byte
}

// New returns an idle reader.
func New(o Options) *Device {
	o.Field = cmp.Or(o.Field, &sim.Field{})
	o.Serial = cmp.Or(o.Serial, "R8008000026010000001")
	o.Antennas = cmp.Or(o.Antennas, 4)
	o.Ports = cmp.Or(o.Ports, 4)
	o.ReplayRate = cmp.Or(o.ReplayRate, 100_000)
	o.Round = cmp.Or(o.Round, 100*time.Millisecond)
	o.CacheSize = cmp.Or(o.CacheSize, 100_000)
	o.AckTimeout = cmp.Or(o.AckTimeout, 5*time.Second)
	d := &Device{options: o, address: o.Address, offset: o.ClockOffset, celsius: 41.5, booted: time.Now().Add(-time.Minute)}
	d.store.byNumber = map[uint32]*record{}
	d.resetSettings()
	if o.Resume {
		d.settings[setResume][0] = []byte{1}
	}
	return d
}

// unlock sends in one write all that was produced under the lock.
func (d *Device) unlock() {
	if d.host != nil && len(d.out) > 0 {
		_, _ = d.host.Write(d.out)
	}
	d.out = d.out[:0]
	acked := d.store.justAcked
	d.store.justAcked = nil
	d.mu.Unlock()
	for _, epc := range acked {
		d.options.OnAck(epc)
	}
}

// Connect implements [sim.Device]. The reader goes on reading when its host vanishes.
func (d *Device) Connect(out io.Writer) {
	d.mu.Lock()
	defer d.unlock()
	d.host, d.in, d.late = out, nil, nil
	d.endReplay()
	d.cacheUnacked(time.Now())
}

// Receive implements [sim.Device].
func (d *Device) Receive(data []byte) {
	d.mu.Lock()
	defer d.unlock()
	rest := append(d.in, data...)
	for {
		var r *request
		if r, rest = nextRequest(rest); r == nil {
			break
		}
		if !d.address.Set || r.address == d.address {
			d.handle(r)
		}
	}
	d.in = append(d.in[:0], rest...)
}

// Tick implements [sim.Device].
func (d *Device) Tick(now time.Time) {
	d.mu.Lock()
	defer d.unlock()
	for ; len(d.late) > 0 && !now.Before(d.late[0].due); d.late = d.late[1:] {
		d.out = append(d.out, d.late[0].frame...)
	}
	d.cacheUnacked(now.Add(-d.options.AckTimeout))
	d.replay(now)
	d.inventory(now)
	if every := d.options.Heartbeat; every > 0 && now.Sub(d.beatAt) >= every {
		d.beatAt = now
		d.beat++
		d.upload(heartbeat, be.AppendUint32(nil, d.beat)...)
	}
}

// SetQuirks replaces the reader's quirks.
func (d *Device) SetQuirks(q Quirks) {
	d.mu.Lock()
	defer d.unlock()
	d.quirks = q
}

// Counts returns the reader's counts.
func (d *Device) Counts() Counts {
	d.mu.Lock()
	defer d.unlock()
	return d.counts
}

// Heard returns the first 10,000 commands received, without acks and heartbeats.
func (d *Device) Heard() []Code {
	d.mu.Lock()
	defer d.unlock()
	return slices.Clone(d.heard)
}

// Reading reports whether an inventory is running.
func (d *Device) Reading() bool {
	d.mu.Lock()
	defer d.unlock()
	return d.read != nil
}

// Clock returns the time on the reader's clock.
func (d *Device) Clock() time.Time {
	d.mu.Lock()
	defer d.unlock()
	return time.Now().Add(d.offset)
}

// SetClock moves the reader's clock, as a power cut does to one with no battery.
func (d *Device) SetClock(t time.Time) {
	d.mu.Lock()
	defer d.unlock()
	d.offset = time.Until(t)
}

// Restart leaves the reader idle, with its settings and cache, and says nothing to the host.
func (d *Device) Restart() {
	d.mu.Lock()
	defer d.unlock()
	d.restart()
}

// PowerCycle is Restart for a reader that had not saved its region and power.
func (d *Device) PowerCycle() {
	d.mu.Lock()
	defer d.unlock()
	d.restart()
	d.settings[setBand] = initialValues(settings[setBand].slots)
	d.resetRadio()
}

func (d *Device) restart() {
	d.read, d.carrier, d.booted = nil, false, time.Now()
	d.endReplay()
	d.cacheUnacked(time.Now())
}

// BreakRead ends the inventory as a hardware fault does.
func (d *Device) BreakRead() {
	d.mu.Lock()
	defer d.unlock()
	d.endRead(endFault)
}

// ReportAntenna sends the notice that an antenna's standing wave is [Good] or [Bad].
func (d *Device) ReportAntenna(antenna int, state AntennaState) {
	d.mu.Lock()
	defer d.unlock()
	d.upload(0x0203, byte(antenna), byte(state))
}

// AntennaState is the verdict on an antenna's standing wave.
type AntennaState byte

// The verdicts.
const (
	Good AntennaState = iota
	Bad
)

// ReportTemperature changes the reader's temperature and sends it, with a limit
// of 85 °C. The reader also sends it every 30 s while it reads.
func (d *Device) ReportTemperature(celsius float64) {
	d.mu.Lock()
	defer d.unlock()
	d.celsius = celsius
	d.reportTemperature()
}

func (d *Device) reportTemperature() {
	data := be.AppendUint16(nil, uint16(int16(d.celsius*100)))
	d.upload(0x0204, be.AppendUint16(append(data, 0x01), 8500)...)
}
