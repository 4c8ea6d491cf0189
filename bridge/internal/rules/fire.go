package rules

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/rfid-edge/rfid-edge/event"
)

const (
	// A reader gets the commands of so many rules a second, and so many at once. Firings of
	// one rule that wait meanwhile share one run of its commands: a pallet sounds a buzzer once.
	runsPerSecond = 10
	runsAtOnce    = 5
	maxWaiting    = 1000 // firings of a rule
	// stale is how long a firing may wait for its device.
	stale = 5 * time.Second
)

// firing is one match of a rule.
type firing struct {
	at     time.Time
	reader string
	epc    []byte
	cause  string
	depth  int // how many firings in a row seem to have led to this one
}

// run is the firings of a rule that wait for its commands. One with none switches an output off.
type run struct {
	rule    *rule
	firings []firing
}

// queue is the runs that start at one reader. One goroutine at a time works it off.
type queue struct {
	runs []run
	pace *rate.Limiter
	busy bool
}

func (e *Engine) queue(reader string) *queue {
	if e.queues[reader] == nil {
		e.queues[reader] = &queue{pace: rate.NewLimiter(runsPerSecond, runsAtOnce)}
	}
	return e.queues[reader]
}

// enqueue moves the rule's run to the back, so that of two rules that switch one output the later wins.
func (e *Engine) enqueue(r *rule, f firing) bool {
	q, next := e.queue(r.Do[0].Reader), run{rule: r}
	if i := slices.IndexFunc(q.runs, func(waiting run) bool { return waiting.rule == r }); i >= 0 {
		if next = q.runs[i]; len(next.firings) >= maxWaiting {
			return false
		}
		q.runs = slices.Delete(q.runs, i, i+1)
	}
	next.firings = append(next.firings, f)
	q.runs = append(q.runs, next)
	e.signal()
	return true
}

// Run carries out the firings until ctx ends.
func (e *Engine) Run(ctx context.Context) {
	var workers sync.WaitGroup
	defer workers.Wait()
	for again := (<-chan time.Time)(nil); ; {
		select {
		case <-e.wake:
		case <-again:
			again = nil
			e.releaseOutputs()
		case <-ctx.Done():
			return
		}
		e.mu.Lock()
		for _, q := range e.queues {
			if !q.busy && len(q.runs) > 0 {
				q.busy = true
				workers.Go(func() { e.work(ctx, q) })
			}
		}
		if len(e.outputs) > 0 && again == nil {
			again = time.After(releaseEvery)
		}
		e.mu.Unlock()
	}
}

func (e *Engine) work(ctx context.Context, q *queue) {
	for more := true; more && q.pace.Wait(ctx) == nil; {
		e.mu.Lock()
		next := q.runs[0]
		q.runs = q.runs[1:]
		e.mu.Unlock()
		e.carryOut(ctx, next)
		e.mu.Lock()
		q.busy = len(q.runs) > 0
		more = q.busy
		e.mu.Unlock()
	}
}

// carryOut goes on after a command that fails, as the next may be for another device.
func (e *Engine) carryOut(ctx context.Context, r run) {
	if len(r.firings) == 0 {
		e.undo(ctx, r.rule)
		return
	}
	last := r.firings[len(r.firings)-1]
	ctx, cancel := context.WithDeadline(ctx, last.at.Add(stale))
	defer cancel()
	var failure error
	for _, a := range r.rule.Do {
		if last.depth >= maxDepth {
			failure = event.Errorf(event.Busy, "%d firings in a row seem to have set each other off, so this one is left out", maxDepth)
			break
		}
		if err := ctx.Err(); err != nil {
			failure = cmp.Or(failure, error(event.Errorf(event.Expired, "%s waited too long for its turn", a.Command)))
			break
		}
		e.expectEcho(a, last.depth)
		err := e.config.Do(ctx, a)
		e.noteOutput(r.rule, last.reader, a, err)
		failure = cmp.Or(failure, err)
	}
	e.report(r, failure)
}

func (e *Engine) report(r run, failure error) {
	var fault *event.Error
	if failure != nil && !errors.As(failure, &fault) {
		fault = event.Errorf(event.DeviceError, "%v", failure)
	}
	e.mu.Lock()
	if r.rule.firings += uint64(len(r.firings)); fault != nil {
		r.rule.fail, r.rule.lastError = r.rule.fail+uint64(len(r.firings)), fault.Message
	}
	e.mu.Unlock()
	if fault != nil {
		e.logs.Log(e.config.Log, slog.LevelWarn, "a rule's command failed", "rule", r.rule.Name, "error", fault.Message)
	}
	for _, f := range r.firings {
		e.config.Report(&event.Event{
			Type: event.Rule, Time: event.At(f.at), Reader: f.reader, Rule: r.rule.Name, EPC: f.epc, Cause: f.cause, OK: event.Some(fault == nil), Error: fault,
		})
	}
}

// A command can come back as an event: an output may be wired to an input, and a
// reboot changes a reader's state. An event that comes just when such an echo is
// due counts as one. Leaving out one firing after maxDepth of them ends a loop,
// and costs little if they were chance.
const (
	maxDepth   = 10
	inputEcho  = 500 * time.Millisecond
	readerEcho = time.Minute
)

type echo struct {
	kind        event.Type
	reader      string // empty for any
	from, until time.Time
	depth       int
}

func (e *Engine) expectEcho(a Action, depth int) {
	e.mu.Lock()
	defer e.mu.Unlock()
	now := time.Now()
	e.echoes = slices.DeleteFunc(e.echoes, func(old echo) bool { return now.After(old.until) || old.kind == event.Reader && old.reader == a.Reader })
	e.echoes = append(e.echoes, echo{event.Reader, a.Reader, now, now.Add(readerEcho), depth + 1})
	if a.Command == setOutput {
		end := now.Add(a.Args.Get("duration").Duration())
		e.echoes = append(e.echoes, echo{event.Input, "", now, now.Add(inputEcho), depth + 1}, echo{event.Input, "", end, end.Add(inputEcho), depth + 1})
		e.echoes = e.echoes[max(len(e.echoes)-1000, 0):] // long pulses could pile up
	}
}

// depth uses up the echo that an event fits, so that the chain starts afresh after a firing that was left out.
func (e *Engine) depth(ev *event.Event, now time.Time) (depth int) {
	if ev.Type != event.Input && ev.Type != event.Reader {
		return 0
	}
	fits := func(c echo) bool {
		return c.kind == ev.Type && (c.reader == "" || c.reader == ev.Reader) && !now.Before(c.from) && !now.After(c.until)
	}
	for _, c := range e.echoes {
		if fits(c) {
			depth = max(depth, c.depth)
		}
	}
	if depth >= maxDepth {
		e.echoes = slices.DeleteFunc(e.echoes, fits)
	}
	return depth
}
