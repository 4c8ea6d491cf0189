package e2e

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim"
	"github.com/rfid-edge/rfid-edge/internal/sim/a0sim"
	"github.com/rfid-edge/rfid-edge/internal/sim/gatesim"
	"github.com/rfid-edge/rfid-edge/internal/sim/nrpsim"
	"github.com/rfid-edge/rfid-edge/internal/sim/rflysim"
	"github.com/rfid-edge/rfid-edge/internal/testkit/brokertest"
	"github.com/rfid-edge/rfid-edge/internal/testkit/schematest"
)

// schemaChecker returns a function that fails the test unless there are
// messages, and all of them meet the named schema and have no field beyond it.
func schemaChecker(t *testing.T) func(name string, messages ...[]byte) {
	t.Helper()
	schemas, err := schematest.Closed(os.DirFS("../docs/schemas"))
	if err != nil {
		t.Fatal(err)
	}
	return func(name string, messages ...[]byte) {
		t.Helper()
		if len(messages) == 0 {
			t.Fatalf("there is no message for %s", name)
		}
		for _, message := range messages {
			if err := schemas.Check(name, message); err != nil {
				t.Fatal(err)
			}
		}
	}
}

// A gap needs a full buffer, so it is in the next test.
func TestEventsStatusAndTheWillMeetTheirSchemas(t *testing.T) {
	t.Parallel()
	check, broker, field := schemaChecker(t), startUplink(t, "mqtt"), &sim.Field{}
	platform := broker.subscribe(t)
	dock, lobby, exit := nrpsim.New(nrpsim.Options{}), gatesim.New(gatesim.Options{}), gatesim.New(gatesim.Options{Mode: gatesim.EAS})
	belt := serve(t, rflysim.New(rflysim.Options{Field: field}))
	shelf := &sim.Field{}
	a := startAgent(t, settings{"RFID_BROKER": broker.url, "RFID_DEDUP": "presence", "RFID_LEAVE_AFTER": "3s"}.
		withReader("dock", "nrp", serve(t, dock).Link(), "TRIGGER=1", "READ_TID=on").
		withReader("belt", "rfly", belt.Link(), "ANTENNAS=1-2", "ZONES=1=outside,2=inside").
		withReader("shelf", "a0", serve(t, a0sim.New(a0sim.Options{Field: shelf})).Link()).
		withReader("lobby", "gate", serve(t, lobby).Link()).
		withReader("exit", "gate", serve(t, exit).Link()))
	a.awaitStatus("every reader", func(s event.Status) bool {
		return s.Readers["dock"].State == event.Online && s.Readers["lobby"].Reading && s.Readers["exit"].Reading &&
			s.Uplink.State == event.Online
	})
	platform.must("dock", "info", "") // a command runs only once the trigger is set up

	product := sim.NewTag([]byte{0x30, 0x74, 0x25, 0x7B, 0xF7, 0x19, 0x4E, 0x40, 0x00, 0x00, 0x1A, 0x85})
	field.Put(product, 1, -60)
	shelf.Put(sim.NewTag(numbered(1)), 1, -50)
	dock.Field().Put(sim.NewTag(numbered(2)), 1, -50)
	dock.SetInput(1, nrpsim.High)
	lobby.Walk(event.In, sim.NewTag(numbered(3)))
	exit.Alarm(sim.NewTag(numbered(4)))
	platform.await(event.Tag, 4)
	a.awaitStatus("the tag to settle", func(s event.Status) bool { return s.Readers["belt"].Reads >= 10 })
	field.Take(product)
	field.Put(product, 2, -60)
	platform.await(event.TagMoved, 1)
	field.Take(product)
	for _, kind := range []event.Type{event.TagLeft, event.Passage, event.Carried, event.Alarm, event.Input, event.Reader} {
		platform.await(kind, 1)
	}
	belt.Close()
	platform.awaitStatus("a reader to be offline", func(s event.Status) bool { return s.Readers["belt"].State == event.Offline })
	platform.catchUp(a)
	a.kill()
	platform.awaitStatus("the will", func(s event.Status) bool { return s.State == event.Offline })

	platform.mu.Lock()
	defer platform.mu.Unlock()
	check("event.json", platform.messages...)
	check("status.json", platform.statuses...)
}

func TestBatchesAndAGapMeetTheirSchemas(t *testing.T) {
	t.Parallel()
	check, broker, dock := schemaChecker(t), startUplink(t, "nats"), nrpsim.New(nrpsim.Options{})
	platform, line := broker.subscribe(t), serve(t, dock)
	a := startAgent(t, settings{
		"RFID_BROKER": "nats://" + brokertest.FreeAddress(t), "RFID_BUFFER_SIZE": "1MiB", "RFID_BUFFER_FULL": "drop-oldest", "RFID_BATCH": "100",
	}.withReader("dock", "nrp", line.Link()))
	a.awaitReading()
	var noise [sha256.Size]byte // which the buffer cannot compress
	a.awaitStatus("a full buffer to drop events", func(s event.Status) bool {
		epcs := make([][]byte, 500)
		for i := range epcs {
			noise = sha256.Sum256(noise[:])
			epcs[i] = slices.Clone(noise[:])
		}
		if line.Queued() == 0 {
			dock.Flood(epcs, 1, -50)
		}
		return s.Buffer.Lost > 0
	})
	full, err := a.command("status", "--json").Output()
	if err != nil {
		t.Fatal(err)
	}
	check("status.json", full)
	a.stop()

	a.settings["RFID_BROKER"] = broker.url
	a.start()
	gap := platform.await(event.Gap, 1)[0]
	a.stop()
	platform.awaitStatus("the last status", func(s event.Status) bool { return s.State == event.Offline })

	platform.mu.Lock()
	defer platform.mu.Unlock()
	check("gap.json", platform.payloads[gap.ID])
	check("batch.json", platform.messages[0], platform.messages[len(platform.messages)-1])
	check("status.json", platform.statuses...)
}

func TestCommandsAndRepliesMeetTheirSchemas(t *testing.T) {
	t.Parallel()
	check, broker, dock := schemaChecker(t), startUplink(t, "nats"), nrpsim.New(nrpsim.Options{})
	platform := broker.subscribe(t)
	startAgent(t, settings{"RFID_BROKER": broker.url}.withReader("dock", "nrp", serve(t, dock).Link())).awaitReady()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	ask := func(reader, command string, want event.Code) (reply event.Reply) {
		t.Helper()
		raw, err := platform.client.Command(ctx, reader, command)
		if err != nil {
			t.Fatal(err)
		}
		check("reply.json", raw)
		if err := json.Unmarshal(raw, &reply); err != nil || reply.OK != (want == "") || !reply.OK && reply.Error.Code != want {
			t.Errorf("%s got %s (%v), want the error code %q", command, raw, err, want)
		}
		return reply
	}
	for command, want := range map[string]event.Code{
		`{"id":1,"command":"info"}`: "",
		`{"id":"2","command":"set_power","args":{"dbm":25},"expires":"2099-01-01T00:00:00Z"}`:     "",
		`{"id":"3","command":"set_power","args":{"dbm":"loud"}}`:                                  event.BadRequest,
		`{"id":"4","command":"dance"}`:                                                            event.UnknownCommand,
		`{"id":"5","command":"kill_tag"}`:                                                         event.Forbidden,
		`{"id":"6","command":"info","expires":"2020-01-01T00:00:00Z"}`:                            event.Expired,
		`{"id":"7","command":"read_tag","args":{"epc":"E200","bank":"tid","offset":0,"words":1}}`: event.DeviceError,
	} {
		check("command.json", []byte(command))
		ask("dock", command, want)
	}
	check("status.json", ask(event.GatewayName, `{"id":"8","command":"status"}`, "").Result)
}
