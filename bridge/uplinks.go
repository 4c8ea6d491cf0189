package bridge

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/rfid-edge/rfid-edge/bridge/internal/deliver"
	"github.com/rfid-edge/rfid-edge/bridge/internal/dispatch"
	"github.com/rfid-edge/rfid-edge/bridge/internal/store"
	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/broker"
	"github.com/rfid-edge/rfid-edge/publish"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

// MaxUplinks bounds Config.Uplinks, as each one's place is stored with every commit.
const MaxUplinks = 16

// Uplink is a further place to deliver to, with a cursor of its own. A new one
// starts with the events made from then on.
type Uplink struct {
	Name string
	publish.Config

	Types   []event.Type // none means all; a gap always goes
	Readers []string     // likewise
	// Commands is the highest level that it may bring, within Config.Commands.
	Commands event.Level
	// Optional lets its backlog give way to new events, where that would fill the buffer.
	Optional bool

	// These are as in Config. Inflight and Batch, if zero, are what suits the transport and the format.
	Inflight, MaxInflight, CatchupRate, MaxRate, Batch int
	Urgent                                             []event.Type
	MaxAge                                             time.Duration
}

// AllUplinks returns the first uplink, unless it is off, and then the others.
func (c *Config) AllUplinks() (all []Uplink) {
	if !c.UplinkOff {
		all = append(all, Uplink{
			Name: event.FirstUplink, Config: c.Uplink, Commands: c.Commands,
			Inflight: c.Inflight, MaxInflight: c.MaxInflight, CatchupRate: c.CatchupRate, MaxRate: c.MaxRate, Batch: c.Batch, Urgent: c.Urgent, MaxAge: c.MaxAge,
		})
	}
	all = append(all, c.Uplinks...)
	for i := range all {
		u, flow := &all[i], all[i].Flow()
		u.Gateway, u.Batch = c.Gateway, cmp.Or(u.Batch, flow.Batch)
		u.Inflight, u.MaxInflight = min(cmp.Or(u.Inflight, 100), flow.MaxInflight), min(u.MaxInflight, flow.MaxInflight)
		if len(u.Types) == 0 {
			u.Types = flow.Types
		}
		if u.Name != event.FirstUplink && u.Format != publish.AzureIoTHub {
			u.ClientID = cmp.Or(u.ClientID, "rfid-edge-"+c.Gateway+"-"+u.Name) // two may share a broker
		}
	}
	return all
}

func (c *Config) cursors() (cursors []store.Uplink) {
	for _, u := range c.AllUplinks() {
		if u.EmbeddedMQTT != "" {
			u.URLs, u.Username = nil, "" // there is only one, whatever its ports
		}
		target := sha256.Sum256(fmt.Append(nil, u.URLs, u.Username, u.Format, u.Topic))
		cursors = append(cursors, store.Uplink{Name: u.Name, Target: fmt.Sprintf("%x", target[:4]), Optional: u.Optional})
	}
	return cursors
}

// uplinkPlan is all that an uplink is made from. If it stays the same, a reload leaves the uplink alone.
type uplinkPlan struct {
	Uplink
	origin   dispatch.Origin
	idSuffix string
	deaf     bool // it does not ask for commands
}

func (c *Config) uplinkPlans() map[string]uplinkPlan {
	plans, all := map[string]uplinkPlan{}, c.AllUplinks()
	for i, u := range all {
		plan := uplinkPlan{Uplink: u, origin: dispatch.Origin{Level: c.Commands, Setting: "RFID_COMMANDS"}}
		if u.Name != event.FirstUplink {
			plan.origin.Defaults = wire.Object{wire.M("uplink", u.Name)}
		}
		if u.Commands < c.Commands {
			plan.origin.Level, plan.origin.Setting = u.Commands, "RFID_UPLINK_"+strings.ToUpper(strings.ReplaceAll(u.Name, "-", "_"))+"_COMMANDS"
		}
		if slices.ContainsFunc(all[:i], u.sharesTopics) {
			plan.idSuffix = "-" + u.Name
		}
		// An uplink with no level still refuses commands, and so says why. But that must not
		// stand beside another's reply, and the cheapest IoT hubs hang up on the subscription.
		answered := slices.ContainsFunc(all, func(other Uplink) bool { return other.Commands > u.Commands && u.sharesTopics(other) })
		plan.deaf = u.Commands == event.LevelOff && (answered || u.Format == publish.AzureIoTHub)
		plans[u.Name] = plan
	}
	return plans
}

func (p uplinkPlan) same(other uplinkPlan) bool {
	syncs := (p.Sync == nil) == (other.Sync == nil)
	p.Sync, p.Log, other.Sync, other.Log = nil, nil, nil, nil // which cannot be compared
	return syncs && reflect.DeepEqual(p, other)
}

func (b *Bridge) newUplink(c *Config, u uplinkPlan) *uplink {
	config := deliver.Config{
		Gateway: c.Gateway, Version: c.Version, Broker: u.Config, Log: c.Log, Filter: deliver.Filter{Types: u.Types, Readers: u.Readers}, IDSuffix: u.idSuffix,
		Inflight: u.Inflight, MaxInflight: u.MaxInflight, CatchupRate: u.CatchupRate, MaxRate: u.MaxRate, Batch: u.Batch, Urgent: u.Urgent, MaxAge: u.MaxAge,
		Dial: publish.Dial, Status: func() event.Status { return u.status(b.Status()) },
	}
	if u.Name != event.FirstUplink {
		config.Log = c.Log.With("uplink", u.Name)
	}
	if !u.deaf {
		config.Command = func(reader string, payload []byte, reply func([]byte)) {
			b.dispatch.Receive(&u.origin, reader, payload, reply)
		}
	}
	cursor := b.store.Cursor(u.Name)
	d := deliver.New(config, cursor)
	// The command to reload may have come this way. A reply in another format would mean nothing.
	if old := b.layout.Load().uplinks[u.Name]; old != nil && old.plan.Format == u.Format {
		d.Follow(old.Uplink)
	}
	return &uplink{part{run: d.Run}, d, cursor, u}
}

// sharesTopics reports whether two uplinks meet on the same command topics, and perhaps in one stream.
func (u Uplink) sharesTopics(other Uplink) bool {
	return u.Flow().OwnTopics && other.Flow().OwnTopics && u.String() == other.String()
}

// status leaves a platform, which makes a device of each reader, only those whose events it gets.
func (u Uplink) status(s event.Status) event.Status {
	if len(u.Readers) > 0 && !u.Flow().OwnTopics {
		maps.DeleteFunc(s.Readers, func(name string, _ event.ReaderStatus) bool { return !slices.Contains(u.Readers, name) })
	}
	return s
}

func (c *Config) checkUplinks(need func(ok bool, format string, args ...any)) {
	need(len(c.Uplinks) <= MaxUplinks, "there may be at most %d further uplinks", MaxUplinks)
	seen := map[string]bool{event.FirstUplink: true}
	for _, u := range c.Uplinks {
		need(broker.IsLevel(u.Name) && !seen[u.Name], "uplink name %q must be unique, not %q, and %s", u.Name, event.FirstUplink, broker.LevelRule)
		need(min(u.Inflight, u.Batch, u.CatchupRate, u.MaxRate, int(u.MaxAge.Seconds())) >= 0 && max(u.Inflight, u.MaxInflight, u.Batch) <= maxCount,
			"uplink %q: Inflight and Batch must be from 0 to %d, and the rates and MaxAge not negative", u.Name, maxCount)
		seen[u.Name] = true
	}
	for _, u := range c.AllUplinks() {
		where := fmt.Sprintf("uplink %q", u.Name)
		if u.Name == event.FirstUplink {
			where = "Uplink"
		}
		for _, t := range slices.Concat(u.Types, u.Urgent) {
			need(slices.Contains(event.Types(), t), "in %s, unknown event type %q", where, t)
		}
		for _, t := range u.Types {
			need(len(u.Flow().Types) == 0 || slices.Contains(u.Flow().Types, t), "in %s, the format has no form for %s events", where, t)
		}
		u.Gateway = "any" // the bridge's own has been checked
		if faults, ok := u.Validate().(interface{ Unwrap() []error }); ok {
			for _, fault := range faults.Unwrap() {
				_, file := errors.AsType[*fs.PathError](fault) // it is read at each connection, and may yet come
				need(file, "in %s, %w", where, fault)
			}
		}
	}
}
