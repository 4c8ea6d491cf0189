// Package bridge is a whole gateway, for a program to embed: readers, the
// buffer and the uplinks. The status page, the env file and the embedded broker
// belong to the rfid-edge program, and are not part of it.
//
// The package only wires stages together. Each owns its state and its lock:
//
//	device ─▶ readers ─▶ intake ─▶ store ─▶ buffer ─▶ deliver ─▶ publish ─▶ broker
//	   ▲         ▲                   │                   │
//	   └─ ack ───┼───────────────────┘ after the commit  │
//	             └─ dispatch ◀──────────── commands ─────┘
package bridge

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/rfid-edge/rfid-edge/bridge/internal/deliver"
	"github.com/rfid-edge/rfid-edge/bridge/internal/dispatch"
	"github.com/rfid-edge/rfid-edge/bridge/internal/intake"
	"github.com/rfid-edge/rfid-edge/bridge/internal/store"
	"github.com/rfid-edge/rfid-edge/buffer"
	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/publish"
	"github.com/rfid-edge/rfid-edge/readers"
)

// Bridge is a gateway.
type Bridge struct {
	config   Config
	started  time.Time
	readers  *readers.Set
	intake   *intake.Intake
	store    *store.Store
	uplinks  map[string]*deliver.Uplink // by name
	dispatch *dispatch.Dispatcher
}

// Open checks the settings, takes the data folder and recovers what an earlier
// run knew. It reaches no device or broker.
func Open(c Config) (_ *Bridge, err error) {
	if err := c.check(); err != nil {
		return nil, err
	}
	b := &Bridge{config: c, started: time.Now(), uplinks: map[string]*deliver.Uplink{}}
	changed := func() {
		for _, u := range b.uplinks {
			u.StatusChanged()
		}
	}
	b.intake = intake.New(intake.Config{
		Readers: c.intakeReaders(), Mode: intake.Mode(c.Dedup), Window: c.Window, LeaveAfter: c.LeaveAfter, Log: c.Log, Changed: changed,
		TimeZone: c.TimeZone, DayStarts: c.DayStarts, CountInterval: c.CountInterval, DigitalLink: c.DigitalLink,
	})
	b.store, err = store.Open(store.Config{
		Gateway: c.Gateway, Buffer: buffer.Options{Dir: c.DataDir, Size: c.BufferSize, DropOldest: c.BufferFull == DropOldest},
		CommitInterval: c.CommitInterval, RepeatDelay: c.RepeatDelay, Uplinks: c.cursors(), Log: c.Log, Changed: changed,
	}, b.intake)
	if err != nil {
		return nil, err
	}
	b.intake.Connect(b.store)
	if err := b.makeDrivers(); err != nil {
		return nil, errors.Join(err, b.store.Close())
	}
	b.dispatch = dispatch.New(dispatch.Config{Targets: b.targets(), Known: c.Known, Log: c.Log}, b.store)
	b.makeUplinks()
	return b, nil
}

// makeDrivers runs code of the caller's, if a protocol is the caller's own.
func (b *Bridge) makeDrivers() (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("a protocol's New or Commands failed: %v", cause)
		}
	}()
	c := &b.config
	b.readers = readers.NewSet(c.devices(), readers.Options{Log: c.Log, Known: c.Known, Sink: b.intake.Sink})
	for _, r := range c.Readers {
		for _, command := range b.readers.Reader(r.Name).Commands() {
			if command.Message == nil || command.Run == nil {
				return fmt.Errorf("reader %q: each command needs a Message and a Run function", r.Name)
			}
		}
	}
	return nil
}

func (b *Bridge) targets() []dispatch.Target {
	targets := []dispatch.Target{{Name: event.GatewayName, Title: "the gateway", Own: b.gatewayCommands()}}
	for _, r := range b.config.Readers {
		title := fmt.Sprintf("reader %q (%s over %s)", r.Name, r.Protocol.Name, r.Link.Scheme)
		targets = append(targets, dispatch.Target{Name: r.Name, Title: title, Device: b.readers.Reader(r.Name)})
	}
	return targets
}

// SetUplink replaces the first uplink's settings. Call it before Run.
func (b *Bridge) SetUplink(uplink publish.Config) { b.SetNamedUplink(event.FirstUplink, uplink) }

// SetNamedUplink is SetUplink for any uplink that the settings have.
func (b *Bridge) SetNamedUplink(name string, uplink publish.Config) {
	if u := b.uplinks[name]; u != nil {
		u.SetBroker(uplink)
	}
}

// Run bridges until ctx ends. It then stops the stages in the order of a read's
// path, so that each can hand on what it holds, in under four seconds. It
// fails only if events were left that could not be stored.
func (b *Bridge) Run(ctx context.Context) error {
	var err error
	stopStore := start(func(ctx context.Context) { err = b.store.Run(ctx, b.intake) })
	stopUplinks := start(func(ctx context.Context) {
		var running sync.WaitGroup
		for _, u := range b.uplinks {
			running.Go(func() { u.Run(ctx) })
		}
		running.Wait()
	})

	var sources sync.WaitGroup
	sources.Go(func() { b.readers.Run(ctx) })
	sources.Go(func() { b.intake.Run(ctx) })
	sources.Go(func() { b.dispatch.Run(ctx) })
	sources.Wait()

	b.store.Flush()
	stopUplinks()
	stopStore()
	return err
}

// start runs a stage until the returned function is called, which waits for it.
func start(run func(context.Context)) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { run(ctx) })
	return func() {
		cancel()
		running.Wait()
	}
}

// Close releases the data folder, after Run has returned.
func (b *Bridge) Close() error { return b.store.Close() }
