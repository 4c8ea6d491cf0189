package e2e

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim"
	"github.com/rfid-edge/rfid-edge/internal/sim/gatesim"
	"github.com/rfid-edge/rfid-edge/internal/sim/nrpsim"
	"github.com/rfid-edge/rfid-edge/internal/sim/rflysim"
)

func TestATagGoesThroughADoorOfTwoReaders(t *testing.T) {
	t.Parallel()
	u, outside, inside := startUplink(t, "mqtt"), &sim.Field{}, &sim.Field{}
	sub := u.subscribe(t)
	startAgent(t, settings{"RFID_BROKER": u.url, "RFID_DEDUP": "presence", "RFID_LEAVE_AFTER": "5s"}.
		withReader("a", "nrp", serve(t, nrpsim.New(nrpsim.Options{Field: outside})).Link(), "ZONES=outside").
		withReader("b", "rfly", serve(t, rflysim.New(rflysim.Options{Field: inside})).Link(), "ANTENNAS=1,2", "ZONES=2=inside")).awaitReady()

	pallet := sim.NewTag(numbered(17))
	outside.Put(pallet, 1, -50)
	sub.await(event.Tag, 1)
	outside.Take(pallet)
	inside.Put(pallet, 2, -50)
	sub.await(event.TagMoved, 1)
	inside.Take(pallet)
	sub.await(event.TagLeft, 1)
	var story []string
	for _, e := range sub.events(event.Tag, event.TagMoved, event.TagLeft) {
		story = append(story, fmt.Sprintf("%s %s%s>%s", e.Type, e.Zone, e.From, e.To))
	}
	if want := []string{"tag outside>", "tag_moved outside>inside", "tag_left inside>"}; !slices.Equal(story, want) {
		t.Errorf("got %q", story)
	}
}

func TestAShelfIsQuietThroughAStopAnOutageAndAKill(t *testing.T) {
	t.Parallel()
	const tags, leaveAfter = 30, 2 * time.Second
	u, shelf := startUplink(t, "nats"), &sim.Field{}
	for _, epc := range series(0, tags) {
		shelf.Put(sim.NewTag(epc), 1, -50)
	}
	reader, sub := nrpsim.New(nrpsim.Options{Field: shelf}), u.subscribe(t)
	a := startAgent(t, settings{"RFID_BROKER": u.url, "RFID_DEDUP": "presence", "RFID_LEAVE_AFTER": leaveAfter.String()}.
		withReader("shelf", "nrp", serve(t, reader).Link()))
	sub.await(event.Tag, tags)
	// outlast waits on the agent's own clock until unseen tags would have left.
	outlast := func() (commits uint64) {
		from := a.awaitStatus("a status", func(event.Status) bool { return true })
		to := a.awaitStatus("time to pass", func(s event.Status) bool { return s.Time.Sub(from.Time.Time) > leaveAfter*3/2 })
		return to.Buffer.Commits - from.Buffer.Commits
	}
	if commits := outlast(); commits > 0 {
		t.Errorf("still tags made %d commits", commits)
	}
	sub.must("shelf", "stop", "")
	outlast()
	a.kill()
	a.start()
	a.awaitReady()
	outlast()

	var listed []string
	for after := ""; ; {
		var page struct {
			Tags []struct{ EPC, Zone string }
			Next string
		}
		_ = json.Unmarshal([]byte(sub.must("_gateway", "inventory", `{"limit":8,"after":"`+after+`"}`)), &page)
		for _, tag := range page.Tags {
			listed = append(listed, tag.Zone+tag.EPC)
		}
		if after = page.Next; after == "" {
			break
		}
	}
	if events := sub.events(event.Tag, event.TagMoved, event.TagLeft); len(events) != tags || len(slices.Compact(listed)) != tags || !strings.HasPrefix(listed[0], "shelfE2") {
		t.Errorf("%d events, and the inventory has %v", len(events), listed)
	}
}

func TestTagsAreJoinedToPassagesLiveAndInABacklog(t *testing.T) {
	t.Parallel()
	u, gate := startUplink(t, "mqtt"), gatesim.New(gatesim.Options{})
	book, disc, sub := sim.NewTag(numbered(1)), sim.NewTag(numbered(2)), u.subscribe(t)
	// Two people passed while the agent was down, and the book comes back within its deduplication window.
	gate.SetClockOffset(-2 * time.Minute)
	gate.Walk(event.Out, book, disc)
	gate.SetClockOffset(-time.Minute)
	gate.Walk(event.In, disc)
	gate.SetClockOffset(0)
	startAgent(t, settings{"RFID_BROKER": u.url, "RFID_DEDUP_WINDOW": "1h"}.withReader("door", "gate", serve(t, gate).Link(), "CARRY_WINDOW=1s"))
	sub.await(event.Carried, 2)
	gate.Walk(event.In, book)

	groups, passages := sub.await(event.Carried, 3), sub.events(event.Passage)
	for i, want := range []string{
		fmt.Sprintf("out [%X %X]", book.EPC(), disc.EPC()), fmt.Sprintf("in [%X]", disc.EPC()), fmt.Sprintf("in [%X]", book.EPC()),
	} {
		if g := groups[i]; fmt.Sprintf("%s %s", g.Direction, g.EPCs) != want || g.Passage != passages[i].ID || !g.Time.Equal(passages[i].Time.Time) {
			t.Errorf("got %+v, want %s", g, want)
		}
	}
	if sub.count(event.Tag) != 2 {
		t.Errorf("%d tag events", sub.count(event.Tag))
	}
}
