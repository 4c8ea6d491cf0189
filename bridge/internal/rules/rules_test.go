package rules

import (
	"context"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

var quiet = slog.New(slog.DiscardHandler)

// rig is a running engine, with a device that takes every command unless it is offline.
type rig struct {
	*Engine
	t *testing.T

	state     sync.Mutex
	offline   bool
	occupancy int
	commands  []string
	events    []event.Event
	onCommand func(Action)
}

func start(t *testing.T, rules ...Rule) *rig {
	r := &rig{t: t}
	r.Engine = New(Config{
		Log: quiet, Do: r.do,
		Occupancy: func(gate string) int { defer r.lock()(); return map[string]int{"exit": r.occupancy}[gate] },
		Report:    func(e *event.Event) { defer r.lock()(); r.events = append(r.events, *e) },
	})
	r.OpenLists(t.TempDir())
	r.Set(rules)
	var running sync.WaitGroup
	running.Go(func() { r.Run(t.Context()) })
	t.Cleanup(running.Wait)
	return r
}

func (r *rig) lock() (unlock func()) { r.state.Lock(); return r.state.Unlock }

func (r *rig) set(change func()) { defer r.lock()(); change() }

func (r *rig) do(_ context.Context, a Action) error {
	defer r.lock()()
	if r.offline {
		return event.Errorf(event.DeviceOffline, "it is offline")
	}
	if r.commands = append(r.commands, map[bool]string{true: "on", false: "off"}[a.Args.Get("on").Bool()]); a.Command != setOutput {
		r.commands[len(r.commands)-1] = a.Command
	}
	if r.onCommand != nil {
		go r.onCommand(a)
	}
	return nil
}

// after waits, and then demands the commands and the number of events since it was last called.
func (r *rig) after(wait time.Duration, commands string, events int) []event.Event {
	r.t.Helper()
	time.Sleep(wait)
	synctest.Wait()
	defer r.lock()()
	got := r.events
	if strings.Join(r.commands, " ") != commands || len(got) != events {
		r.t.Errorf("got %q and %d events, want %q and %d", r.commands, len(got), commands, events)
	}
	r.commands, r.events = nil, nil
	return got
}

func (r *rig) read(n int) {
	r.Observe(&event.Event{Type: event.Tag, Reader: "exit", EPC: epc(n)}, 0)
}

func epc(n int) []byte { return fmt.Appendf(nil, "%012d", n) }

func switching(on bool, more ...wire.Member) []Action {
	return []Action{{"exit", setOutput, append(wire.Object{wire.M("port", 1), wire.M("on", on)}, more...)}}
}

var pulse = switching(true, wire.M("duration", 3*time.Second))

func TestATagThatIsNotOnTheListFiresOncePerHoldOff(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, Rule{Name: "theft", Type: event.Tag, NotIn: "sold", Do: pulse, HoldOff: 5 * time.Second})
		r.read(1)
		if r.after(0, "", 0); r.Status()["theft"].State != event.Fault {
			t.Errorf("with no list: %+v", r.Status())
		}
		_, _ = r.lists.Add("sold", [][]byte{epc(2)})
		r.read(1)
		r.read(2)
		if e := r.after(4*time.Second, "on", 1); len(e) == 1 && (e[0].Rule != "theft" || string(e[0].EPC) != string(epc(1)) || !e[0].OK.Value) {
			t.Errorf("got %+v", e)
		}
		r.read(1)
		r.after(time.Second, "", 0)
		r.set(func() { r.offline = true })
		r.read(1)
		if e := r.after(0, "", 1); len(e) == 1 && e[0].Error.Code != event.DeviceOffline || r.Status()["theft"] != (event.RuleStatus{State: event.Online, Firings: 2, Failures: 1, LastError: "it is offline"}) {
			t.Errorf("got %+v and %+v", e, r.Status())
		}
	})
}

func TestEveryConditionMustMatch(t *testing.T) {
	moved := event.Event{Type: event.TagMoved, Reader: "exit", From: "a", To: "b", EPC: []byte{0x3A, 0x01}}
	carried := event.Event{Type: event.Carried, Direction: event.Out, EPCs: []event.Hex{{0x3A}, {0x3B}, {0x40}}}
	for _, c := range []struct {
		rule    Rule
		event   event.Event
		firings int
	}{
		{Rule{Readers: []string{"door", "exit"}, Zones: []string{"b"}, EPCPrefixes: []string{"3A0"}}, moved, 1},
		{Rule{Zones: []string{"a"}}, moved, 0}, {Rule{Readers: []string{"door"}}, moved, 0}, {Rule{EPCPrefixes: []string{"3A1"}}, moved, 0},
		{Rule{Directions: []string{event.Out}, EPCPrefixes: []string{"3"}}, carried, 2}, {Rule{Directions: []string{event.In}}, carried, 0},
		{Rule{Ports: []int{2}, States: []string{"low"}}, event.Event{Type: event.Input, Port: 2}, 1},
		{Rule{Ports: []int{2}, States: []string{"high"}}, event.Event{Type: event.Input, Port: 2}, 0},
		{Rule{States: []string{"offline"}}, event.Event{Type: event.Reader, State: event.Offline}, 1},
		{Rule{EPCPrefixes: []string{"3"}}, event.Event{Type: event.Alarm}, 0},
		{Rule{OccupancyAbove: event.Some(4)}, event.Event{Type: event.Passage}, 1}, {Rule{OccupancyAbove: event.Some(5)}, event.Event{Type: event.Passage}, 0},
	} {
		synctest.Test(t, func(t *testing.T) {
			c.rule.Type, c.rule.Do = c.event.Type, pulse
			r := start(t, c.rule)
			r.Observe(&c.event, 5)
			if time.Sleep(time.Second); r.Status()[""].Firings != uint64(c.firings) {
				t.Errorf("%+v: %+v", c.rule, r.Status())
			}
		})
	}
}

func TestAPalletDoesNotFloodTheDevice(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, Rule{Type: event.Tag, Do: pulse, HoldOff: time.Minute})
		for n := range 2000 {
			r.read(n)
			time.Sleep(time.Millisecond)
		}
		time.Sleep(time.Second)
		defer r.lock()()
		if len(r.commands) > runsAtOnce+2*runsPerSecond+1 || len(r.events) != 2000 {
			t.Errorf("%d commands, %d events", len(r.commands), len(r.events))
		}
	})
}

func TestRulesThatSetEachOtherOffComeToAnEnd(t *testing.T) {
	for name, rules := range map[string][]Rule{
		"an output wired to an input": {{Type: event.Input, States: []string{"low"}, Do: switching(true)}, {Type: event.Input, States: []string{"high"}, Do: switching(false)}},
		"the end of a pulse":          {{Type: event.Input, States: []string{"low"}, Do: pulse}},
		"a reboot":                    {{Type: event.Reader, Do: []Action{{Reader: "exit", Command: "reboot"}}}},
	} {
		synctest.Test(t, func(t *testing.T) {
			r := start(t, rules...)
			r.set(func() {
				r.onCommand = func(a Action) {
					time.Sleep(a.Args.Get("duration").Duration() + 20*time.Millisecond)
					r.Observe(&event.Event{Type: rules[0].Type, Reader: "exit", High: event.Some(a.Args.Get("on").Bool() && !a.Args.Has("duration"))}, 0)
				}
			})
			r.Observe(&event.Event{Type: rules[0].Type, Reader: "exit"}, 0)
			time.Sleep(time.Hour)
			defer r.lock()()
			if len(r.commands) != maxDepth || len(r.events) != maxDepth+1 || r.events[maxDepth].OK.Value {
				t.Errorf("%s: %q and %d events", name, r.commands, len(r.events))
			}
		})
	}
}

func TestASensorThatFiresAllDayIsNoLoop(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, Rule{Type: event.Input, Do: switching(true, wire.M("duration", 100*time.Millisecond))})
		for range 100 {
			r.Observe(&event.Event{Type: event.Input}, 0)
			r.after(time.Second, "on", 1)
		}
	})
}

func TestAnOutputThatARuleHoldsGoesOffWithItsReason(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, Rule{Type: event.Passage, OccupancyAbove: event.Some(2), Do: switching(true), HoldOff: time.Hour})
		fill := func() {
			r.set(func() { r.occupancy = 3 })
			r.Observe(&event.Event{Type: event.Passage, Reader: "exit"}, 3)
			r.after(time.Minute, "on", 1)
		}
		fill()
		r.set(func() { r.occupancy, r.offline = 2, true })
		r.after(time.Minute, "", 0)
		r.set(func() { r.offline = false })
		r.after(time.Minute, "off", 0)
		fill()
		r.Set(nil)
		r.after(time.Minute, "off", 0)
	})
}

func TestALampStaysOnOverARestartWhileAnyOfItsAreasIsFull(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, Rule{Type: event.Passage, Readers: []string{"annex", "exit"}, OccupancyAbove: event.Some(2), Do: switching(true)})
		r.set(func() { r.occupancy = 3 })
		r.Recover(true)
		r.after(time.Minute, "", 0)
		r.set(func() { r.occupancy = 2 })
		r.after(time.Minute, "off", 0)
	})
}

func TestWhatAKilledAgentLeftOnGoesOff(t *testing.T) {
	for killed, want := range map[bool]int{true: 2, false: 1} {
		synctest.Test(t, func(t *testing.T) {
			r := start(t, Rule{Type: event.Tag, Do: append(pulse, Action{"exit", "beep", wire.Object{wire.M("duration", time.Second)}})})
			r.set(func() { r.offline = true })
			r.Recover(killed)
			r.after(time.Minute, "", 0)
			r.set(func() { r.offline = false })
			time.Sleep(time.Minute)
			defer r.lock()()
			if len(r.commands) != want || !strings.Contains(fmt.Sprint(r.commands), "off") {
				t.Errorf("got %q", r.commands)
			}
		})
	}
}
