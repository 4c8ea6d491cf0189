package bridge

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/rfid-edge/rfid-edge/buffer"
	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/commands"
	"github.com/rfid-edge/rfid-edge/internal/logs"
	"github.com/rfid-edge/rfid-edge/internal/spelling"
	"github.com/rfid-edge/rfid-edge/publish"
	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

// queueDepth is how many commands may wait for one device. More are refused as busy.
const queueDepth = 64

// dispatcher checks commands, and runs each target's in order.
type dispatcher struct {
	bridge   *Bridge
	targets  map[string]*target
	refusals logs.Limit

	mu      sync.RWMutex
	stopped bool
}

// target is a reader, or the gateway itself.
type target struct {
	name   string
	title  string          // for messages
	reader *readers.Reader // nil for the gateway
	own    []readers.Command
	queue  chan *request
}

func newDispatcher(b *Bridge) *dispatcher {
	d := &dispatcher{bridge: b, targets: map[string]*target{}}
	add := func(t *target) {
		t.queue = make(chan *request, queueDepth)
		t.own = append(t.own, readers.Command{Message: commands.List, Run: t.list})
		d.targets[t.name] = t
	}
	add(&target{name: event.GatewayName, title: "the gateway", own: b.gatewayCommands()})
	for _, r := range b.config.Readers {
		add(&target{name: r.Name, title: fmt.Sprintf("reader %q (%s over %s)", r.Name, r.Protocol.Name, r.Link.Scheme), reader: b.readers.Reader(r.Name)})
	}
	return d
}

func (t *target) commands() []readers.Command {
	if t.reader == nil {
		return t.own
	}
	return slices.Concat(t.own, t.reader.Commands())
}

// receive queues a command or refuses it. It never waits.
func (d *dispatcher) receive(from publish.Request) {
	r := &request{from: from}
	err := r.parse()
	r.from.Payload = nil
	if err == nil {
		err = d.enqueue(r)
	}
	if err != nil {
		reply := failure(r, err)
		// A flood of bad commands must not become a flood of log lines.
		d.refusals.Log(d.bridge.config.Log, slog.LevelWarn, "command refused", r.logAttrs(reply)...)
		d.bridge.uplink.reply(from, encode(reply))
	}
}

func (d *dispatcher) enqueue(r *request) error {
	t := d.targets[r.from.Reader]
	if t == nil {
		t = d.targets[strings.ToLower(r.from.Reader)]
	}
	if t == nil {
		names := slices.Sorted(maps.Keys(d.targets))
		return event.Errorf(event.BadRequest, "unknown reader %s%s", spelling.Quote(r.from.Reader), spelling.Hint(r.from.Reader, names))
	}
	if err := r.resolve(t, &d.bridge.config); err != nil {
		return err
	}
	d.mu.RLock()
	defer d.mu.RUnlock()
	if d.stopped {
		return errStopping
	}
	select {
	case t.queue <- r:
		return nil
	default:
		return event.Errorf(event.Busy, "%d commands are already waiting for %s", queueDepth, t.title)
	}
}

var errStopping = event.Errorf(event.Busy, "the agent is stopping; the command did not run")

// run serves the queues until ctx ends, and then refuses what is left in them.
func (d *dispatcher) run(ctx context.Context) {
	var workers sync.WaitGroup
	for _, t := range d.targets {
		workers.Go(func() {
			for r := range t.queue {
				d.bridge.uplink.reply(r.from, d.answer(ctx, t, r))
			}
		})
	}
	<-ctx.Done()
	d.mu.Lock()
	d.stopped = true
	for _, t := range d.targets {
		close(t.queue)
	}
	d.mu.Unlock()
	workers.Wait()
}

// answer runs a command at most once per target and id. Before one that changes
// anything starts, the journal holds the reply to give if the agent dies in it.
func (d *dispatcher) answer(ctx context.Context, t *target, r *request) []byte {
	log, key := d.bridge.config.Log, t.name+"/"+r.key
	first, found, err := d.bridge.buffer.Lookup(key)
	if found {
		log.Info("command repeated; giving its first reply again", r.logAttrs(event.Reply{})...)
		return first
	}
	finish := func(reply event.Reply) []byte {
		log.Info("command", r.logAttrs(reply)...)
		return encode(reply)
	}
	if ctx.Err() != nil {
		return finish(failure(r, errStopping))
	}
	if r.level > event.LevelRead {
		if err == nil {
			err = d.record(key, failure(r, event.Errorf(event.Interrupted, "the command was started, and its outcome is not known")))
		}
		if err != nil {
			return finish(failure(r, event.Errorf(event.Busy, "the command did not run, as it could not be recorded first: %v", err)))
		}
	}
	reply := event.Reply{ID: r.id, OK: true}
	if result, err := t.execute(ctx, r); err != nil {
		reply = failure(r, err)
	} else {
		reply.Result = json.RawMessage(result.String())
	}
	kept := reply
	if len(reply.Result) > buffer.MaxEntry/2 {
		kept.Result = json.RawMessage(`{"omitted":"the result was too large to keep for a repeat"}`)
	}
	// A large answer to a mere query is better asked for afresh.
	if r.level > event.LevelRead || len(kept.Result) == len(reply.Result) {
		_ = d.record(key, kept) // the store reports a failing disk
	}
	return finish(reply)
}

func (d *dispatcher) record(key string, reply event.Reply) error {
	return d.bridge.store.persist(func(b *batch) {
		b.Journal = append(b.Journal, buffer.Entry{Key: key, Value: encode(reply)})
	})
}

func (t *target) execute(ctx context.Context, r *request) (wire.Object, error) {
	if !r.expires.IsZero() {
		now := time.Now()
		if !event.Plausible(now) && r.level > event.LevelRead {
			return nil, event.Errorf(event.Expired, "the gateway's clock is not set, so it cannot tell whether the command has expired")
		}
		if !now.Before(r.expires) {
			return nil, event.Errorf(event.Expired, "the command expired at %s, and it is now %s", event.At(r.expires), event.At(now))
		}
		var cancel context.CancelFunc
		ctx, cancel = context.WithDeadline(ctx, r.expires)
		defer cancel()
	}
	if _, own := readers.Find(t.own, r.name); own {
		return r.command.Run(r.args)
	}
	return t.reader.Do(ctx, r.command, r.args)
}

func failure(r *request, err error) event.Reply {
	e, ok := errors.AsType[*event.Error](err)
	if !ok {
		e = event.Errorf(event.Busy, "%v", err)
	}
	short := *e
	short.Message = fmt.Sprintf("%.1000s", e.Message)
	return event.Reply{ID: r.id, Error: &short}
}

// logAttrs leaves out the arguments, which may hold a password.
func (r *request) logAttrs(reply event.Reply) []any {
	attrs := []any{"reader", fmt.Sprintf("%.64s", r.from.Reader), "id", r.key, "command", fmt.Sprintf("%.64s", r.name)}
	switch {
	case reply.Error != nil:
		return append(attrs, "outcome", reply.Error.Code, "error", reply.Error.Message)
	case reply.OK:
		return append(attrs, "outcome", "ok")
	}
	return attrs
}
