// Package readers keeps devices connected: it opens their links, cuts what they
// send into frames, and runs each protocol's [Driver] in the one reconnect loop.
//
// A driver is plain sequential code. Every call into it comes from its reader's
// one goroutine, and it reaches the device through a [Session]. What it reports
// goes to a [Sink], and its acknowledgements are held back until the sink has
// everything before them on disk.
//
// A driver may live in another module: examples/driver is one. Package wire
// describes its commands.
package readers

import (
	"fmt"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

// Protocol is the language of one kind of device. It needs a name, Split, Check and New.
type Protocol struct {
	Name string

	// Defaults for a link that does not give them.
	Port   int
	Baud   int
	Parity Parity
	// TLSPort is the default for a tls:// link. Without it the protocol has no TLS.
	TLSPort int

	// NoChecksum says that only their lengths mark off the frames. The protocol then
	// needs a TCP connection. No frame is looked for inside an unfinished one, where
	// a tag's data could pass for it, and bytes that start no frame drop the link.
	NoChecksum bool

	// Dialects lists the variants whose commands differ, if there are any.
	Dialects []string

	// Split says whether data starts with a frame from the device. It returns
	// the frame's length if it is whole and its checksum is right, NeedMore if
	// it may yet become so, and NoFrame otherwise.
	Split func(data []byte) int
	// Mirrored reports whether a device could answer this frame of ours with
	// the very same bytes. A copy of any other frame is an echo, which never
	// reaches the driver, and shows that the line echoes. Without it, that shows
	// only when an exchange passes over a copy of its request and is then answered.
	Mirrored func(sent []byte) bool
	// Public returns how many leading bytes of a frame, sent or received, hold
	// no password or key. Only those are traced; without it, none is.
	Public func(frame []byte) int
	// Explain describes a frame, sent or received, field by field. It returns
	// each reading that fits, as a frame does not always tell who sent it.
	Explain func(frame []byte) ([]wire.Object, error)

	// Check reports the settings that this protocol cannot honour, each as a
	// [SettingError], joined.
	Check func(Config) error
	// CheckShared says why this device cannot take turns with others on one
	// line, or returns nil if it can. Without it, none can.
	CheckShared func(Config) error
	// New makes the driver for a session. It does no I/O.
	New func(*Session) Driver

	// Push is set if the protocol can send reports by UDP and HTTP.
	Push *Push
}

// complete returns what a protocol lacks.
func (p *Protocol) complete() error {
	switch {
	case p == nil:
		return BadSetting("PROTOCOL", "is missing")
	case p.Split == nil || p.Check == nil || p.New == nil:
		return BadSetting("PROTOCOL", "%q needs the functions Split, Check and New", p.Name)
	case p.Push != nil && (p.Push.Datagram == nil && p.Push.Post == nil || p.Push.Post != nil && p.Push.Answer == nil):
		return BadSetting("PROTOCOL", "the Push of %q needs Datagram, or Post and Answer", p.Name)
	}
	return nil
}

// What Split returns in place of a length.
const (
	NeedMore = 0
	NoFrame  = -1
)

// Driver speaks to one device. It lives across reconnects, and so can remember
// what commands changed. An error from Connect or Step drops the link.
type Driver interface {
	// Identify asks the device what it is, with queries that change nothing.
	// It is used alone, to probe a link or to tell apart devices that dial in.
	Identify() (event.Device, error)
	// Connect takes a fresh link to the point of reading. It calls
	// [Session.Online] as soon as the device has answered.
	Connect() error
	// Frame takes a frame that no exchange was waiting for. The frame is valid
	// only during the call. Frame may report, acknowledge and send, but must not
	// wait for the device: it leaves that to Step, with [Session.Wake].
	Frame(frame []byte)
	// Step does the work that is due, such as a poll or a probe, and returns
	// how long to wait before the next call. It is also called after a command.
	Step() (time.Duration, error)
	// Commands lists what the device can do. See [Session.CommandsChanged].
	Commands() []Command
}

// Disconnecter is a [Driver] that has something to say to its device when the
// agent stops. Disconnect has about a second, and should leave the device reading.
type Disconnecter interface{ Disconnect() }

// Report is something that a device told us.
type Report struct {
	// Event has the type and its fields. Time is zero for a live report; for a
	// stored one it is the device's stamp, corrected by its clock's offset.
	// Slices may point into the frame: the sink copies what it keeps.
	event.Event

	// Identity, if not zero, is the same whenever the device sends this record
	// again, and differs for any other record. Repeats make no event.
	Identity uint64
	// Retained says that the device keeps the record until it is acknowledged,
	// so that refusing it loses nothing.
	Retained bool
	// Memo, if set, is stored with the event and comes back from [Session.Memo],
	// also after a restart. Its layout is a disk format.
	Memo []byte
	// Place is for a device that numbers and stamps its records, and may send its
	// whole store again. It needs an Identity and a DeviceTime.
	Place *Place
}

// Place is where a record stands in its device's store. A sink has no room for
// every identity, but can remember runs of consecutive numbers of any length.
//
// A replayed record that fits a run is only a probable repeat, as a device may
// use a number and a time again. The sink then sets Run, and does not keep it.
// It was a repeat if a later record of that replay and run is a sure one.
// If none is, the driver has to fetch it again, and offer it as Doubted.
type Place struct {
	Number   uint32
	Follows  bool // no record can have gone missing since the one before
	Replayed bool // it comes from the store
	Doubted  bool // it is to be kept, unless it is a sure repeat

	// Set by the sink.
	Run    uint64 // names the run that it fits, if it is not zero
	Repeat bool   // it has surely been taken before
}

// Sink takes one reader's reports.
type Sink interface {
	// Submit returns false if the report cannot be kept. Otherwise the report
	// is safe once Stored has reached the ticket. Tickets never fall.
	Submit(*Report) (ticket uint64, kept bool)
	// Stored returns the highest safe ticket, and a channel that is closed when
	// that may have changed.
	Stored() (ticket uint64, changed <-chan struct{})
	// Hurry asks for a commit now, because a device is waiting for its ack.
	Hurry()
	// Accepting reports whether there is room for reports.
	Accepting() bool
	// Memo returns the memo of the last report that had one and made an event.
	Memo() []byte
	// Reading says whether the device is looking for tags.
	Reading(on bool)
	// Drained says that the device holds nothing older than this time on its clock.
	Drained(deviceTime time.Time)
}

// SettingError is a fault in one of a reader's settings.
type SettingError struct {
	Reader  string // filled in by [Validate]
	Setting string // the end of the variable's name, such as "POWER"
	Problem string
}

func (e *SettingError) Error() string {
	return fmt.Sprintf("reader %q: %s: %s", e.Reader, e.Setting, e.Problem)
}

// BadSetting returns a [SettingError].
func BadSetting(setting, format string, args ...any) error {
	return &SettingError{Setting: setting, Problem: fmt.Sprintf(format, args...)}
}
