package bridge

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"log/slog"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/protocols"
	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/nrp"
)

// pipeline is a bridge of which only the store runs. The test plays the reader "dock".
type pipeline struct {
	*Bridge
	t    testing.TB
	dock *intake
	stop func()
}

func dockConfig(t testing.TB) Config {
	c := Defaults()
	c.Gateway, c.DataDir, c.Log, c.Known = "gw", t.TempDir(), slog.New(slog.DiscardHandler), protocols.All()
	link := readers.Link{Scheme: readers.TCP, Address: "127.0.0.1:1"}
	c.Readers = []Reader{{Config: readers.Config{Name: "dock", Protocol: nrp.Protocol, Link: link}}}
	return c
}

func startPipeline(t testing.TB, c Config) *pipeline {
	t.Helper()
	b, err := Open(c)
	if err != nil {
		t.Fatal(err)
	}
	stop := start(func(ctx context.Context) { _ = b.store.run(ctx, b.memory) })
	p := &pipeline{Bridge: b, t: t, dock: b.memory.intakes["dock"], stop: func() { stop(); _ = b.Close() }}
	t.Cleanup(p.stop)
	return p
}

// powerCut ends the pipeline with no last commit, and starts another on its folder.
func (p *pipeline) powerCut() *pipeline {
	p.settle()
	_ = p.Close()
	p.stop()
	return startPipeline(p.t, p.config)
}

func tagRead(n int) *readers.Report {
	epc := binary.BigEndian.AppendUint32([]byte{0x30, 0x74, 0x25, 0x7B, 0xF7, 0x19, 0x4E, 0x40}, uint32(n))
	return &readers.Report{Event: event.Event{Type: event.Tag, EPC: epc, PC: []byte{0x30, 0}, Antenna: 1, RSSIdBm: event.Some(-50.0)}}
}

func cachedRead(n int, age time.Duration) *readers.Report {
	r := tagRead(n)
	r.Cached, r.Time = true, event.At(time.Now().Add(-age).Round(0))
	return r
}

// submit reports whether each read made an event.
func (p *pipeline) submit(reports ...*readers.Report) (made []bool) {
	for _, r := range reports {
		before := p.dock.ticket
		ticket, kept := p.dock.Submit(r)
		if !kept {
			p.t.Fatal("a read was refused")
		}
		made = append(made, ticket > before)
	}
	return made
}

func (p *pipeline) expect(want []bool, reports ...*readers.Report) {
	p.t.Helper()
	if got := p.submit(reports...); !slices.Equal(got, want) {
		p.t.Errorf("these reads made events: %v, want %v", got, want)
	}
}

func (p *pipeline) settle() {
	for stored, changed := p.dock.Stored(); stored < p.dock.ticket; stored, changed = p.dock.Stored() {
		p.dock.Hurry()
		<-changed
	}
}

func (p *pipeline) events() (events []event.Event) {
	p.settle()
	raws, _ := p.Recent(0, 100)
	events = make([]event.Event, len(raws))
	for i, raw := range raws {
		if err := json.Unmarshal(raw, &events[i]); err != nil {
			p.t.Fatal(err)
		}
	}
	return events
}

func TestALoneReadIsCommittedAtOnceAndAStreamOncePerInterval(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := startPipeline(t, dockConfig(t))
		stored := func() uint64 {
			synctest.Wait()
			seq, _ := p.dock.Stored()
			return seq
		}
		if p.submit(tagRead(0)); stored() != 1 {
			t.Fatal("a lone read waits")
		}
		before := p.buffer.State().Commits
		for n := 1; n <= 200; n++ {
			if p.submit(tagRead(n)); n == 1 && stored() != 1 {
				t.Fatal("a ticket is safe before its commit")
			}
			time.Sleep(5 * time.Millisecond)
		}
		if stored() != 201 || p.buffer.State().Commits-before != 20 {
			t.Errorf("a second's stream made %d commits, up to %d", p.buffer.State().Commits-before, stored())
		}
		p.submit(tagRead(201))
		if p.dock.Hurry(); stored() != 202 {
			t.Error("a device that waits for its ack waits for the interval too")
		}

		before = p.buffer.State().Commits
		p.store.deliver(1, 202)
		if time.Sleep(time.Hour); p.buffer.State().Commits != before {
			t.Error("an idle agent wrote")
		}
	})
}

func TestAFoldedReadWaitsForItsEvent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := startPipeline(t, dockConfig(t))
		p.submit(tagRead(0))
		synctest.Wait()
		first, _ := p.dock.Submit(tagRead(1))
		repeat, _ := p.dock.Submit(tagRead(1))
		if stored, _ := p.dock.Stored(); repeat < first || stored >= repeat {
			t.Errorf("tickets %d and %d, with %d stored", first, repeat, stored)
		}
	})
}

func TestTheWindowFollowsEachReadsOwnTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := startPipeline(t, dockConfig(t))
		p.expect([]bool{true, false, true}, tagRead(1), tagRead(1), tagRead(2))
		time.Sleep(9 * time.Second)
		p.expect([]bool{false}, tagRead(1))
		p = p.powerCut()
		p.expect([]bool{false}, tagRead(1))
		time.Sleep(time.Second)
		p.expect([]bool{true}, tagRead(1))
		p.expect([]bool{true, false, true, false},
			cachedRead(1, 5*time.Hour), cachedRead(1, 5*time.Hour-time.Second), cachedRead(1, 2*time.Hour), tagRead(1))
		if events := p.events(); time.Since(events[len(events)-1].Time.Time) != 2*time.Hour {
			t.Errorf("a cached read has the time %s", events[len(events)-1].Time)
		}
	})
}

func TestTagsThatShareAnEPCAreToldApartByTID(t *testing.T) {
	withTID := func(tid ...byte) *readers.Report {
		r := tagRead(1)
		r.TID = tid
		return r
	}
	startPipeline(t, dockConfig(t)).expect([]bool{true, true, false, false}, withTID(1), withTID(2), withTID(1), withTID())
}

func TestARecordSentAgainMakesNoSecondEvent(t *testing.T) {
	config := dockConfig(t)
	config.Dedup, config.BufferSize, config.BufferFull = DedupOff, 2*MinBufferSize, DropOldest
	record := func(identity uint64) *readers.Report {
		r := tagRead(1)
		r.Identity, r.Memo = identity, []byte{byte(identity)}
		return r
	}
	p := startPipeline(t, config)
	p.expect([]bool{true, false, true}, record(1), record(1), record(2))
	p = p.powerCut()
	p.expect([]bool{false, true}, record(2), record(3))
	// Other events push these out of the log, and only a checkpoint remembers them.
	for n := 0; p.buffer.State().First < 10; n++ {
		p.submit(tagRead(n))
	}
	p = p.powerCut()
	if memo := p.dock.Memo(); !slices.Equal(memo, []byte{3}) {
		t.Errorf("the memo is %v", memo)
	}
	p.expect([]bool{false, false, true}, record(1), record(3), record(4))
}

func TestOnlyValidGS1EPCsAreDecoded(t *testing.T) {
	p := startPipeline(t, dockConfig(t))
	iso, other, invalid := tagRead(2), tagRead(3), tagRead(4)
	iso.PC, other.Standard, invalid.EPC[1] = []byte{0x31, 0xA1}, "gb", 0x1C
	p.submit(tagRead(6789), iso, other, invalid)
	var got []string
	for _, e := range p.events() {
		got = append(got, e.EPCURI+" "+e.GTIN+" "+e.Serial)
	}
	if want := []string{"urn:epc:id:sgtin:0614141.812345.6789 80614141123458 6789", "  ", "  ", "  "}; !slices.Equal(got, want) {
		t.Errorf("%q", got)
	}
}

func TestFoldingARepeatDoesNotAllocate(t *testing.T) {
	for _, mode := range []Dedup{DedupWindow, DedupPresence} {
		config := dockConfig(t)
		config.Dedup, config.Window = mode, time.Hour
		p, r := startPipeline(t, config), tagRead(1)
		r.Identity = 7
		p.submit(tagRead(1))
		p.settle()
		if allocs := testing.AllocsPerRun(1000, func() { p.dock.Submit(r) }); allocs > 0 {
			t.Errorf("%s: %v allocations", mode, allocs)
		}
	}
}

func BenchmarkSubmit(b *testing.B) {
	for _, mode := range []Dedup{DedupWindow, DedupPresence, DedupOff} {
		b.Run(fmt.Sprint("dedup=", mode), func(b *testing.B) {
			config := dockConfig(b)
			config.Dedup, config.BufferSize, config.BufferFull = mode, 64<<20, DropOldest
			p, r := startPipeline(b, config), tagRead(0)
			b.ReportAllocs()
			for n := 0; b.Loop(); n++ {
				binary.BigEndian.PutUint16(r.EPC[10:], uint16(n%1000))
				p.dock.Submit(r)
			}
		})
	}
}
