// Package dispatch checks commands, journals them so that each runs at most
// once, runs each target's in order, and replies.
package dispatch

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

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/commands"
	"github.com/rfid-edge/rfid-edge/internal/logs"
	"github.com/rfid-edge/rfid-edge/internal/spelling"
	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

// queueDepth is how many commands may wait for one device. More are refused as busy.
const queueDepth = 64

// Journal keeps replies. Package store describes its methods.
type Journal interface {
	Lookup(key string) (value []byte, found bool, err error)
	Record(key string, value []byte) error
}

// Device is what a [readers.Reader] does with commands.
type Device interface {
	Commands() []readers.Command
	Do(context.Context, readers.Command, wire.Object) (wire.Object, error)
}

// Target is a reader, or the gateway itself.
type Target struct {
	Name   string
	Title  string            // for messages
	Device Device            // nil for the gateway
	Own    []readers.Command // that need no device
}

// Config is a dispatcher's settings.
type Config struct {
	Targets []Target
	Known   []*readers.Protocol // to tell another protocol's command from a misspelt one
	Log     *slog.Logger
}

// Origin is the way by which a command came.
type Origin struct {
	Level   event.Level // the highest that runs
	Setting string      // that sets the level
	// Defaults are arguments for the commands that take them, where the sender gave none.
	Defaults wire.Object
}

// Dispatcher is safe for concurrent use.
type Dispatcher struct {
	config   Config
	journal  Journal
	refusals logs.Limit
	workers  sync.WaitGroup

	mu      sync.RWMutex
	targets map[string]*target
	ctx     context.Context // nil until Run
	stopped bool
}

type target struct {
	Target
	*worker
}

// worker runs the commands for one name, whatever device that stands for.
type worker struct {
	queue   chan *request
	queries queries
}

// New returns a dispatcher that queues commands until Run serves them.
func New(config Config, journal Journal) *Dispatcher {
	d := &Dispatcher{config: config, journal: journal, targets: map[string]*target{}}
	d.SetTargets(config.Targets)
	return d
}

// SetTargets replaces the targets. Commands that wait for a name that stays keep their turn.
func (d *Dispatcher) SetTargets(targets []Target) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.stopped {
		return
	}
	old := d.targets
	d.targets = map[string]*target{}
	for _, given := range targets {
		t := &target{Target: given}
		t.Own, d.targets[t.Name] = append(slices.Clip(t.Own), readers.Command{Message: commands.List, Run: t.list}), t
		if was := old[t.Name]; was != nil {
			t.worker = was.worker
			delete(old, t.Name)
		} else {
			t.worker = &worker{make(chan *request, queueDepth), queries{entries: map[string][]byte{}}}
			d.serve(t)
		}
	}
	for _, t := range old {
		close(t.queue)
	}
}

// serve starts a target's worker, once Run has been called. The caller holds mu.
func (d *Dispatcher) serve(t *target) {
	if ctx := d.ctx; ctx != nil {
		d.workers.Go(func() {
			for r := range t.queue {
				d.mu.RLock()
				now := d.targets[t.Name]
				d.mu.RUnlock()
				reply := failure(r, event.Errorf(event.DeviceOffline, "%s has been removed; the command did not run", t.Title))
				if now != nil && now.worker == t.worker {
					reply = d.answer(ctx, now, r)
				}
				d.config.Log.Info("command", r.logAttrs(reply)...)
				r.reply(encode(reply))
			}
		})
	}
}

func (t *target) commands() []readers.Command {
	if t.Device == nil {
		return t.Own
	}
	return slices.Concat(t.Own, t.Device.Commands())
}

// Receive queues a command for the named target, or refuses it. It never waits,
// and calls reply once, now or later.
func (d *Dispatcher) Receive(origin *Origin, reader string, payload []byte, reply func([]byte)) {
	r := &request{origin: origin, reader: reader, reply: reply}
	err := r.parse(payload)
	if err == nil {
		err = d.enqueue(r)
	}
	if err != nil {
		refusal := failure(r, err)
		// A flood of bad commands must not become a flood of log lines.
		d.refusals.Log(d.config.Log, slog.LevelWarn, "command refused", r.logAttrs(refusal)...)
		reply(encode(refusal))
	}
}

func (d *Dispatcher) enqueue(r *request) error {
	d.mu.RLock()
	defer d.mu.RUnlock()
	t := d.targets[r.reader]
	if t == nil {
		t = d.targets[strings.ToLower(r.reader)]
	}
	if t == nil {
		names := slices.Sorted(maps.Keys(d.targets))
		return event.Errorf(event.BadRequest, "unknown reader %s%s", spelling.Quote(r.reader), spelling.Hint(r.reader, names))
	}
	if err := r.resolve(t, d.config.Known); err != nil {
		return err
	}
	if d.stopped {
		return errStopping
	}
	select {
	case t.queue <- r:
		return nil
	default:
		return event.Errorf(event.Busy, "%d commands are already waiting for %s", queueDepth, t.Title)
	}
}

var errStopping = event.Errorf(event.Busy, "the agent is stopping; the command did not run")

// Run serves the queues until ctx ends, and then refuses what is left in them.
func (d *Dispatcher) Run(ctx context.Context) {
	d.mu.Lock()
	d.ctx = ctx
	for _, t := range d.targets {
		d.serve(t)
	}
	d.mu.Unlock()
	<-ctx.Done()
	d.mu.Lock()
	d.stopped = true
	for _, t := range d.targets {
		close(t.queue)
	}
	d.mu.Unlock()
	d.workers.Wait()
}

func (t *target) run(ctx context.Context, r *request) event.Reply {
	result, err := t.execute(ctx, r)
	if err != nil {
		return failure(r, err)
	}
	return event.Reply{ID: r.id, OK: true, Result: json.RawMessage(result.String())}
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
	if _, own := readers.Find(t.Own, r.name); own {
		return r.command.Run(r.args)
	}
	return t.Device.Do(ctx, r.command, r.args)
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
	attrs := []any{"reader", fmt.Sprintf("%.64s", r.reader), "id", r.key, "command", fmt.Sprintf("%.64s", r.name)}
	if reply.Repeated {
		attrs = append(attrs, "repeated", true)
	}
	if reply.Error != nil {
		return append(attrs, "outcome", reply.Error.Code, "error", reply.Error.Message)
	}
	return append(attrs, "outcome", "ok")
}
