package bridge

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"sync"

	"github.com/rfid-edge/rfid-edge/bridge/internal/deliver"
	"github.com/rfid-edge/rfid-edge/bridge/internal/dispatch"
	"github.com/rfid-edge/rfid-edge/bridge/internal/store"
	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers"
)

// layout is the settings, and the readers and uplinks that they call for. Reload
// replaces it as a whole, with one that shares the parts that have not changed.
type layout struct {
	config  Config
	groups  map[string]*group // by the first reader's name
	readers map[string]*readers.Reader
	uplinks map[string]*uplink
}

// part is something that can be stopped while the rest runs on.
type part struct {
	run  func(context.Context)
	stop func() // nil until it has been started
}

func (p *part) start() {
	if p.stop == nil {
		p.stop = start(p.run)
	}
}

func (p *part) halt() {
	if p.stop != nil {
		p.stop()
	}
}

// group is the readers of one line or port.
type group struct {
	part
	*readers.Set
	configs []readers.Config
}

type uplink struct {
	part
	*deliver.Uplink
	cursor *store.Cursor
	plan   uplinkPlan
}

func (l *layout) start() {
	for _, u := range l.uplinks {
		u.start()
	}
	for _, g := range l.groups {
		g.start()
	}
}

func stopAll[T interface{ halt() }](parts map[string]T) {
	var stopping sync.WaitGroup
	for _, p := range parts {
		stopping.Go(p.halt)
	}
	stopping.Wait()
}

// Reload takes other settings while the bridge runs, and returns the names of the readers and
// uplinks that it stopped or started for that. All others keep their connections. Settings with a
// fault change nothing. Gateway, Log, Known, DataDir and those of the buffer and its commits stay as they were at Open.
func (b *Bridge) Reload(c Config) (restarted []string, err error) {
	b.changing.Lock()
	defer b.changing.Unlock()
	old := b.layout.Load()
	was := &old.config
	c.Gateway, c.Version, c.Log, c.Known, c.DataDir = was.Gateway, was.Version, was.Log, was.Known, was.DataDir
	if b.stopped {
		return nil, errors.New("the gateway is stopping")
	}
	if err := c.check(); err != nil {
		return nil, err
	}
	kept := &layout{groups: map[string]*group{}, uplinks: map[string]*uplink{}}
	goneGroups, goneUplinks := maps.Clone(old.groups), maps.Clone(old.uplinks)
	for _, configs := range readers.Groups(c.devices()) {
		if name := configs[0].Name; old.groups[name] != nil && reflect.DeepEqual(old.groups[name].configs, configs) {
			kept.groups[name] = old.groups[name]
			delete(goneGroups, name)
		}
	}
	for name, plan := range c.uplinkPlans() {
		if u := old.uplinks[name]; u != nil && u.plan.same(plan) {
			kept.uplinks[name] = u
			delete(goneUplinks, name)
		}
	}
	stopAll(goneGroups)
	stopAll(goneUplinks)
	b.intake.Reconfigure(b.intakeConfig(&c))
	if !slices.Equal(c.cursors(), was.cursors()) {
		b.store.SetUplinks(c.cursors())
	}
	err = b.arrange(c, kept)
	if b.running {
		b.layout.Load().start()
	}
	b.statusChanged()
	return differences(old, b.layout.Load()), err
}

func differences(a, b *layout) (names []string) {
	for _, l := range []*layout{a, b} {
		for name := range l.readers {
			if a.readers[name] != b.readers[name] {
				names = append(names, "reader "+name)
			}
		}
		for name := range l.uplinks {
			if a.uplinks[name] != b.uplinks[name] {
				names = append(names, "uplink "+name)
			}
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// arrange makes what the settings call for and is not among the parts that are kept.
func (b *Bridge) arrange(c Config, kept *layout) (err error) {
	l := &layout{config: c, groups: map[string]*group{}, readers: map[string]*readers.Reader{}, uplinks: map[string]*uplink{}}
	targets := []dispatch.Target{{Name: event.GatewayName, Title: "the gateway", Own: slices.Concat(b.gatewayCommands(), c.GatewayCommands)}}
	for _, configs := range readers.Groups(c.devices()) {
		g, failure := kept.groups[configs[0].Name], error(nil)
		if g == nil {
			g, failure = b.newGroup(&c, configs)
		}
		if failure != nil {
			err = errors.Join(err, failure)
			continue
		}
		l.groups[configs[0].Name] = g
		for _, r := range configs {
			l.readers[r.Name] = g.Reader(r.Name)
			targets = append(targets, readerTarget(r, g.Reader(r.Name)))
		}
	}
	for name, plan := range c.uplinkPlans() {
		if l.uplinks[name] = kept.uplinks[name]; l.uplinks[name] == nil {
			l.uplinks[name] = b.newUplink(&c, plan)
		}
	}
	b.layout.Store(l)
	b.dispatch.SetTargets(targets)
	b.rules.Set(c.rules())
	return err
}

// newGroup runs code of the caller's, if a protocol is the caller's own.
func (b *Bridge) newGroup(c *Config, configs []readers.Config) (_ *group, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("a protocol's New or Commands failed: %v", cause)
		}
	}()
	set := readers.NewSet(configs, readers.Options{Log: c.Log, Known: c.Known, Sink: b.intake.Sink})
	for _, r := range configs {
		for _, command := range set.Reader(r.Name).Commands() {
			if command.Message == nil || command.Run == nil {
				return nil, fmt.Errorf("reader %q: each command needs a Message and a Run function", r.Name)
			}
		}
	}
	return &group{part{run: set.Run}, set, configs}, nil
}
