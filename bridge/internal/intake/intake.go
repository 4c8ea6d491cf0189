// Package intake turns devices' reports into events. It filters reads, knows a
// record that a device sends again, deduplicates, follows presence, joins
// tags to passages and counts people. It does no I/O: events go to a [Store].
//
// Each change of its state is stored as a delta beside the event that made it
// (deltas.go), and the whole of it in checkpoints (checkpoint.go). Its one lock
// is held from a change until that event is appended, so the two always match.
package intake

import (
	"context"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/rfid-edge/rfid-edge/bridge/internal/intake/counts"
	"github.com/rfid-edge/rfid-edge/bridge/internal/intake/dedup"
	"github.com/rfid-edge/rfid-edge/bridge/internal/intake/presence"
	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/logs"
	"github.com/rfid-edge/rfid-edge/readers"
)

const (
	// The readers share sharedRepeats identities, but each keeps at least fewestRepeats.
	sharedRepeats = 1 << 17
	fewestRepeats = 1 << 13
	presenceTick  = 250 * time.Millisecond
)

// Store is where events go. Package store describes its methods.
type Store interface {
	Refusal() (reason string, wait func())
	Append(e *event.Event, deltas []byte, now time.Time) (seq uint64)
	AppendRepeat(e *event.Event, deltas []byte, now time.Time) (seq uint64)
	AppendWithID(e *event.Event, deltas func(id string) []byte, now time.Time) (seq uint64)
	Lose(reason string, n uint64, now time.Time)
	Stored() (seq uint64, changed <-chan struct{})
	Hurry(seq uint64)
	Checkpoint()
	Accepting() bool
}

// Mode is how repeated reads of a tag become events.
type Mode string

// The modes, as the settings name them. In any other, each read is an event.
const (
	Window   Mode = "window"
	Presence Mode = "presence"
)

// Config is intake's settings.
type Config struct {
	Readers                  []ReaderConfig
	Mode                     Mode
	Window                   time.Duration
	LeaveAfter               time.Duration
	DigitalLink              string
	TimeZone                 *time.Location // nil for the system's
	DayStarts, CountInterval time.Duration
	Log                      *slog.Logger
	Changed                  func() // told when the status has news; it must not block
	// Observe, if set, is shown each live event and each live read, stored or not, with the people in its reader's area.
	// It is called under the lock, so it must be quick and call nothing of intake's.
	Observe func(e *event.Event, occupancy int)
}

// ReaderConfig is a device, and what to make of its reads. bridge.Reader describes the fields.
type ReaderConfig struct {
	readers.Config
	MinRSSI     event.Optional[float64]
	EPCPrefixes []string
	Zone        string
	Zones       map[int]string
	CarryWindow time.Duration
	EPCFormat   string
	Area        string
	Reversed    bool
	MinRSSIRaw  event.Optional[int]
}

// Intake is safe for concurrent use, once it has been connected.
type Intake struct {
	config  Config
	store   Store
	started time.Time
	readers map[string]*reader
	logs    logs.Limit

	reconfigured chan struct{}

	mu        sync.Mutex
	last      uint64 // the seq of the last event
	window    *dedup.Window
	refused   *dedup.Window // the tags that were counted as lost
	presence  *presence.Tracker
	traffic   traffic
	watches   []*Watch
	people    *counts.Counter
	retired   map[string]*device // by names that the settings no longer have
	forgotten int                // present tags for which the last checkpoint had no room
	restored  int                // records so far
	overflow  int                // what presence and carried have had no room for
}

// New returns an intake that knows nothing. Restore its state, and then call Connect.
func New(config Config) *Intake {
	in := &Intake{
		config: config, started: time.Now(), readers: map[string]*reader{}, traffic: traffic{}, people: counts.New(config.counting()),
		retired: map[string]*device{}, reconfigured: make(chan struct{}, 1), refused: dedup.NewWindow(config.Window),
		window: dedup.NewWindow(config.Window), presence: presence.New(presence.Options{LeaveAfter: config.LeaveAfter}),
	}
	for _, c := range config.Readers {
		in.setReader(c)
	}
	return in
}

// Connect ends the restoring, and says where events go.
func (in *Intake) Connect(store Store) {
	in.store = store
	in.followRenames()
	if in.forgotten > 0 {
		store.Lose(event.GapPresence, uint64(in.forgotten), in.started)
		store.Checkpoint() // or the next start would count them again
		in.config.Log.Warn("the buffer had no room to remember every tag that was present, so some get no tag_left; raise RFID_BUFFER_SIZE", "tags", in.forgotten)
	}
	in.presence.KeepReaders(slices.Collect(maps.Keys(in.readers)))
}

// Sink returns what takes the named reader's reports.
func (in *Intake) Sink(name string) readers.Sink {
	in.mu.Lock()
	defer in.mu.Unlock()
	return in.readers[name]
}

// Run makes the events that come from silence, until ctx ends.
func (in *Intake) Run(ctx context.Context) {
	for {
		var tick <-chan time.Time
		if in.ticks() {
			tick = time.After(presenceTick)
		}
		select {
		case <-tick:
			in.tick()
		case <-in.reconfigured:
		case <-ctx.Done():
			return
		}
	}
}

func (in *Intake) ticks() bool {
	in.mu.Lock()
	defer in.mu.Unlock()
	return in.config.Mode == Presence || in.config.CountInterval > 0
}

func (in *Intake) tick() {
	in.mu.Lock()
	defer in.mu.Unlock()
	now := time.Now()
	in.reportCounts(now)
	in.presence.Tick(now, func(c presence.Change) bool {
		refusal, _ := in.store.Refusal()
		if refusal == "" {
			in.appendChange(c, now)
		}
		return refusal == ""
	})
	in.logOverflow()
}

func (in *Intake) logOverflow() {
	overflow := in.presence.Overflowed()
	for _, r := range in.readers {
		if r.joiner != nil {
			overflow += r.joiner.Dropped()
		}
	}
	if overflow > in.overflow {
		in.overflow = overflow
		in.logs.Remind(in.config.Log, "too many tags or passages at once: their own events are kept, but presence or carried leaves some out", "left_out", overflow)
	}
}

// appendChange makes an event of a move or a departure.
func (in *Intake) appendChange(c presence.Change, now time.Time) {
	// The wall clock may have stepped since c.At was read from it.
	e := event.Event{Time: event.At(now.Add(c.At.Sub(now))), Reader: c.Reader, EPC: c.Tag, TID: c.TID}
	if c.Kind == presence.Moved {
		e.Type, e.From, e.To = event.TagMoved, c.From, c.Zone
	} else {
		e.Type, e.Zone, e.FirstSeen, e.LastSeen, e.Reads = event.TagLeft, c.Zone, event.At(c.FirstSeen), event.At(c.LastSeen), c.Reads
	}
	deltas := appendDelta(nil, presenceDelta, c.Delta)
	if r := in.readers[c.Reader]; r != nil {
		deltas = r.appendRuns(deltas)
		r.counts.Events++
	}
	in.last = in.store.Append(&e, deltas, now)
	in.observe(&e, now.Sub(e.Time.Time))
}

// steady returns a time on a clock that began as the wall clock and never steps.
func (in *Intake) steady(t time.Time) int64 {
	return in.started.UnixMilli() + t.Sub(in.started).Milliseconds()
}

// AddTo fills in the zones and areas of a status, and the counts of each of its readers.
func (in *Intake) AddTo(status *event.Status) {
	in.mu.Lock()
	defer in.mu.Unlock()
	for name, r := range status.Readers {
		if in.readers[name] == nil {
			continue // it has just been removed
		}
		n := &in.readers[name].counts
		r.Reads, r.Filtered, r.Folded, r.Events, r.LastRead = n.Reads, n.Filtered, n.Folded, n.Events, n.LastRead
		r.Antennas, r.PeopleIn, r.PeopleOut, r.AlarmCount = maps.Clone(n.Antennas), n.PeopleIn, n.PeopleOut, n.AlarmCount
		status.Readers[name] = r
	}
	for _, area := range in.config.areas() {
		status.Areas = append(status.Areas, in.people.Today(area, time.Now()))
	}
	if in.config.Mode == Presence {
		status.Zones = in.presence.Zones()
	}
}

// Inventory is [presence.Tracker.Page].
func (in *Intake) Inventory(zone, after string, limit int) (tags []presence.Entry, next string, total int) {
	in.mu.Lock()
	defer in.mu.Unlock()
	return in.presence.Page(zone, after, limit)
}
