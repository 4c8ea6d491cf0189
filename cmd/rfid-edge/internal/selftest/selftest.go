// Package selftest takes a device through all that its driver assumes, changes
// nothing lasting, and records the frames.
//
// It runs the real driver with its Connect replaced, as that would set clocks
// and apply settings, and with a sink that keeps nothing, so that nothing is
// acknowledged. What differs between families is each driver's [inspect.Plan].
package selftest

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/rfid-edge/rfid-edge/internal/inspect"
	"github.com/rfid-edge/rfid-edge/readers"
)

const (
	// connectLimit is how long a link may take to open, with the reconnect loop's tries.
	connectLimit = 6 * time.Second
	// reconnects is how often a link is opened again to put things back.
	reconnects = 3
	// After an interrupt, the request in hand has this long before its connection is cut.
	interruptGrace = 2200 * time.Millisecond
	// interruptLimit leaves time to say what was not put back, within the 5 s in which any command stops.
	interruptLimit = 4200 * time.Millisecond
)

// Options say what to test.
type Options struct {
	Config   readers.Config // the name, protocol, link, address and dialect, and no setting
	Antennas []int          // the only ones to transmit on; none means all
	Write    []byte         // the EPC of a tag to try writing to
	Source   string         // a comment on what made the recording
}

// run is one self-test. All but restoring belongs to the driver's goroutine while a link is open.
type run struct {
	Options
	ctx    context.Context // ends with an interrupt
	report *report
	reads  *reads

	set    *readers.Set
	s      *readers.Session
	driver readers.Driver
	plan   inspect.Plan
	work   func() // for the next connection

	lost      error // why the tests could not go on
	restoring atomic.Bool
	changes
}

// Run prints the table to out as it goes, and writes the recording to file. Its
// error says that a check failed, or that the test did not reach its end.
func Run(ctx context.Context, o Options, out, file io.Writer) error {
	r := &run{Options: o, ctx: ctx, report: newReport(o, out, file)}
	r.reads = newReads(r.report)
	protocol, config := *o.Config.Protocol, o.Config
	protocol.New, config.Protocol = r.newDriver, &protocol
	r.set = readers.NewSet([]readers.Config{config}, readers.Options{
		Log: slog.New(slog.DiscardHandler), Sink: func(string) readers.Sink { return r.reads },
	})

	// An interrupt ends the tests, but the link has to outlast it.
	links, closeLinks := context.WithCancel(inspect.WithTap(context.WithoutCancel(ctx), r.tap))
	defer closeLinks()
	first, cut := context.WithCancel(links)
	defer cut()
	defer context.AfterFunc(ctx, func() {
		time.AfterFunc(interruptLimit, closeLinks)
		time.AfterFunc(interruptGrace, func() {
			if !r.restoring.Load() {
				cut()
			}
		})
	})()

	if err := r.connect(first, r.test); err != nil && ctx.Err() == nil {
		r.report.add(inspect.Fail, "link", err.Error())
	}
	for try := 0; try < reconnects && r.cutShort && links.Err() == nil; try++ {
		_ = r.connect(links, r.reopen) // what was not put back is said below
	}
	r.reportChanges()
	return r.report.finish(ctx.Err() != nil)
}

// connect opens the link once, and does the work on it.
func (r *run) connect(ctx context.Context, work func()) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	giveUp, opened := time.AfterFunc(connectLimit, cancel), false
	r.work = func() {
		defer cancel()
		opened = giveUp.Stop()
		work()
	}
	if r.set.Run(ctx); !opened {
		return fmt.Errorf("it could not be opened again: %s", r.set.Reader(r.Config.Name).Status().Reason)
	}
	return nil
}

// tested is a driver whose Connect is the self-test.
type tested struct {
	readers.Driver
	run *run
}

func (d tested) Connect() error {
	d.run.work()
	return errors.New("the self-test is over")
}

func (r *run) newDriver(s *readers.Session) readers.Driver {
	r.s, r.driver = s, r.Config.Protocol.New(s)
	if planner, ok := r.driver.(inspect.Planner); ok {
		r.plan = planner.SelftestPlan()
	}
	return tested{r.driver, r}
}

// test is the order of the checks.
func (r *run) test() {
	r.check("identity", r.identity)
	r.check("round trip", r.roundTrip)
	r.queries()
	r.inventories()
	for _, c := range r.plan.Checks {
		r.check(c.Name, func() (string, error) { return c.Run(r.ctx) })
	}
	r.check("echo", r.echo)
	r.check("frames", r.frames)
	if r.Write != nil {
		r.check("write a tag", r.writeTag)
	}
	r.restore()
}

func (r *run) tap(kind inspect.Traffic, data []byte) {
	if r.plan.Watch != nil {
		r.plan.Watch(kind, data)
	}
	shown := len(data)
	switch public := r.Config.Protocol.Public; {
	case kind == inspect.Sent, kind == inspect.Echoed: // the test knows no password or key
	case kind == inspect.Skipped, public == nil:
		shown = 0
	default:
		shown = min(public(data), len(data))
	}
	if kind == inspect.Received && shown < len(data) && r.plan.Redact != nil {
		if safe := r.plan.Redact(data); safe != nil {
			data, shown = safe, len(safe)
		}
	}
	r.report.frame(inspect.Frame{Kind: kind, Data: data[:shown], Hidden: len(data) - shown})
}
