package bridge

import (
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/rfid-edge/rfid-edge/bridge/internal/intake"
	"github.com/rfid-edge/rfid-edge/buffer"
	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/broker"
	"github.com/rfid-edge/rfid-edge/publish"
	"github.com/rfid-edge/rfid-edge/readers"
)

// Dedup is how repeated reads of a tag become events.
type Dedup string

// The ways to deduplicate.
const (
	DedupWindow   Dedup = "window"   // at most one event per tag, reader and window
	DedupPresence Dedup = "presence" // an event when a tag arrives, moves or leaves
	DedupOff      Dedup = "off"      // an event per read
)

// FullPolicy says what gives way when the buffer holds only undelivered events.
type FullPolicy string

// The policies.
const (
	Hold       FullPolicy = "hold"        // refuse new events, and do not acknowledge them
	DropOldest FullPolicy = "drop-oldest" // give up the oldest events
)

// MinBufferSize is the smallest buffer, in bytes.
const MinBufferSize = buffer.MinSize

// maxCount is far above any useful Inflight or Batch, for which memory is set aside.
const maxCount = 1 << 20

// Config is a gateway's settings. Start from [Defaults].
type Config struct {
	Gateway string
	Version string // reported in the status
	Log     *slog.Logger

	Readers []Reader
	// Known lists the protocols to recognise when a device speaks the wrong one.
	Known []*readers.Protocol

	Dedup      Dedup
	Window     time.Duration
	LeaveAfter time.Duration

	// DigitalLink, such as "https://id.gs1.org", gives each GS1 tag a Digital Link URI that starts with it.
	DigitalLink string

	// CountInterval, if set, makes a counts event for each area so often. It must divide a day.
	CountInterval time.Duration
	DayStarts     time.Duration  // the time of day at which occupancy returns to zero
	TimeZone      *time.Location // of days and hours; nil for the system's

	DataDir    string
	BufferSize int64 // the most that the buffer file may take, in bytes
	BufferFull FullPolicy
	// CommitInterval is the least time between commits in the long run. A burst may use what quiet times have saved.
	CommitInterval time.Duration
	// RepeatDelay is how long a commit may wait if it holds only further tag events of tags that were already there.
	RepeatDelay time.Duration

	Uplink      publish.Config
	Inflight    int // unacknowledged messages at the broker
	CatchupRate int // backlog events a second on MQTT; 0 for no limit
	MaxRate     int // messages a second; 0 for no limit
	Batch       int // events per message
	// MaxInflight, if above Inflight, lets that grow up to here on a link with a long round trip.
	MaxInflight int
	// Urgent lists the types of event that are sent at once, ahead of a backlog, and again in their place.
	Urgent []event.Type
	// MaxAge is the age at which an undelivered event is passed over, and counted in a gap; 0 for no limit.
	MaxAge time.Duration

	// UplinkOff leaves out the first uplink, which the fields from Uplink to here describe.
	UplinkOff bool
	Uplinks   []Uplink // further ones

	Rules []Rule

	Commands event.Level
	// GatewayCommands are further commands of _gateway.
	GatewayCommands []readers.Command
}

// Reader is a device, and what to make of its reads.
type Reader struct {
	readers.Config

	MinRSSI     event.Optional[float64] // dBm; a read with no dBm value passes
	EPCPrefixes []string                // hex digits; none keeps every tag, and a read with no EPC passes
	Zone        string                  // of antennas that Zones lacks; empty means the reader's name
	Zones       map[int]string          // by antenna
	CarryWindow time.Duration           // of a gate; 0 makes no carried events
	// EPCFormat is how to read an EPC: "gs1", "text", or "hex" for neither. Empty
	// or "auto" takes printable ASCII for text, and all else for GS1.
	EPCFormat string

	Area     string // gates with one area are doors to one room; empty means the reader's name
	Reversed bool   // the gate was mounted the other way round

	MinRSSIRaw event.Optional[int] // as MinRSSI, on the device's own scale
}

// Defaults returns the default of every setting that has one.
func Defaults() Config {
	return Config{
		Log:            slog.Default(),
		Dedup:          DedupWindow,
		Window:         10 * time.Second,
		LeaveAfter:     30 * time.Second,
		DayStarts:      4 * time.Hour,
		BufferSize:     512 << 20,
		BufferFull:     Hold,
		CommitInterval: 50 * time.Millisecond,
		RepeatDelay:    time.Second,
		Inflight:       100,
		CatchupRate:    2000,
		Batch:          1,
		Commands:       event.LevelOperate,
	}
}

func (c *Config) devices() []readers.Config {
	configs := make([]readers.Config, len(c.Readers))
	for i, r := range c.Readers {
		configs[i] = r.Config
	}
	return configs
}

func (c *Config) intakeReaders() []intake.ReaderConfig {
	configs := make([]intake.ReaderConfig, len(c.Readers))
	for i, r := range c.Readers {
		configs[i] = intake.ReaderConfig(r)
	}
	return configs
}

// check guards against what would break the bridge. An event whose topic no
// broker takes would block the log.
func (c *Config) check() error {
	var errs []error
	need := func(ok bool, format string, args ...any) {
		if !ok {
			errs = append(errs, fmt.Errorf(format, args...))
		}
	}
	need(broker.IsLevel(c.Gateway), "the gateway's name %q must be %s", c.Gateway, broker.LevelRule)
	need(c.Log != nil && c.DataDir != "", "Log and DataDir must be set")
	need(c.Dedup == DedupWindow || c.Dedup == DedupPresence || c.Dedup == DedupOff, "unknown Dedup %q", c.Dedup)
	need(c.BufferFull == Hold || c.BufferFull == DropOldest, "unknown BufferFull %q", c.BufferFull)
	need(c.Inflight > 0 && max(c.Inflight, c.MaxInflight) <= maxCount && c.Batch > 0 && c.Batch <= maxCount, "Inflight and Batch must be from 1 to %d", maxCount)
	need(min(c.Window, c.LeaveAfter, c.CommitInterval, c.RepeatDelay, c.MaxAge) >= 0, "Window, LeaveAfter, CommitInterval, RepeatDelay and MaxAge must not be negative")
	need(c.CountInterval == 0 || c.CountInterval >= time.Second && c.CountInterval%time.Second == 0 && 24*time.Hour%c.CountInterval == 0, "CountInterval must be whole seconds, and divide a day")
	need(c.DayStarts >= 0 && c.DayStarts < 24*time.Hour, "DayStarts must be within a day")
	need(min(c.CatchupRate, c.MaxRate) >= 0, "CatchupRate and MaxRate must not be negative")
	need(c.Commands >= event.LevelOff && c.Commands <= event.LevelAdmin, "unknown Commands %v", c.Commands)
	need(!slices.ContainsFunc(c.Known, func(p *readers.Protocol) bool { return p == nil || p.Split == nil }), "each of Known needs a Split function")
	c.checkUplinks(need)
	seen := map[string]bool{event.GatewayName: true}
	for _, r := range c.Readers {
		need(broker.IsLevel(r.Name) && !seen[r.Name], "reader name %q must be unique, and %s", r.Name, broker.LevelRule)
		need(slices.Contains([]string{"", "auto", "gs1", "text", "hex"}, r.EPCFormat), "reader %q: unknown EPCFormat %q", r.Name, r.EPCFormat)
		seen[r.Name] = true
	}
	for _, err := range readers.Validate(c.devices()) {
		errs = append(errs, err)
	}
	need(!slices.ContainsFunc(c.GatewayCommands, func(c readers.Command) bool { return c.Message == nil || c.Run == nil }), "each of GatewayCommands needs a Message and a Run function")
	if len(errs) == 0 {
		c.checkRules(need)
	}
	return errors.Join(errs...)
}
