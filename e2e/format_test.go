package e2e

import (
	"bytes"
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim"
	"github.com/rfid-edge/rfid-edge/internal/sim/gatesim"
	"github.com/rfid-edge/rfid-edge/internal/sim/nrpsim"
	"github.com/rfid-edge/rfid-edge/internal/testkit/brokertest"
)

// testdata/format1 has a buffer file that the agent wrote, and what a subscriber
// got from it. Every release must read it, so never write it again: give a new
// format a folder of its own. TestWriteFixture made it:
//
//	go test ./e2e -run TestWriteFixture -write-fixture testdata/format1
var fixtureTarget = flag.String("write-fixture", "", "the new `folder` in which TestWriteFixture saves a buffer file")

const (
	fixtureTags    = 120 // more than fill a block
	fixtureCommand = `{"id":"kept","command":"status"}`
)

// fixtureCached is when the fixture's reader cached its one old read.
var fixtureCached = time.Date(2026, 3, 1, 10, 30, 0, 0, time.UTC)

func readFixture(t *testing.T, name string) []byte {
	t.Helper()
	data, err := os.ReadFile(filepath.Join("testdata", "format1", name))
	noError(t, err)
	return data
}

func fixtureSettings(t *testing.T, broker, dedup string, dock *nrpsim.Device, lobby *gatesim.Device) settings {
	return settings{"RFID_BROKER": broker, "RFID_BUFFER_SIZE": "1MiB", "RFID_DEDUP": dedup, "RFID_LEAVE_AFTER": "1h"}.
		withReader("dock", "nrp", serve(t, dock).Link(), "ZONES=store").withReader("lobby", "gate", serve(t, lobby).Link())
}

func (s *subscriber) lines(events []event.Event) (lines []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, e := range events {
		lines = append(append(lines, s.payloads[e.ID]...), '\n')
	}
	return lines
}

func TestWriteFixture(t *testing.T) {
	if *fixtureTarget == "" {
		t.Skip("needs -write-fixture")
	}
	noError(t, os.Mkdir(*fixtureTarget, 0o755))
	save := func(name string, data []byte) {
		noError(t, os.WriteFile(filepath.Join(*fixtureTarget, name), data, 0o644))
	}
	u, dock, lobby := startUplink(t, "nats"), nrpsim.New(nrpsim.Options{Resume: true}), gatesim.New(gatesim.Options{})
	sub, proxy := u.subscribe(t), brokertest.NewProxy(t, u.NATSAddr)
	a := newAgent(t, fixtureSettings(t, proxy.URL(u.url), "presence", dock, lobby))

	// The first run delivers all, and its clean stop leaves a checkpoint.
	dock.Store(numbered(0), 1, -50, fixtureCached)
	a.start()
	a.awaitReady()
	for n := 1; n <= fixtureTags; n++ {
		dock.Read(sim.NewTag(numbered(n)), 1, -50)
	}
	lobby.Walk(event.In, sim.NewTag(numbered(1001)))
	sub.await(event.Carried, 1)
	save("reply.json", sub.sendRaw("_gateway", fixtureCommand).Result)
	sub.catchUp(a)
	a.stop()
	delivered := sub.events()
	save("delivered.jsonl", sub.lines(delivered))

	// The second has no broker and is killed, so what it learns is only in its events' deltas.
	proxy.Refuse()
	a.start()
	a.awaitReading()
	dock.Read(sim.NewTag([]byte{0x30, 0x74, 0x25, 0x7B, 0xF7, 0x19, 0x4E, 0x40, 0, 0, 0x1A, 0x85}), 1, -61)
	lobby.Walk(event.Out)
	eventually(t, "the passage", func() bool { return lobby.Queued() == 0 })
	lobby.SetMode(gatesim.EAS)
	lobby.Alarm(nil)
	eventually(t, "the acknowledgements", func() bool { return lobby.Queued()+dock.Counts().Unacked == 0 })
	a.kill()
	save("buffer.db", a.readBuffer())

	last := a.stateOnDisk().Last
	proxy.Heal()
	a.start()
	sub.await(event.Alarm, 1)
	sub.catchUp(a)
	save("undelivered.jsonl", sub.lines(sub.events()[len(delivered):last]))
}

func TestFormat1IsDeliveredByteForByte(t *testing.T) {
	t.Parallel()
	u := startUplink(t, "mqtt")
	sub, a := u.subscribe(t), newAgent(t, settings{"RFID_BROKER": u.url})
	a.writeBuffer(readFixture(t, "buffer.db"))
	a.start()
	sub.catchUp(a)
	want := readFixture(t, "undelivered.jsonl")
	if got := sub.lines(sub.events()); !bytes.Equal(got, want) {
		t.Fatalf("got\n%swant\n%s", got, want)
	}

	sub.must("_gateway", "replay", `{"from_seq":1}`)
	want = append(want, readFixture(t, "delivered.jsonl")...)
	eventually(t, "the replay", func() bool { return len(sub.events()) >= bytes.Count(want, []byte("\n")) })
	if got := sub.lines(sub.events()); !bytes.Equal(got, want) {
		t.Errorf("with the replay, got\n%swant\n%s", got, want)
	}
	if got := sub.sendRaw("_gateway", fixtureCommand).Result; !bytes.Equal(got, readFixture(t, "reply.json")) {
		t.Errorf("a command in the journal ran again: %s", got)
	}
}

func TestFormat1RemembersTagsRecordsAndTotals(t *testing.T) {
	t.Parallel()
	open := func(t *testing.T, dedup string, dock *nrpsim.Device, lobby *gatesim.Device) (*agent, *subscriber) {
		u := startUplink(t, "nats")
		sub, a := u.subscribe(t), newAgent(t, fixtureSettings(t, u.url, dedup, dock, lobby))
		a.writeBuffer(readFixture(t, "buffer.db"))
		a.start()
		a.awaitReady()
		return a, sub
	}
	t.Run("presence", func(t *testing.T) {
		_, sub := open(t, "presence", nrpsim.New(nrpsim.Options{}), gatesim.New(gatesim.Options{}))
		var page struct{ Tags []event.Event }
		noError(t, json.Unmarshal([]byte(sub.must("_gateway", "inventory", `{"zone":"store","limit":500}`)), &page))
		for _, epc := range []string{"E20000000000000000000001", "E20000000000000000000078", "3074257BF7194E4000001A85"} {
			if !slices.ContainsFunc(page.Tags, func(e event.Event) bool { return fmt.Sprintf("%X", []byte(e.EPC)) == epc }) {
				t.Errorf("%s is not among the %d tags present", epc, len(page.Tags))
			}
		}
	})
	t.Run("devices", func(t *testing.T) {
		dock, lobby := nrpsim.New(nrpsim.Options{Resume: true}), gatesim.New(gatesim.Options{})
		dock.Store(numbered(0), 1, -50, fixtureCached) // the very record that the file has
		lobby.SetCounters(3, 1, 1)                     // two people more than it has seen
		a, sub := open(t, "off", dock, lobby)
		lobby.Walk(event.In)
		if passage := sub.await(event.Passage, 2)[1]; passage.Missed != 2 || passage.CountersReset {
			t.Errorf("want 2 missed passages: %+v", passage)
		}
		eventually(t, "the cached read's acknowledgement", func() bool { return dock.Counts().Acked == 1 })
		if n := a.awaitReady().Readers["dock"]; n.Reads != 1 || n.Folded != 1 {
			t.Errorf("the repeated record was not known: %+v", n)
		}
	})
}
