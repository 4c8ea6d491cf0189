// Package rules runs commands on the spot when events match, with no uplink and
// no write to disk on the way. It also keeps the lists of EPCs that rules consult.
package rules

import (
	"context"
	"encoding/hex"
	"fmt"
	"log/slog"
	"reflect"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/logs"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

// Rule is described by bridge.Rule.
type Rule struct {
	Name                               string
	Type                               event.Type
	Readers, Zones, Directions, States []string
	Ports                              []int
	EPCPrefixes                        []string
	In, NotIn                          string
	OccupancyAbove                     event.Optional[int]
	Do                                 []Action
	HoldOff                            time.Duration
}

// Action is a command, with parsed arguments.
type Action struct {
	Reader, Command string
	Args            wire.Object
}

// Config is what the engine needs of the other stages. It calls none of them while it holds its lock.
type Config struct {
	Do func(context.Context, Action) error
	// Occupancy returns the people in a reader's area.
	Occupancy func(reader string) int
	// Report stores a rule event.
	Report func(*event.Event)
	Log    *slog.Logger
}

// Engine is safe for concurrent use.
type Engine struct {
	config Config
	lists  *Lists
	logs   logs.Limit
	wake   chan struct{}

	mu      sync.Mutex
	rules   []*rule
	queues  map[string]*queue // by the reader of a rule's first command
	outputs map[output]*switched
	echoes  []echo
}

// maxHeldOff bounds the tags that a rule remembers. Past it, they may fire again early.
const maxHeldOff = 100_000

type rule struct {
	Rule
	fired         map[string]time.Time // by EPC, or under "" with none
	swept         time.Time
	firings, fail uint64
	lastError     string
}

// New returns an engine with no rules.
func New(config Config) *Engine {
	return &Engine{config: config, wake: make(chan struct{}, 1), queues: map[string]*queue{}, outputs: map[output]*switched{}}
}

// OpenLists reads the lists from a data folder that is ours. Call it before all else.
func (e *Engine) OpenLists(dir string) *Lists {
	e.lists = openLists(dir, e.config.Log)
	return e.lists
}

// Set replaces the rules. One that has not changed keeps its counts and its hold-offs.
func (e *Engine) Set(rules []Rule) {
	e.mu.Lock()
	defer e.mu.Unlock()
	old := e.rules
	e.rules = nil
	for _, given := range rules {
		r := &rule{Rule: given, fired: map[string]time.Time{}}
		if i := slices.IndexFunc(old, func(r *rule) bool { return reflect.DeepEqual(r.Rule, given) }); i >= 0 {
			r = old[i]
		} else if fault := e.fault(r); fault != "" {
			e.config.Log.Warn("a rule cannot fire", "rule", r.Name, "reason", fault)
		}
		e.rules = append(e.rules, r)
	}
	e.signal()
}

func (e *Engine) signal() {
	select {
	case e.wake <- struct{}{}:
	default:
	}
}

// fault keeps a missing list from passing for an empty one, with which every tag would be "not sold".
func (e *Engine) fault(r *rule) string {
	for _, list := range []string{r.In, r.NotIn} {
		if list != "" && !e.lists.Exists(list) {
			return fmt.Sprintf("the list %q has not been made (send list_add or list_clear to _gateway)", list)
		}
	}
	return ""
}

// Status returns each rule's state, by name.
func (e *Engine) Status() (all map[string]event.RuleStatus) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, r := range e.rules {
		status := event.RuleStatus{State: event.Online, Reason: e.fault(r), Firings: r.firings, Failures: r.fail, LastError: r.lastError}
		if status.Reason != "" {
			status.State = event.Fault
		}
		if all == nil {
			all = map[string]event.RuleStatus{}
		}
		all[r.Name] = status
	}
	return all
}

// Observe fires the rules that a live event matches. It never waits, and keeps nothing of the
// event. occupancy gives the people in the area of the event's reader.
func (e *Engine) Observe(ev *event.Event, occupancy int) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, r := range e.rules {
		if !r.matches(ev, occupancy) || e.fault(r) != "" {
			continue
		}
		if len(ev.EPCs) == 0 {
			e.consider(r, ev, ev.EPC)
		}
		for _, epc := range ev.EPCs {
			e.consider(r, ev, epc)
		}
	}
}

func among[T comparable](allowed []T, value T) bool {
	return len(allowed) == 0 || slices.Contains(allowed, value)
}

func (r *rule) matches(ev *event.Event, occupancy int) bool {
	if ev.Type != r.Type {
		return false
	}
	zone, state := ev.Zone, string(ev.State)
	if ev.Type == event.TagMoved {
		zone = ev.To
	}
	if ev.Type == event.Input {
		if state = "low"; ev.High.Value {
			state = "high"
		}
	}
	return among(r.Readers, ev.Reader) && among(r.Zones, zone) && among(r.Directions, ev.Direction) && among(r.Ports, ev.Port) && among(r.States, state) &&
		(!r.OccupancyAbove.Set || occupancy > r.OccupancyAbove.Value)
}

func (e *Engine) matchesEPC(r *rule, epc []byte) bool {
	if len(epc) == 0 {
		return len(r.EPCPrefixes) == 0 && r.In+r.NotIn == ""
	}
	if r.In != "" && !e.lists.Has(r.In, epc) || r.NotIn != "" && e.lists.Has(r.NotIn, epc) {
		return false
	}
	return len(r.EPCPrefixes) == 0 || slices.ContainsFunc(r.EPCPrefixes, func(prefix string) bool {
		return strings.HasPrefix(hex.EncodeToString(epc), strings.ToLower(prefix))
	})
}

func (e *Engine) consider(r *rule, ev *event.Event, epc []byte) {
	now := time.Now()
	if last, known := r.fired[string(epc)]; known && now.Sub(last) < r.HoldOff || !e.matchesEPC(r, epc) {
		return
	}
	f := firing{at: now, reader: ev.Reader, epc: slices.Clone(epc), depth: e.depth(ev, now)}
	if len(epc) == 0 {
		if f.cause = ev.ID; ev.ID == "" { // it could not be stored
			f.cause = string(ev.Type)
		}
	}
	if !e.enqueue(r, f) {
		return // a tag's next read tries again
	}
	if now.Sub(r.swept) > r.HoldOff || len(r.fired) >= maxHeldOff {
		r.swept = now
		for key, last := range r.fired {
			if now.Sub(last) >= r.HoldOff || len(r.fired) > maxHeldOff/2 {
				delete(r.fired, key)
			}
		}
	}
	r.fired[string(epc)] = now
}
