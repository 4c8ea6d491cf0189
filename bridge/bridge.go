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
//
// Intake also shows each live event to the rules, which run commands on the readers directly.
package bridge

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rfid-edge/rfid-edge/bridge/internal/dispatch"
	"github.com/rfid-edge/rfid-edge/bridge/internal/intake"
	"github.com/rfid-edge/rfid-edge/bridge/internal/rules"
	"github.com/rfid-edge/rfid-edge/bridge/internal/store"
	"github.com/rfid-edge/rfid-edge/buffer"
	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/publish"
)

// Bridge is a gateway.
type Bridge struct {
	started  time.Time
	intake   *intake.Intake
	store    *store.Store
	dispatch *dispatch.Dispatcher
	rules    *rules.Engine
	lists    *rules.Lists
	layout   atomic.Pointer[layout]

	changing         sync.Mutex // held while readers and uplinks start and stop
	running, stopped bool
}

// Open checks the settings, takes the data folder and recovers what an earlier
// run knew. It reaches no device or broker.
func Open(c Config) (_ *Bridge, err error) {
	if err := c.check(); err != nil {
		return nil, err
	}
	b := &Bridge{started: time.Now()}
	b.layout.Store(&layout{config: c})
	b.rules = rules.New(rules.Config{
		Do: b.act, Log: c.Log, Occupancy: func(reader string) int { return b.intake.Occupancy(reader) }, Report: func(e *event.Event) { b.intake.Add(e) },
	})
	b.intake = intake.New(b.intakeConfig(&c))
	b.store, err = store.Open(store.Config{
		Gateway: c.Gateway, Buffer: buffer.Options{Dir: c.DataDir, Size: c.BufferSize, DropOldest: c.BufferFull == DropOldest},
		CommitInterval: c.CommitInterval, RepeatDelay: c.RepeatDelay, Uplinks: c.cursors(), Log: c.Log, Changed: b.statusChanged,
	}, b.intake)
	if err != nil {
		return nil, err
	}
	b.intake.Connect(b.store)
	b.lists = b.rules.OpenLists(c.DataDir)
	b.dispatch = dispatch.New(dispatch.Config{Known: c.Known, Log: c.Log}, b.store)
	if err := b.arrange(c, &layout{}); err != nil {
		return nil, errors.Join(err, b.store.Close())
	}
	if ran, killed := b.store.LastRun(); ran {
		b.rules.Recover(killed)
	}
	return b, nil
}

func (b *Bridge) intakeConfig(c *Config) intake.Config {
	config := intake.Config{
		Readers: c.intakeReaders(), Mode: intake.Mode(c.Dedup), Window: c.Window, LeaveAfter: c.LeaveAfter, Log: c.Log, Changed: b.statusChanged,
		TimeZone: c.TimeZone, DayStarts: c.DayStarts, CountInterval: c.CountInterval, DigitalLink: c.DigitalLink,
	}
	if len(c.Rules) > 0 {
		config.Observe = b.rules.Observe
	}
	return config
}

func (b *Bridge) statusChanged() {
	for _, u := range b.layout.Load().uplinks {
		u.StatusChanged()
	}
}

// SetUplink replaces the first uplink's settings. Call it before Run.
func (b *Bridge) SetUplink(uplink publish.Config) {
	if u := b.layout.Load().uplinks[event.FirstUplink]; u != nil {
		u.SetBroker(uplink)
	}
}

// Run bridges until ctx ends. It then stops the stages in the order of a read's
// path, so that each can hand on what it holds, in under four seconds. It
// fails only if events were left that could not be stored.
func (b *Bridge) Run(ctx context.Context) error {
	var err error
	stopStore := start(func(ctx context.Context) { err = b.store.Run(ctx, b.intake) })
	b.changing.Lock()
	b.running = true
	b.layout.Load().start()
	b.changing.Unlock()

	var sources sync.WaitGroup
	sources.Go(func() { b.intake.Run(ctx) })
	sources.Go(func() { b.dispatch.Run(ctx) })
	sources.Go(func() { b.rules.Run(ctx) })
	<-ctx.Done()
	b.changing.Lock()
	b.stopped = true
	b.changing.Unlock()
	stopAll(b.layout.Load().groups)
	sources.Wait()

	b.store.Flush()
	stopAll(b.layout.Load().uplinks)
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
