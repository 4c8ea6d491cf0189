package a0

import (
	"errors"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim"
	"github.com/rfid-edge/rfid-edge/internal/sim/a0sim"
	"github.com/rfid-edge/rfid-edge/internal/testkit/readertest"
	"github.com/rfid-edge/rfid-edge/readers"
)

var quietLog = slog.New(slog.DiscardHandler)

// bench is a simulated reader with one tag at antenna 1, and the driver once it is started.
type bench struct {
	*testing.T
	*readertest.Rig
	dialect string
	field   *sim.Field
	tag     *sim.Tag
	device  *a0sim.Device
	line    *sim.Line
	config  readers.Config
}

func newBench(t *testing.T, o a0sim.Options) *bench {
	t.Helper()
	b := &bench{T: t, dialect: o.Dialect, field: &sim.Field{}, tag: sim.NewTag(readertest.Bytes(t, testEPC))}
	b.field.Put(b.tag, 1, -52)
	o.Field, o.Round = b.field, 20*time.Millisecond
	b.device = a0sim.New(o)
	b.line = listen(t, b.device)
	b.config = readertest.Config(t, Protocol, b.line.Link())
	return b
}

var listen = readertest.Serve

// inDialects runs a test in each of the dialects at once. They mostly wait, so
// they do not queue for t.Parallel's few slots.
func inDialects(t *testing.T, spoken dialect, o a0sim.Options, test func(b *bench)) {
	t.Helper()
	var running sync.WaitGroup
	for _, o.Dialect = range spoken.names() {
		o := o
		running.Go(func() { t.Run(o.Dialect, func(t *testing.T) { test(newBench(t, o)) }) })
	}
	running.Wait()
}

func (b *bench) start() { b.Rig = readertest.Start(b.T, b.config) }

// read waits for a read that comes after the call.
func (b *bench) read() event.Event {
	b.Helper()
	n := len(b.Events(event.Tag))
	return b.Await(event.Tag, n+1)[n]
}

func (b *bench) readAt(antenna int) {
	b.Helper()
	before := len(b.Events(event.Tag))
	b.until("a read at the antenna", func() bool {
		return slices.ContainsFunc(b.Events(event.Tag)[before:], func(e event.Event) bool { return e.Antenna == antenna })
	})
}

func (b *bench) until(what string, holds func() bool) {
	b.Helper()
	readertest.Eventually(b.T, what, holds)
}

func (b *bench) awaitFault(reason string) {
	b.Helper()
	b.until("a fault: "+reason, func() bool { s := b.Status(); return s.State == event.Fault && strings.Contains(s.Reason, reason) })
}

func (b *bench) reconnect() {
	b.Helper()
	before := b.Status().Connects
	b.line.Drop()
	b.until("a new connection", func() bool { return b.Status().Connects > before })
}

// sent counts the commands with any of these codes.
func (b *bench) sent(codes ...byte) int {
	return len(slices.DeleteFunc(b.device.Requests(), func(r a0sim.Request) bool { return !slices.Contains(codes, r.Code) }))
}

func (b *bench) expect(name, args, want string) {
	b.Helper()
	if got := b.Must(name, args).String(); got != want {
		b.Errorf("%s %s:\n got %s\nwant %s", name, args, got, want)
	}
}

func (b *bench) refused(name, args string, code event.Code, words string) {
	b.Helper()
	_, err := b.Try(name, args)
	if e, ok := errors.AsType[*event.Error](err); !ok || e.Code != code || !strings.Contains(e.Message, words) {
		b.Errorf("%s %s: got %#v, want %s with %q", name, args, err, code, words)
	}
}
