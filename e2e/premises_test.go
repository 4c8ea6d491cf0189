package e2e

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim"
	"github.com/rfid-edge/rfid-edge/internal/sim/gatesim"
	"github.com/rfid-edge/rfid-edge/internal/sim/nrpsim"
	"github.com/rfid-edge/rfid-edge/internal/testkit/brokertest"
)

func noError(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// together runs subtests that mostly wait, all at once, however few cores there are.
func together[T any](t *testing.T, cases map[string]T, test func(*testing.T, T)) {
	var running sync.WaitGroup
	for name, c := range cases {
		running.Go(func() { t.Run(name, func(t *testing.T) { test(t, c) }) })
	}
	running.Wait()
}

// ackLog is the devices' own account: each read and passage that they saw acknowledged.
type ackLog struct {
	mu    sync.Mutex
	acked map[string]bool
}

func (l *ackLog) add(e event.Event) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.acked[entryOf(&e)] = true
}

func (l *ackLog) size() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.acked)
}

// entryOf names what an event is about. It is empty for those that no device sent.
func entryOf(e *event.Event) string {
	switch e.Type {
	case event.Tag:
		return fmt.Sprintf("%s read %X", e.Reader, []byte(e.EPC))
	case event.Passage:
		return fmt.Sprintf("%s passage %s %d/%d", e.Reader, e.Direction, e.TotalIn.Value, e.TotalOut.Value)
	}
	return ""
}

// compare returns the entries that have no event, and those that have several.
func (l *ackLog) compare(events []event.Event) (lost, doubled []string) {
	ids := map[string][]string{}
	for i := range events {
		entry := entryOf(&events[i])
		ids[entry] = append(ids[entry], events[i].ID)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, entry := range slices.Sorted(maps.Keys(l.acked)) {
		if len(ids[entry]) == 0 {
			lost = append(lost, entry)
		} else if len(ids[entry]) > 1 {
			doubled = append(doubled, fmt.Sprint(entry, ids[entry]))
		}
	}
	return lost, doubled
}

// premises is an NRP reader and a gate that keep a log of acks, an agent, a proxy on
// its way to the broker, and a subscriber. The agent is not started.
type premises struct {
	t     *testing.T
	dock  *nrpsim.Device
	lobby *gatesim.Device
	acked ackLog
	agent *agent
	proxy *brokertest.Proxy
	sub   *subscriber

	ordered    bool // the uplink promises first arrivals in order
	tags, made int  // distinct tags, and entries that the log of acks should come to hold
}

func newPremises(t *testing.T, u uplink, s settings) *premises {
	t.Helper()
	p := &premises{t: t, acked: ackLog{acked: map[string]bool{}}, ordered: !strings.HasPrefix(u.url, "nats")}
	p.dock = nrpsim.New(nrpsim.Options{Resume: true, OnAck: func(epc []byte) {
		p.acked.add(event.Event{Type: event.Tag, Reader: "dock", EPC: epc})
	}})
	p.lobby = gatesim.New(gatesim.Options{})
	p.lobby.OnAck(func(r gatesim.Record) {
		e := event.Event{Type: r.Type, Reader: "lobby", Direction: r.Direction, TotalIn: event.Some(r.TotalIn), TotalOut: event.Some(r.TotalOut)}
		if r.Type == event.Passage {
			p.acked.add(e)
		}
		for _, e.EPC = range r.EPCs {
			p.acked.add(e)
		}
	})
	_, address, _ := strings.Cut(u.url, "://")
	p.proxy, p.sub = brokertest.NewProxy(t, address), u.subscribe(t)
	all := settings{"RFID_BROKER": p.proxy.URL(u.url), "RFID_DEDUP": "off"}.
		withReader("dock", "nrp", serve(t, p.dock).Link()).withReader("lobby", "gate", serve(t, p.lobby).Link())
	maps.Copy(all, s)
	p.agent = newAgent(t, all)
	return p
}

// pace is how much the devices see. They wait while they hold a backlog, so that a slow machine is not buried.
type pace struct {
	every   time.Duration
	reads   int // new tags at the reader; one person with one tag passes the gate
	repeats int // how many of the tags before are seen again
}

var (
	lightTraffic  = pace{every: 50 * time.Millisecond, reads: 2}
	steadyTraffic = pace{every: 10 * time.Millisecond, reads: 5}
	heavyTraffic  = pace{every: 10 * time.Millisecond, reads: 200}
)

// traffic keeps the devices busy, with or without an agent, until stop is called.
func (p *premises) traffic(pace pace) (stop func()) {
	done := make(chan struct{})
	var running sync.WaitGroup
	running.Go(func() {
		var atDock [][]byte
		var inLobby []*sim.Tag
		for step := 0; ; step++ {
			select {
			case <-done:
				return
			case <-time.After(pace.every):
			}
			if n := p.dock.Counts(); n.Unacked+n.Cached < 100*pace.reads {
				epcs := slices.Clone(atDock[max(len(atDock)-pace.repeats, 0):])
				for range pace.reads {
					p.tags++
					epcs = append(epcs, numbered(p.tags))
				}
				if p.dock.Flood(epcs, 1, -50) {
					atDock, p.made = epcs, p.made+pace.reads
				}
			}
			if p.lobby.Queued() < 20 {
				p.tags, p.made = p.tags+1, p.made+2
				inLobby = append(inLobby[max(len(inLobby)-pace.repeats, 0):], sim.NewTag(numbered(p.tags)))
				p.lobby.Walk([]string{event.In, event.Out}[step%2], inLobby...)
			}
		}
	})
	stop = sync.OnceFunc(func() {
		close(done)
		running.Wait()
	})
	p.t.Cleanup(stop)
	return stop
}

// awaitAcks waits until the log of acks has grown by n, with a share from each device.
func (p *premises) awaitAcks(n int) {
	p.t.Helper()
	size, dock, lobby := p.acked.size(), p.dock.Counts().Acked, p.lobby.Stats().Acks
	eventually(p.t, "the devices to get acknowledgements", func() bool {
		return p.acked.size() >= size+n && p.dock.Counts().Acked > dock && p.lobby.Stats().Acks > lobby
	})
}

func (p *premises) awaitDevicesEmpty() {
	p.t.Helper()
	eventually(p.t, "the devices to be rid of their records", func() bool {
		n := p.dock.Counts()
		return n.Unacked+n.Cached+p.lobby.Queued() == 0 && p.acked.size() >= p.made
	})
}

// arrivals waits until nothing is left on its way, and returns each event once. Stop the traffic first.
func (p *premises) arrivals() []event.Event {
	p.t.Helper()
	p.awaitDevicesEmpty()
	// A long run may leave a long backlog, so each part of it has a deadline of its own.
	for backlog := p.agent.awaitReading().Buffer.Backlog; backlog > 1000; {
		backlog = p.agent.awaitStatus("the backlog to shrink", func(s event.Status) bool { return s.Buffer.Backlog < backlog-1000 }).Buffer.Backlog
	}
	p.sub.catchUp(p.agent)
	return p.sub.events()
}

// audit checks the promise: every entry of the log of acks has exactly one id, and
// the events are one unbroken run of numbers, a series after another, with no gap event.
func (p *premises) audit() {
	p.t.Helper()
	events := p.arrivals()
	p.wantEachOnce(events)
	if !p.ordered {
		slices.SortStableFunc(events, func(a, b event.Event) int { return int(a.Seq) - int(b.Seq) })
	}
	carried, ended := map[string]bool{}, map[string]bool{}
	for i := range events {
		e := &events[i]
		if i > 0 && seriesOf(e) != seriesOf(&events[i-1]) {
			ended[seriesOf(&events[i-1])] = true
		}
		if e.Seq != uint64(i+1) || ended[seriesOf(e)] {
			p.t.Fatalf("arrival %d is %s, after the series %v", i+1, e.ID, ended)
		}
		if e.Type == event.Gap || e.Missed > 0 || e.CountersReset {
			p.t.Errorf("a loss is reported: %+v", e)
		}
		if e.Type == event.Carried && carried[e.Passage] {
			p.t.Errorf("passage %s has two carried events", e.Passage)
		}
		carried[e.Passage] = true
	}
}

func (p *premises) wantEachOnce(events []event.Event) {
	p.t.Helper()
	if lost, doubled := p.acked.compare(events); len(lost)+len(doubled) > 0 || p.acked.size() == 0 {
		p.t.Errorf("of %d acknowledged, %d are lost and %d doubled: %q %q",
			p.acked.size(), len(lost), len(doubled), lost[:min(len(lost), 5)], doubled[:min(len(doubled), 5)])
	}
}

// seriesOf returns an event's id without its number.
func seriesOf(e *event.Event) string { return e.ID[:strings.LastIndex(e.ID, "-")] }

// missingSeqs counts the numbers that no event has, up to the highest.
func missingSeqs(events []event.Event) (missing uint64) {
	for i := range events {
		missing = max(missing, events[i].Seq)
	}
	return missing - uint64(len(events))
}

// reportedLost sums the gap events, which must all have the given reason.
func (s *subscriber) reportedLost(reason string) (lost uint64) {
	s.t.Helper()
	for _, gap := range s.events(event.Gap) {
		if lost += gap.Lost.Value; gap.Reason != reason {
			s.t.Errorf("got a gap of %d for %s, want only %s", gap.Lost.Value, gap.Reason, reason)
		}
	}
	return lost
}

// refusedAddress is a port of the test's own that hangs up on every caller.
func refusedAddress(t *testing.T) string {
	t.Helper()
	proxy := brokertest.NewProxy(t, brokertest.FreeAddress(t))
	proxy.Refuse()
	return proxy.Addr
}
