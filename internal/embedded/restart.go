package embedded

import (
	"context"
	"fmt"
	"log/slog"
	"time"

	"github.com/rfid-edge/rfid-edge/internal/backoff"
)

const (
	checkEvery = 500 * time.Millisecond
	syncEvery  = 6 * time.Second // a little longer than an uplink waits, so that the two do not add up
	// The wait before a restart doubles, until a server has run for steadyAfter.
	shortestWait = 200 * time.Millisecond
	longestWait  = 30 * time.Second
	steadyAfter  = time.Minute
	// maxSuspectFailures in a row, on a disk that works, show that the store is damaged.
	maxSuspectFailures = 3
)

// start replaces the server, and returns why the new one cannot keep messages.
func (b *Broker) start(ctx context.Context) (err error) {
	b.stopServer()
	if err := b.store.beginStart(); err != nil {
		return err
	}
	defer b.store.endStart()
	b.syncer.restore()
	for {
		if len(b.suspects) == maxSuspectFailures {
			if err := b.store.setAside(b.suspects[0]); err != nil {
				return err
			}
			b.suspects, b.emptied = nil, true
		}
		if b.running, err = launch(ctx, b.options, &b.serverLines); err == nil {
			b.current.Store(b.running)
			return b.Sync()
		}
		if !b.suspect(err) {
			return err
		}
	}
}

// suspect counts a failure against the store, if that may be its cause.
func (b *Broker) suspect(err error) bool {
	if b.emptied || !b.store.mayBeDamaged(err) {
		b.suspects = nil
		return false
	}
	b.suspects = append(b.suspects, err)
	return true
}

func (b *Broker) stopServer() {
	if b.running != nil {
		b.current.Store(nil)
		b.running.stop()
		_ = b.syncer.sync() // what it wrote as it stopped, which it can rebuild
		b.running = nil
	}
}

// watch restarts the server after each failure, until ctx ends.
func (b *Broker) watch(ctx context.Context) {
	defer b.stopServer()
	retry := backoff.Backoff{Shortest: shortestWait, Longest: longestWait}
	for {
		if began := time.Now(); b.Err() == nil {
			var err error
			if !poll(ctx, func() bool { err = b.check(); return err != nil }) {
				return
			}
			b.report(err)
			if time.Since(began) > steadyAfter {
				retry.Reset()
				b.suspects, b.emptied = nil, false
			}
			b.suspect(err)
		}
		// A server that has failed still passes on commands and serves what it has stored.
		// Another could do no more until the disk takes writes, and would cut off the clients.
		b.stopIfDeleted()
		retry.Wait(ctx, nil)
		if !poll(ctx, func() bool { b.stopIfDeleted(); return b.store.probe() == nil }) {
			return
		}
		err := b.start(ctx)
		if ctx.Err() != nil {
			return
		}
		b.report(err)
	}
}

// check also syncs now and then, for the sake of sessions and of users' own streams.
func (b *Broker) check() error {
	if last := b.lastSync.Load(); last != nil && time.Since(*last) < syncEvery {
		return b.running.check()
	}
	return b.Sync()
}

// stopIfDeleted keeps a server from acknowledging what it writes to deleted files.
func (b *Broker) stopIfDeleted() {
	if b.running != nil && b.running.checkFiles() != nil {
		b.stopServer()
	}
}

// poll waits until done reports true. It returns false if ctx ends first.
func poll(ctx context.Context, done func() bool) bool {
	ticker := time.NewTicker(checkEvery)
	defer ticker.Stop()
	for ctx.Err() == nil && !done() {
		select {
		case <-ticker.C:
		case <-ctx.Done():
		}
	}
	return ctx.Err() == nil
}

// report takes why the broker cannot keep messages, or nil if it can.
func (b *Broker) report(err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch {
	case err != nil:
		err = withAdvice(err)
		b.ownLines.Log(b.options.Log, slog.LevelError, "the embedded broker cannot store events, and restarts when it can write; they wait in the buffer", "error", err)
		err = fmt.Errorf("the embedded broker cannot store events: %w", err)
	case b.err != nil:
		b.ownLines.Log(b.options.Log, slog.LevelInfo, "the embedded broker has restarted, and stores events again", "mqtt", b.MQTTAddr(), "nats", b.NATSAddr())
	}
	b.err = err
}
