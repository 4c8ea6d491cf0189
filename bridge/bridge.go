// Package bridge joins readers, the buffer and the uplink. The path of a read:
//
//	readers ──▶ intake.go   filter it, drop a repeat, fold it or make an event
//	            store.go    gather events and commit them; only then is the device acknowledged
//	            forward.go  read the log from the cursor, publish, move the cursor on each ack
//	            uplink.go   keep the broker connected
//
// and of a command: uplink.go ──▶ request.go (check it) ──▶ dispatch.go (queue,
// journal, run) ──▶ the reader, or gateway.go.
//
// What deduplication knows is stored as notes beside each event (record.go),
// and rebuilt from them at a start (memory.go).
package bridge

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/rfid-edge/rfid-edge/buffer"
	"github.com/rfid-edge/rfid-edge/publish"
	"github.com/rfid-edge/rfid-edge/readers"
)

// Bridge is a gateway.
type Bridge struct {
	config   Config
	started  time.Time
	buffer   *buffer.Buffer
	store    *store
	memory   *memory
	readers  *readers.Set
	uplink   *uplink
	dispatch *dispatcher
}

// Open takes the data folder and recovers what an earlier run knew. It reaches
// no device or broker.
func Open(config Config) (*Bridge, error) {
	if err := config.check(); err != nil {
		return nil, err
	}
	buf, err := buffer.Open(buffer.Options{Dir: config.DataDir, Size: config.BufferSize, DropOldest: config.BufferFull == DropOldest})
	if err != nil {
		return nil, err
	}
	b := &Bridge{config: config, started: time.Now(), buffer: buf}
	b.store = newStore(&b.config, buf)
	b.memory = newMemory(&b.config, b.store)
	if err := b.memory.restore(); err != nil {
		return nil, errors.Join(fmt.Errorf("buffer in %s: %w", config.DataDir, err), buf.Close())
	}
	b.readers = readers.NewSet(config.devices(), readers.Options{
		Log:   config.Log,
		Known: config.Known,
		Sink:  func(name string) readers.Sink { return b.memory.intakes[name] },
	})
	b.uplink = newUplink(b)
	b.dispatch = newDispatcher(b)
	return b, nil
}

// SetUplink replaces the uplink's settings. Call it before Run.
func (b *Bridge) SetUplink(uplink publish.Config) { b.config.Uplink = uplink }

// Run bridges until ctx ends. It then stops the parts in the order of a read's
// path, so that each can hand on what it holds, in under four seconds. It
// fails only if events were left that could not be stored.
func (b *Bridge) Run(ctx context.Context) error {
	var err error
	stopStore := start(func(ctx context.Context) { err = b.store.run(ctx, b.memory) })
	stopUplink := start(b.uplink.run)

	var devices sync.WaitGroup
	devices.Go(func() { b.readers.Run(ctx) })
	devices.Go(func() { b.dispatch.run(ctx) })
	<-ctx.Done()
	devices.Wait()

	b.store.hurry()
	stopUplink()
	stopStore()
	return err
}

// start runs a part until the returned function is called, which waits for it.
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
func (b *Bridge) Close() error { return b.buffer.Close() }

// signal wakes one goroutine, now or when it next waits.
type signal chan struct{}

func newSignal() signal { return make(signal, 1) }

func (s signal) send() {
	select {
	case s <- struct{}{}:
	default:
	}
}
