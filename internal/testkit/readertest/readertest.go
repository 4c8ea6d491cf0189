// Package readertest runs drivers in tests, against a sink whose commits the test controls.
package readertest

import (
	"context"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim"
	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

// Rig is one running reader and its sink.
type Rig struct {
	*readers.Reader
	*Sink
	// Stop ends the readers that were started together, and waits for them.
	Stop func()
	Logs *Text

	t testing.TB
}

// Config returns the settings of a reader on the given link.
func Config(t testing.TB, p *readers.Protocol, link string) readers.Config {
	t.Helper()
	parsed, err := readers.ParseLink(link, p)
	if err != nil {
		t.Fatal(err)
	}
	return readers.Config{Name: p.Name, Protocol: p, Link: parsed}
}

// Start runs a reader until the test ends.
func Start(t testing.TB, config readers.Config) *Rig {
	t.Helper()
	return StartAll(t, Setup{Configs: []readers.Config{config}})[0]
}

// Setup is what StartAll runs.
type Setup struct {
	Configs []readers.Config
	Known   []*readers.Protocol
	// Sinks holds sinks by reader name. One from an earlier rig acts as the
	// buffer does across a restart. Other readers get a new one.
	Sinks map[string]*Sink
	// ClockSynced stands in for the system's word on its clock. Without it there is no telling.
	ClockSynced func() event.Optional[bool]
	// Pipes, if set, stands in for TCP.
	Pipes *Pipes
}

// StartAll runs several readers until the test ends.
func StartAll(t testing.TB, setup Setup) []*Rig {
	t.Helper()
	if faults := readers.Validate(setup.Configs); len(faults) > 0 {
		t.Fatalf("bad settings: %v", faults)
	}
	if setup.ClockSynced == nil {
		setup.ClockSynced = func() event.Optional[bool] { return event.Optional[bool]{} }
	}
	logs, sinks := &Text{}, map[string]*Sink{}
	set := readers.NewSet(setup.Configs, readers.Options{
		Log:         slog.New(slog.NewTextHandler(logs, nil)),
		Known:       setup.Known,
		ClockSynced: setup.ClockSynced,
		Sink: func(name string) readers.Sink {
			if sinks[name] = setup.Sinks[name]; sinks[name] == nil {
				sinks[name] = NewSink()
			}
			return sinks[name]
		},
	})
	ctx, cancel := context.WithCancel(context.Background())
	if setup.Pipes != nil {
		ctx = setup.Pipes.Context(ctx)
	}
	var running sync.WaitGroup
	running.Go(func() { set.Run(ctx) })
	stop := func() { cancel(); running.Wait() }
	t.Cleanup(func() {
		if stop(); t.Failed() {
			t.Logf("readers' log:\n%.8000s", logs)
		}
	})
	var rigs []*Rig
	for _, c := range setup.Configs {
		rigs = append(rigs, &Rig{Reader: set.Reader(c.Name), Sink: sinks[c.Name], Stop: stop, Logs: logs, t: t})
	}
	return rigs
}

// Serve puts simulated devices on a TCP port until the test ends.
func Serve(t testing.TB, devices ...sim.Device) *sim.Line {
	t.Helper()
	line, err := sim.Listen("127.0.0.1:0", devices...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(line.Close)
	return line
}

// Eventually waits for a condition, and fails the test if it never holds.
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for giveUp := time.Now().Add(30 * time.Second); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(giveUp) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

// AwaitState waits until the reader is in a state, and returns its status.
func (r *Rig) AwaitState(state event.State) (status event.ReaderStatus) {
	r.t.Helper()
	Eventually(r.t, "the reader to be "+string(state), func() bool {
		status = r.Status()
		return status.State == state
	})
	return status
}

// AwaitReading waits until the device is looking for tags.
func (r *Rig) AwaitReading() {
	r.t.Helper()
	Eventually(r.t, "the reader to read", func() bool { return r.Status().Reading })
}

// Await waits for at least n events of a type, and returns all of that type.
func (r *Rig) Await(kind event.Type, n int) (events []event.Event) {
	r.t.Helper()
	Eventually(r.t, string(kind)+" events", func() bool {
		events = r.Events(kind)
		return len(events) >= n
	})
	return events
}

// Try runs a command whose arguments are a JSON object, or empty.
func (r *Rig) Try(name, args string) (wire.Object, error) {
	r.t.Helper()
	command, ok := readers.Find(r.Commands(), name)
	if !ok {
		return nil, event.Errorf(event.Unsupported, "no command %s", name)
	}
	parsed, err := command.Parse(Args(r.t, args))
	if err != nil {
		return nil, err
	}
	return r.Do(context.Background(), command, parsed)
}

// Must is Try for a command that has to succeed.
func (r *Rig) Must(name, args string) wire.Object {
	r.t.Helper()
	result, err := r.Try(name, args)
	if err != nil {
		r.t.Fatalf("%s %s: %v", name, args, err)
	}
	return result
}

// Args reads a JSON object, or nothing.
func Args(t testing.TB, text string) wire.Object {
	t.Helper()
	if text == "" {
		return nil
	}
	v, err := wire.ParseJSON([]byte(text))
	if err != nil {
		t.Fatalf("%s: %v", text, err)
	}
	return v.Object()
}

// Bytes reads hex.
func Bytes(t testing.TB, text string) []byte {
	t.Helper()
	b, err := wire.ParseHex(text)
	if err != nil {
		t.Fatalf("%s: %v", text, err)
	}
	return slices.Clip(b)
}

// Text collects output from several goroutines.
type Text struct {
	mu   sync.Mutex
	text strings.Builder
}

func (t *Text) Write(p []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.text.Write(p)
}

func (t *Text) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.text.String()
}
