package a0sim

import (
	"slices"
	"time"
)

// Quirks is how a reader misbehaves. Commands are named by their codes.
type Quirks struct {
	Missing []int // ports with no antenna
	Ignore  []byte
	Refuse  map[byte]byte // the status to answer with
	Pretend []byte        // confirmed but not carried out
	Delay   map[byte]time.Duration

	LostStops      int  // this many stops have no effect
	DeafInStream   bool // only a stop is heard during an endless inventory
	NeedsSingleTag bool // ucchip: tag access fails until command 0x51 sets single-tag mode
	EightSlots     bool // r2000: it refuses the fast antenna switch in its form for four ports

	// What a ucchip reader does in an inventory that ends by itself.
	SaysNoTag     bool   // it sends the status "no tag" if it found none
	Unreadable    []byte // the EPC of a tag whose memory it fails to read, with a status
	TagStatusEnds bool   // those two statuses come in place of the closing one
}

// SetQuirks replaces the reader's quirks.
func (d *Device) SetQuirks(q Quirks) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.quirks = q
}

// misbehave reports whether a quirk has dealt with the command.
func (d *Device) misbehave(r Request) bool {
	status, refused := d.quirks.Refuse[r.Code]
	stop := r.Code == 0x8C && d.run != nil
	switch {
	case slices.Contains(d.quirks.Ignore, r.Code), d.quirks.DeafInStream && d.run != nil && !stop:
	case refused:
		d.send(r.Code, status)
	case slices.Contains(d.quirks.Pretend, r.Code):
		d.send(r.Code, ok)
	case stop && d.quirks.LostStops > 0:
		d.quirks.LostStops--
	default:
		return false
	}
	return true
}

// State is what a test can see of a reader.
type State struct {
	Address     int
	Streaming   bool   // an endless inventory runs
	Match       []byte // the matched EPC, or nil
	Power       []int  // dBm, by port
	Region      []byte // as command 0x79 gives it
	Outputs     [2]bool
	FlashWrites int
	Carrier     bool
}

// State returns the reader's state.
func (d *Device) State() State {
	d.mu.Lock()
	defer d.mu.Unlock()
	s := State{
		Address: int(d.ram.address), Streaming: d.run != nil, Match: slices.Clone(d.match),
		Region: slices.Clone(d.ram.region), Outputs: d.outputs, FlashWrites: d.flashWrites,
		Carrier: d.carrier,
	}
	for _, dbm := range d.ram.power {
		s.Power = append(s.Power, int(dbm))
	}
	return s
}

// Gen2 returns the session and target of the last inventory.
func (d *Device) Gen2() [2]byte {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.gen2
}

// Looking returns how long the radio has looked for tags.
func (d *Device) Looking() time.Duration {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.looking
}

// Requests returns the first 10,000 commands on the line, for any address.
func (d *Device) Requests() []Request {
	d.mu.Lock()
	defer d.mu.Unlock()
	return slices.Clone(d.requests)
}

// Command runs a command as an earlier host did, whose replies went nowhere.
func (d *Device) Command(code byte, data ...byte) {
	d.mu.Lock()
	defer d.mu.Unlock()
	out := d.out
	d.out, d.now = nil, time.Now()
	d.handle(Request{d.ram.address, code, data})
	d.out = out
}

// SetInputs sets the levels of GPIO1 and GPIO2.
func (d *Device) SetInputs(high [2]bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.inputs = high
}

// Overheat sends the overheat alarm.
func (d *Device) Overheat() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.send(0xE1)
}

// PowerCycle restarts the reader behind a link that stays up.
func (d *Device) PowerCycle() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.now = time.Now()
	d.boot()
}
