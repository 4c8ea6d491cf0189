package gate

import (
	"bytes"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim"
	"github.com/rfid-edge/rfid-edge/internal/sim/gatesim"
	"github.com/rfid-edge/rfid-edge/internal/testkit/readertest"
	"github.com/rfid-edge/rfid-edge/readers"
)

var eventually = readertest.Eventually

var listen = readertest.Serve

func serve(t *testing.T, address int) (*gatesim.Device, *sim.Line) {
	t.Helper()
	gate := gatesim.New(gatesim.Options{Address: address})
	return gate, listen(t, gate)
}

func start(t *testing.T, line *sim.Line) *readertest.Rig {
	t.Helper()
	return startWith(t, line, readertest.NewSink())
}

func startWith(t *testing.T, line *sim.Line, sink *readertest.Sink) *readertest.Rig {
	t.Helper()
	configs := []readers.Config{readertest.Config(t, Protocol, line.Link())}
	return readertest.StartAll(t, readertest.Setup{Configs: configs, Sinks: map[string]*readertest.Sink{"gate": sink}})[0]
}

func book(n int) *sim.Tag { return sim.NewTag([]byte{0x30, 0, byte(n >> 8), byte(n)}) }

func awaitPolls(t *testing.T, gate *gatesim.Device, n int) {
	t.Helper()
	n += gate.Stats().Polls
	eventually(t, "more polls", func() bool { return gate.Stats().Polls >= n })
}

// awaitIdle returns once the driver has dealt with all that the gate holds.
func awaitIdle(t *testing.T, gate *gatesim.Device) {
	t.Helper()
	eventually(t, "an empty gate", func() bool { return gate.Queued() == 0 })
	awaitPolls(t, gate, 3)
}

func checkPassages(t *testing.T, rig *readertest.Rig, n int) {
	t.Helper()
	passages := rig.Events(event.Passage)
	for i, p := range passages {
		if p.TotalIn.Value+p.TotalOut.Value != i+1 || p.Missed != 0 || p.CountersReset {
			t.Fatalf("passage %d is %+v", i+1, p)
		}
	}
	if len(passages) != n {
		t.Fatalf("got %d passages, want %d", len(passages), n)
	}
}

func TestAWalkGivesAPassageAndItsTags(t *testing.T) {
	t.Parallel()
	for _, link := range []string{"tcp", "pty"} {
		t.Run(link, func(t *testing.T) {
			t.Parallel()
			gate, line := serve(t, 7)
			if link == "pty" {
				pty, err := sim.Pty("", gate)
				if err != nil {
					t.Skip(err)
				}
				t.Cleanup(pty.Close)
				line = pty
			}
			line.SetFaults(sim.Faults{Chunk: 3})
			rig := start(t, line)
			awaitPolls(t, gate, 2)
			gate.Walk(event.Out, book(1), book(2))
			tags, p := rig.Await(event.Tag, 2), rig.Await(event.Passage, 1)[0]
			if p.Direction != event.Out || p.TotalIn != event.Some(0) || p.TotalOut != event.Some(1) || p.Cached || !p.Time.IsZero() {
				t.Errorf("passage: %+v", p)
			}
			if tags[1].EPC.String() != "30000002" || tags[1].Antenna != 0 || tags[1].DeviceTime.Sub(p.DeviceTime.Time).Abs() > 2*time.Second {
				t.Errorf("tag: %+v", tags[1])
			}
			awaitIdle(t, gate)
			if s := gate.Stats(); s.Acks != 2 || s.Writes != 0 || s.ClockSets != 0 || !rig.DrainedTo().After(tags[0].DeviceTime.Time) {
				t.Errorf("%+v, drained to %v", s, rig.DrainedTo())
			}
		})
	}
}

func TestAGateThatLosesEveryThirdAckYieldsEachPassageOnce(t *testing.T) {
	t.Parallel()
	gate, line := serve(t, 0)
	gate.SetQuirks(gatesim.Quirks{LoseEveryAck: 3})
	rig := start(t, line)
	for i := range 40 {
		gate.Walk([]string{event.In, event.Out}[i%2], book(i))
		gate.SetQuirks(gatesim.Quirks{LoseEveryAck: 3, Beams: byte(i % 16)})
		if i > 20 {
			awaitPolls(t, gate, 1) // so that people overtake repeated tag records
		}
	}
	awaitIdle(t, gate)
	checkPassages(t, rig, 40)
	if tags, s := rig.Events(event.Tag), gate.Stats(); len(tags) != 40 || s.LostAcks < 39 || s.SpareAcks != 0 {
		t.Errorf("%d tags, %+v", len(tags), s)
	}
}

// tapped is a gate whose replies a test can change.
type tapped struct {
	*gatesim.Device
	tap func(frame reply) []byte
	mu  sync.Mutex
	out io.Writer
}

func (g *tapped) Connect(out io.Writer) {
	g.mu.Lock()
	g.out = out
	g.mu.Unlock()
	g.Device.Connect(g)
}

func (g *tapped) Write(frame []byte) (int, error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.out != nil {
		_, _ = g.out.Write(g.tap(frame))
	}
	return len(frame), nil
}

func isTags(r reply) bool { return decodeRecord(pollInventory, r).kind == tagRecord && len(r) == 17 }

func TestALateReplyIsNeverAcknowledged(t *testing.T) {
	t.Parallel()
	// The tag record's reply is held until the next request, by when a person has
	// overtaken it. Were that request a poll, an ack would delete the person.
	var late []byte
	var holding atomic.Bool
	gate := &tapped{Device: gatesim.New(gatesim.Options{}), tap: func(frame reply) []byte {
		if isTags(frame) && !holding.Swap(true) {
			late = frame
			return nil
		}
		out := slices.Concat(late, frame)
		late = nil
		return out
	}}
	sink := readertest.NewSink()
	gate.OnAck(func(r gatesim.Record) {
		if r.Type == event.Passage && len(sink.Events(r.Type)) < r.TotalIn {
			t.Errorf("acknowledged unseen: %+v", r)
		}
	})
	gate.Walk(event.In, book(1))
	line := listen(t, gate)
	rig := startWith(t, line, sink)
	eventually(t, "the reply to be held", holding.Load)
	gate.Walk(event.In)
	awaitIdle(t, gate.Device)
	checkPassages(t, rig, 2)
	if len(rig.Events(event.Tag)) != 1 || rig.Status().Connects != 1 || bytes.Count(line.Received(), appendFrame(nil, 0, 'G', nil)) == 0 {
		t.Errorf("%d tags, %+v", len(rig.Events(event.Tag)), rig.Status())
	}
}

func TestNoAckAfterAnEmptyDamagedOrMissingReply(t *testing.T) {
	t.Parallel()
	gate, line := serve(t, 0)
	rig := start(t, line)
	awaitPolls(t, gate, 3)
	gate.SetQuirks(gatesim.Quirks{Damage: "C"})
	gate.Walk(event.In)
	awaitPolls(t, gate, 2)
	line.SetFaults(sim.Faults{Mute: true})
	rig.AwaitState(event.Offline)
	if s := gate.Stats(); s.Acks != 0 || rig.Status().BadBytes == 0 {
		t.Fatalf("%+v, %+v", s, rig.Status())
	}
	gate.SetQuirks(gatesim.Quirks{})
	line.SetFaults(sim.Faults{})
	awaitIdle(t, gate)
	checkPassages(t, rig, 1)
}

func TestARecordThatMakesNoSenseIsAFaultAndStaysInTheGate(t *testing.T) {
	t.Parallel()
	var mended atomic.Bool
	gate := &tapped{Device: gatesim.New(gatesim.Options{}), tap: func(frame reply) []byte {
		if frame.status() == statusPerson && !mended.Load() {
			return appendFrame(nil, 0, statusPerson, append(slices.Clone(frame.data()), 0))
		}
		return frame
	}}
	gate.Walk(event.In)
	rig := start(t, listen(t, gate))
	if status := rig.AwaitState(event.Fault); !strings.Contains(status.Reason, "generation") || status.BadFrames < 3 || gate.Stats().Acks != 0 {
		t.Errorf("%+v, %+v", status, gate.Stats())
	}
	mended.Store(true)
	rig.Await(event.Passage, 1)
	rig.AwaitState(event.Online)
}

// echoing is an adapter that hands the host its own bytes.
type echoing struct{ *tapped }

func (e echoing) Receive(data []byte) {
	_, _ = e.Write(data)
	e.tapped.Receive(data)
}

func TestNoiseAndEchoesCostNoRecord(t *testing.T) {
	t.Parallel()
	gate := echoing{&tapped{Device: gatesim.New(gatesim.Options{}), tap: func(frame reply) []byte { return append([]byte{0, 0xC8, 1}, frame...) }}}
	for range 3 {
		gate.Walk(event.In)
	}
	rig := start(t, listen(t, gate))
	awaitIdle(t, gate.Device)
	checkPassages(t, rig, 3)
}

func TestAckWaitsForTheDisk(t *testing.T) {
	t.Parallel()
	gate, line := serve(t, 0)
	rig := start(t, line)
	rig.AwaitReading()
	rig.SetDisk(readertest.Full)
	gate.Walk(event.In, book(1))
	eventually(t, "refusals", func() bool { return rig.Refused() > 1 })
	rig.SetDisk(readertest.Stalled)
	rig.Await(event.Passage, 1)
	awaitPolls(t, gate, 1) // the wait for the commit has run out
	if s := gate.Stats(); s.Acks != 0 {
		t.Fatalf("%+v", s)
	}
	rig.SetDisk(readertest.Working)
	awaitIdle(t, gate)
	checkPassages(t, rig, 1)
}

func TestARestartBetweenCommitAndAckMakesNoSecondEvent(t *testing.T) {
	t.Parallel()
	for _, kind := range []event.Type{event.Passage, event.Tag, event.Alarm} {
		t.Run(string(kind), func(t *testing.T) {
			t.Parallel()
			gate, line := serve(t, 0)
			sink := readertest.NewSink()
			gate.SetClockOffset(-1000 * 24 * time.Hour)
			switch kind {
			case event.Alarm:
				gate.SetMode(gatesim.EAS)
				gate.Alarm(nil)
			case event.Tag:
				gate.DisableAcks() // so that the walk leaves only its tag
				gate.Walk(event.In, book(1))
			default:
				gate.Walk(event.In)
			}
			gate.SetQuirks(gatesim.Quirks{LoseEveryAck: 1})
			first := startWith(t, line, sink)
			first.Await(kind, 1)
			first.Stop()
			gate.SetQuirks(gatesim.Quirks{Beams: 3})
			startWith(t, line, sink)
			awaitIdle(t, gate)
			if got := sink.Events(kind); len(got) != 1 {
				t.Errorf("got %+v", got)
			}
		})
	}
}

func TestTotalsAreComparedAcrossRestartsResetsAndWraps(t *testing.T) {
	t.Parallel()
	gate := gatesim.New(gatesim.Options{Capacity: 2})
	line, sink := listen(t, gate), readertest.NewSink()
	gate.SetCounters(counterSpan-3, 10, 0)
	rig := startWith(t, line, sink)
	gate.Walk(event.In)
	awaitIdle(t, gate)
	rig.Stop()
	for range 5 {
		gate.Walk(event.In) // the last three overflow
	}
	rig = startWith(t, line, sink)
	awaitIdle(t, gate)
	gate.Walk(event.Out)
	for range 2 { // most likely in one second, which makes the two records the same
		rig.Must("reset_counts", "")
		gate.Walk(event.In)
	}
	awaitIdle(t, gate)
	var got []string
	for _, p := range rig.Events(event.Passage) {
		got = append(got, fmt.Sprint(p.TotalIn.Value, p.Missed, p.CountersReset))
	}
	if want := []string{"16777214 0 false", "16777215 0 false", "0 0 false", "3 3 false", "1 0 true", "1 0 true"}; !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

func TestGatesOnOneLineTakeTurnsThroughABacklog(t *testing.T) {
	t.Parallel()
	busy, calm := gatesim.New(gatesim.Options{Address: 1}), gatesim.New(gatesim.Options{Address: 2})
	line := listen(t, busy, calm)
	var configs []readers.Config
	for address := 1; address <= 3; address++ { // the third is dead
		c := readertest.Config(t, Protocol, line.Link())
		c.Name, c.Address = fmt.Sprint("g", address), event.Some(address)
		configs = append(configs, c)
	}
	rigs := readertest.StartAll(t, readertest.Setup{Configs: configs})
	rigs[0].AwaitReading()
	rigs[1].AwaitReading()
	if _, err := rigs[0].Try("gate.set_address", `{"address":2}`); err == nil || !strings.Contains(err.Error(), "another gate") {
		t.Errorf("taking a neighbour's address gave %v", err)
	}
	busy.SetQuirks(gatesim.Quirks{Delay: time.Millisecond})
	for range 3000 {
		busy.Walk(event.In)
	}
	calm.Walk(event.Out)
	rigs[1].Await(event.Passage, 1)
	if busy.Queued() == 0 {
		t.Error("the calm gate waited for the whole backlog")
	}
	busy.SetQuirks(gatesim.Quirks{})
	awaitIdle(t, busy)
	checkPassages(t, rigs[0], 3000)
	checkPassages(t, rigs[1], 1)
}

func TestAGateThatNeedsAGapAfterAnAckGetsOne(t *testing.T) {
	t.Parallel()
	gate, line := serve(t, 0)
	gate.SetQuirks(gatesim.Quirks{MinGap: 5 * time.Millisecond})
	for range 60 { // at a timeout each, these would outlast the wait
		gate.Walk(event.In)
	}
	rig := start(t, line)
	awaitIdle(t, gate)
	checkPassages(t, rig, 60)
}

func TestRestartsUnderLoadLoseAndDoubleNothing(t *testing.T) {
	t.Parallel()
	for mode, kind := range map[gatesim.Mode]event.Type{gatesim.Inventory: event.Tag, gatesim.EAS: event.Alarm} {
		t.Run(string(kind), func(t *testing.T) {
			t.Parallel()
			gate := gatesim.New(gatesim.Options{Mode: mode})
			gate.SetQuirks(gatesim.Quirks{LoseEveryAck: 4})
			line, sink := listen(t, gate), readertest.NewSink()
			const rounds, walks = 20, 3
			for round := range rounds {
				for i := range walks {
					gate.Walk(event.In, book(round), book(round+i%2)) // twins, in EAS mode
				}
				polls := gate.Stats().Polls + 1 + round*7%16
				rig := startWith(t, line, sink)
				eventually(t, "some polls", func() bool { return gate.Stats().Polls >= polls })
				rig.Stop()
			}
			rig := startWith(t, line, sink)
			awaitIdle(t, gate)
			checkPassages(t, rig, rounds*walks)
			if got := len(sink.Events(kind)); got != 2*rounds*walks {
				t.Errorf("got %d events, want %d", got, 2*rounds*walks)
			}
		})
	}
}
