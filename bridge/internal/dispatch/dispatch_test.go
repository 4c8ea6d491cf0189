package dispatch

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"testing"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/commands"
	"github.com/rfid-edge/rfid-edge/internal/protocols"
	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/nrp"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

// rig is a dispatcher's journal, and its reader "dock", which takes every NRP command.
type rig struct {
	*Dispatcher
	t testing.TB

	mu      sync.Mutex
	entries map[string][]byte
	failure error // of the journal's disk
	ran     []string
	running func() // if set, runs as each command does
}

func (r *rig) Lookup(key string) ([]byte, bool, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	value, found := r.entries[key]
	return value, found, nil
}

// Record keeps the entry also when it fails, as a commit that is tried again does.
func (r *rig) Record(key string, value []byte) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.entries[key] = value
	return r.failure
}

func (r *rig) Commands() []readers.Command { return nrp.Protocol.Commands("") }

func (r *rig) Do(_ context.Context, c readers.Command, args wire.Object) (wire.Object, error) {
	if r.ran = append(r.ran, c.Name+args.String()); r.running != nil {
		r.running()
	}
	return wire.Object{wire.M("run", len(r.ran))}, nil
}

// start runs a dispatcher on a journal.
func start(t testing.TB, entries map[string][]byte) *rig {
	r := &rig{t: t, entries: entries}
	status := readers.Command{Message: commands.Status, Run: func(wire.Object) (wire.Object, error) { return nil, nil }}
	r.Dispatcher = New(Config{
		Targets: []Target{{Name: "dock", Title: "dock", Device: r}, {Name: event.GatewayName, Own: []readers.Command{status}}},
		Known:   protocols.All(), Log: slog.New(slog.DiscardHandler),
	}, r)
	var running sync.WaitGroup
	ctx := t.Context()
	running.Go(func() { r.Run(ctx) })
	t.Cleanup(running.Wait)
	return r
}

func (r *rig) ask(reader, payload string) []byte {
	replies := make(chan []byte, 1)
	r.Receive(&Origin{Level: event.LevelAdmin}, reader, []byte(payload), func(reply []byte) { replies <- reply })
	return <-replies
}

// want sends a command to the reader, and looks for each part in the reply.
func (r *rig) want(payload string, parts ...string) {
	r.t.Helper()
	reply := string(r.ask("dock", payload))
	for _, part := range parts {
		if !strings.Contains(reply, part) {
			r.t.Errorf("%s got %s, want %s", payload, reply, part)
		}
	}
}

func setPower(id string, dbm int) string {
	return fmt.Sprintf(`{"id":%q,"command":"set_power","args":{"dbm":%d}}`, id, dbm)
}

func TestACommandRunsOnceAlsoIfTheAgentDiesInIt(t *testing.T) {
	r, atDeath := start(t, map[string][]byte{}), map[string][]byte{}
	r.want(setPower("a", 20), `"run":1`)
	r.want(setPower("a", 20), `"run":1`)
	r.running = func() { atDeath["dock/a"], atDeath["dock/b"] = r.entries["dock/a"], r.entries["dock/b"] }
	r.want(setPower("b", 21), `"run":2`)

	r = start(t, atDeath)
	r.want(setPower("a", 20), `"run":1`)
	if r.want(setPower("b", 21), `"interrupted"`); len(r.ran) > 0 {
		t.Errorf("these ran again: %v", r.ran)
	}
}

func TestARefusalKeepsTheIDAndQuotesNoValue(t *testing.T) {
	for payload, id := range map[string]string{
		`{"id":"a-1","command":"kill_tag","args":{"password":C0DE}}`:       `"a-1"`,
		`{"id": 42, "command":"info",}`:                                    `42`,
		`{"args":{"pad":"` + strings.Repeat("C0DE", 20_000) + `"},"id":7}`: `7`,
		`{"id":1.50,"command":""}`:                                         `1.50`,
		`{"id":"1","id":"2","command":"info"}`:                             `"1"`,
		`{"id":true,"command":"info"}`:                                     ``,
		`["C0DE"]`:                                                         ``,
	} {
		r := &request{}
		err := r.parse([]byte(payload))
		if err == nil {
			t.Fatalf("%.60s was taken", payload)
		}
		if reply := failure(r, err); string(reply.ID) != id || reply.Error.Code != event.BadRequest || strings.Contains(err.Error(), "C0DE") {
			t.Errorf("%.60s: id %s, %v", payload, reply.ID, err)
		}
	}
}

func FuzzCommand(f *testing.F) {
	f.Add("dock", `{"id":"42","command":"set_power","args":{"antenna":1,"dbm":25},"expires":"2026-03-01T10:31:00Z"}`)
	f.Add("dock", `{"id":1,"command":"nrp.set_wiegand","args":{"enabled":true,"format":26,"pulse_width":"100us"}}`)
	f.Add("_gateway", `{"id":-1e3,"command":"replay","args":{"since":"2026-03-01T10:31:00+01:00"}}`)
	f.Add("a/b", `{"id":"\u0000",`)
	r := start(f, map[string][]byte{})
	f.Fuzz(func(t *testing.T, reader, payload string) {
		var reply event.Reply
		raw := r.ask(reader, payload)
		if err := json.Unmarshal(raw, &reply); err != nil || !reply.OK && (reply.Error.Code == "" || len(raw) > 16<<10) {
			t.Errorf("%s: %v", raw, err)
		}
	})
}

func TestAnotherCommandUnderAUsedIDIsRefused(t *testing.T) {
	r := start(t, map[string][]byte{})
	if first := r.ask("dock", setPower("a", 25)); strings.Contains(string(first), "repeated") {
		t.Errorf("the first reply is %s", first)
	}
	r.want(`{"id":"q","command":"get_power"}`, `"run":2`)
	for _, other := range []string{setPower("a", 10), `{"id":"a","command":"stop"}`, `{"id":"a","command":"info"}`, `{"id":"q","command":"info"}`, setPower("q", 1)} {
		r.want(other, `"bad_request"`, "another command")
	}
	r.want(`{"args":{"antenna":null,"dbm":25.0},"command":"set_power","id":"a","expires":"2099-01-01T00:00:00Z"}`, `"run":1},"repeated":true}`)
	r.want(`{"id":"q","command":"get_power"}`, `"run":2},"repeated":true}`)
	start(t, r.entries).want(setPower("a", 10), `"bad_request"`)
	if len(r.ran) != 2 {
		t.Errorf("these ran: %v", r.ran)
	}
}

func TestExpiresIsTakenAsSQLPrintsIt(t *testing.T) {
	r := start(t, nil)
	r.want(`{"command":"get_power","expires":"2099-01-01 00:00:00+00:00"}`, `"ok":true`)
	r.want(`{"command":"get_power","expires":"1999-01-01 00:00:00+00:00"}`, `"expired"`)
}

func TestAnEntryWithNoDigestStillAnswers(t *testing.T) {
	r := start(t, map[string][]byte{"dock/a": []byte(`{"id":"a","ok":true,"result":{"old":1}}`)})
	r.want(setPower("a", 25), `{"id":"a","ok":true,"result":{"old":1},"repeated":true}`)
}

func TestACommandWithNoIDRunsEachTime(t *testing.T) {
	r := start(t, map[string][]byte{})
	r.want(`{"command":"beep"}`, `"id":"auto-`, `"run":1`)
	r.want(`{"command":"beep","id":null}`, `"id":"auto-`, `"run":2`)
	r.want(`{"command":"beep","id":""}`, `"bad_request"`)
}

func TestQueriesTakeNoRoomInTheJournalAndBoundedMemory(t *testing.T) {
	r := start(t, map[string][]byte{})
	for n := range 5000 {
		r.ask(event.GatewayName, fmt.Sprintf(`{"id":%d,"command":"status"}`, n))
	}
	if kept := len(r.targets[event.GatewayName].queries.entries); len(r.entries) > 0 || kept > 2500 || kept < 500 {
		t.Errorf("the journal has %d entries, and memory %d", len(r.entries), kept)
	}
}

func TestACommandThatCouldNotBeRecordedRunsWhenItComesAgain(t *testing.T) {
	r := start(t, map[string][]byte{})
	r.failure = errors.New("the disk fails")
	r.want(setPower("b", 20), `"busy"`, "did not run")
	r.want(setPower("b", 20), `"busy"`, "did not run")
	r = start(t, r.entries)
	r.want(setPower("b", 20), `"ok":true`, `"run":1}}`)
}
