package intake

import (
	"encoding/binary"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rfid-edge/rfid-edge/bridge/internal/record"
	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers"
)

// fakeStore keeps events in memory, where each is safe at once.
type fakeStore struct {
	Store
	refusal string
	lost    uint64
	last    uint64
	events  []event.Event
	records [][]byte // a checkpoint's, and then the events'
	repeats int
	discard bool
}

func (s *fakeStore) Refusal() (string, func())            { return s.refusal, nil }
func (s *fakeStore) Checkpoint()                          {}
func (s *fakeStore) Lose(_ string, n uint64, _ time.Time) { s.lost += n }

func (s *fakeStore) AppendRepeat(e *event.Event, deltas []byte, now time.Time) uint64 {
	s.repeats++
	return s.Append(e, deltas, now)
}

func (s *fakeStore) Append(e *event.Event, deltas []byte, _ time.Time) uint64 {
	if s.last++; !s.discard {
		kept := *e
		kept.EPC, kept.TID = slices.Clone(e.EPC), slices.Clone(e.TID)
		s.events, s.records = append(s.events, kept), append(s.records, record.AppendStart(nil, e.Reader, string(e.Type), deltas))
	}
	return s.last
}

// rig is an intake on a fake store. The test plays its first reader.
type rig struct {
	*Intake
	*fakeStore
	t    testing.TB
	dock readers.Sink
}

func dockConfig(mode Mode) Config {
	return Config{
		Mode: mode, Window: 10 * time.Second, LeaveAfter: 30 * time.Second, Log: slog.New(slog.DiscardHandler), Changed: func() {},
		Readers: []ReaderConfig{{Config: readers.Config{Name: "dock", Link: readers.Link{Scheme: readers.TCP, Address: "127.0.0.1:1"}}}},
	}
}

func start(t testing.TB, c Config) *rig { return (&rig{t: t, fakeStore: &fakeStore{}}).restartWith(c) }

// restart starts another intake on what this one has stored.
func (p *rig) restart() *rig { return p.restartWith(p.config) }

func (p *rig) restartWith(c Config) *rig {
	in := New(c)
	for _, data := range p.records {
		in.RestoreRecent(record.Parse(data))
		in.Restore(record.Parse(data))
	}
	in.Connect(p.fakeStore)
	return &rig{in, p.fakeStore, p.t, in.Sink(c.Readers[0].Name)}
}

// checkpoint leaves nothing stored but a snapshot of at most room bytes.
func (p *rig) checkpoint(room int) *rig {
	p.records = nil
	left := room
	p.Snapshot(room, func(data []byte) {
		if left -= len(data); left >= 0 {
			p.records = append(p.records, slices.Clone(data))
		}
	}, func() {})
	return p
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
func (p *rig) submit(reports ...*readers.Report) (made []bool) {
	for _, r := range reports {
		before := p.fakeStore.last
		if _, kept := p.dock.Submit(r); !kept {
			p.t.Fatal("a read was refused")
		}
		made = append(made, p.fakeStore.last > before)
	}
	return made
}

func (p *rig) expect(want []bool, reports ...*readers.Report) {
	p.t.Helper()
	if got := p.submit(reports...); !slices.Equal(got, want) {
		p.t.Errorf("these reads made events: %v, want %v", got, want)
	}
}

func TestAFoldedReadWaitsForItsEvent(t *testing.T) {
	p := start(t, dockConfig(Window))
	p.submit(tagRead(0))
	first, _ := p.dock.Submit(tagRead(1))
	if repeat, _ := p.dock.Submit(tagRead(1)); first != 2 || repeat < first {
		t.Errorf("tickets %d and %d", first, repeat)
	}
}

func TestTheWindowFollowsEachReadsOwnTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := start(t, dockConfig(Window))
		p.expect([]bool{true, false, true}, tagRead(1), tagRead(1), tagRead(2))
		time.Sleep(9 * time.Second)
		p.expect([]bool{false}, tagRead(1))
		p = p.restart()
		p.expect([]bool{false}, tagRead(1))
		time.Sleep(time.Second)
		p.expect([]bool{true}, tagRead(1))
		p.expect([]bool{true, false, true, false},
			cachedRead(1, 5*time.Hour), cachedRead(1, 5*time.Hour-time.Second), cachedRead(1, 2*time.Hour), tagRead(1))
		if events := p.events; time.Since(events[len(events)-1].Time.Time) != 2*time.Hour {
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
	start(t, dockConfig(Window)).expect([]bool{true, true, false, false}, withTID(1), withTID(2), withTID(1), withTID())
}

func TestARecordSentAgainMakesNoSecondEvent(t *testing.T) {
	record := func(identity uint64) *readers.Report {
		r := tagRead(1)
		r.Identity, r.Memo = identity, []byte{byte(identity)}
		return r
	}
	p := start(t, dockConfig("off"))
	p.expect([]bool{true, false, true}, record(1), record(1), record(2))
	p = p.restart()
	p.expect([]bool{false, true}, record(2), record(3))
	p = p.checkpoint(1 << 20).restart()
	if memo := p.dock.Memo(); !slices.Equal(memo, []byte{3}) {
		t.Errorf("the memo is %v", memo)
	}
	p.expect([]bool{false, false, true}, record(1), record(3), record(4))
}

func TestOnlyValidGS1EPCsAreDecoded(t *testing.T) {
	p := start(t, dockConfig(Window))
	iso, other, invalid := tagRead(2), tagRead(3), tagRead(4)
	iso.PC, other.Standard, invalid.EPC[1] = []byte{0x31, 0xA1}, "gb", 0x1C
	p.submit(tagRead(6789), iso, other, invalid)
	var got []string
	for _, e := range p.events {
		got = append(got, e.EPCURI+" "+e.GTIN+" "+e.Serial)
	}
	if want := []string{"urn:epc:id:sgtin:0614141.812345.6789 80614141123458 6789", "  ", "  ", "  "}; !slices.Equal(got, want) {
		t.Errorf("%q", got)
	}
}

func TestFoldingARepeatDoesNotAllocate(t *testing.T) {
	for _, mode := range []Mode{Window, Presence} {
		config := dockConfig(mode)
		config.Window = time.Hour
		p, r := start(t, config), tagRead(1)
		r.Identity = 7
		p.submit(tagRead(1))
		if allocs := testing.AllocsPerRun(1000, func() { p.dock.Submit(r) }); allocs > 0 {
			t.Errorf("%s: %v allocations", mode, allocs)
		}
	}
}

func BenchmarkSubmit(b *testing.B) {
	for _, mode := range []Mode{Window, Presence, "off"} {
		b.Run(fmt.Sprint("dedup=", mode), func(b *testing.B) {
			p, r := start(b, dockConfig(mode)), tagRead(0)
			p.discard = true
			b.ReportAllocs()
			for n := 0; b.Loop(); n++ {
				binary.BigEndian.PutUint16(r.EPC[10:], uint16(n%1000))
				p.dock.Submit(r)
			}
		})
	}
}

func TestARefusedReadCountsOnceAndItsRetryIsAnEvent(t *testing.T) {
	for _, mode := range []Mode{Window, Presence} {
		p := start(t, dockConfig(mode))
		p.refusal = event.GapBufferFull
		for range 3 {
			if _, kept := p.dock.Submit(tagRead(1)); kept {
				t.Errorf("%s: a read counts as kept, with no event", mode)
			}
		}
		p.refusal = ""
		if p.expect([]bool{true, false}, tagRead(1), tagRead(1)); p.lost != 1 {
			t.Errorf("%s: %d count as lost", mode, p.lost)
		}
	}
}

func TestADevicesRecordsAreKnownUnderAnotherName(t *testing.T) {
	// Each reader is its name and the last digit of its port.
	site := func(names ...string) Config {
		c := dockConfig("off")
		c.Readers = nil
		for _, name := range names {
			c.Readers = append(c.Readers, ReaderConfig{Config: readers.Config{Name: name[:1], Link: readers.Link{Address: "127.0.0.1:" + name[1:]}}})
		}
		return c
	}
	stored := tagRead(1)
	stored.Identity, stored.Memo = 7, []byte("memo")
	for name, c := range map[string]struct {
		later [][]string // the readers at each further start; the first of the last gets the record again
		known bool
		memo  string
	}{
		"renamed":                {[][]string{{"c1", "b2"}}, true, "memo"},
		"renamed twice":          {[][]string{{"c1", "b2"}, {"d1", "b2"}}, true, "memo"},
		"both renamed":           {[][]string{{"c1", "d2"}}, true, "memo"},
		"moved":                  {[][]string{{"a3", "b2"}}, true, "memo"},
		"renamed and moved":      {[][]string{{"c3", "b2"}}, true, ""},
		"names swapped":          {[][]string{{"b1", "a2"}}, true, ""},
		"left out for a while":   {[][]string{{"b2"}, {"a1", "b2"}}, true, "memo"},
		"another device":         {[][]string{{"b2"}}, false, ""},
		"another device renamed": {[][]string{{"d2", "c1"}}, false, ""},
	} {
		for _, checkpoints := range []bool{false, true} {
			p := start(t, site("a1", "b2"))
			p.submit(stored)
			p.Sink("b").Submit(tagRead(2))
			for _, names := range c.later {
				if checkpoints {
					p.checkpoint(1 << 20)
				}
				p = p.restartWith(site(names...))
			}
			if memo, made := string(p.dock.Memo()), p.submit(stored)[0]; made == c.known || memo != c.memo {
				t.Errorf("%s, checkpoints %t: a second event %t, memo %q", name, checkpoints, made, memo)
			}
		}
	}
}

func TestTextIsNotTakenForGS1(t *testing.T) {
	const sgtin = "\x30\x74\x25\x7B\xF7\x19\x4E\x40\x00\x00\x1A\x85"
	for _, c := range []struct{ format, epc, text, uri string }{
		{"", "000000012345", "000000012345", ""},
		{"", "00A-PALLET-7", "00A-PALLET-7", ""},
		{"", "202600000042", "202600000042", ""},
		{"", "5000-BOX\x00\x00\x00\x00", "5000-BOX", ""},
		{"", "A7\x00\x00", "A7", ""},
		{"", "5" + strings.Repeat("\x00", 11), "", "urn:epc:id:gid:0.0.0"},
		{"", strings.Repeat("\x00", 12), "", ""},
		{"", "AB\x00CD\x00", "", ""},
		{"", "caf\xC3\xA9!", "", ""},
		{"", sgtin, "", "urn:epc:id:sgtin:0614141.812345.6789"},
		{"gs1", "5000-BOX-001", "", "urn:epc:id:gid:50529026.13903093.35117871153"},
		{"text", "5" + strings.Repeat("\x00", 11), "5", ""},
		{"text", sgtin, "", ""},
		{"hex", sgtin, "", ""},
		{"hex", "5000-BOX-001", "", ""},
	} {
		config, r := dockConfig("off"), tagRead(1)
		config.Readers[0].EPCFormat, r.EPC = c.format, []byte(c.epc)
		p := start(t, config)
		if p.submit(r); p.events[0].EPCText != c.text || p.events[0].EPCURI != c.uri {
			t.Errorf("%q as %q: text %q, URI %q", c.epc, c.format, p.events[0].EPCText, p.events[0].EPCURI)
		}
	}
}

func TestPresentTagsThatACheckpointCannotHoldAreCounted(t *testing.T) {
	for room, some := range map[int]bool{1 << 20: false, 10_000: true} {
		p := start(t, dockConfig(Presence))
		for n := range 1000 {
			p.submit(tagRead(n))
		}
		p = p.checkpoint(room).restart()
		if _, _, total := p.Inventory("", "", 1); total+int(p.lost) != 1000 || (p.lost > 0) != some {
			t.Errorf("in %d bytes: %d of 1000 tags are present, and %d count as lost", room, total, p.lost)
		}
	}
}

func TestOnlyATagThatStayedMakesRepeats(t *testing.T) {
	for name, c := range map[string]struct{ there, away, events, repeats int }{
		"on a shelf":           {60, 0, 1200, 1000},
		"past a door and back": {2, 10, 1000, 0},
		"away for a while":     {9, 21, 400, 0},
	} {
		synctest.Test(t, func(t *testing.T) {
			p := start(t, dockConfig(Window))
			for second := range 60 {
				for n := 0; n < 200 && second%(c.there+c.away) < c.there; n++ {
					p.submit(tagRead(n))
				}
				time.Sleep(time.Second)
			}
			// A full set of the window forgets a tag early, whose repeat then counts as news.
			if len(p.events) != c.events || p.repeats > c.repeats || p.repeats < c.repeats*99/100 {
				t.Errorf("%s: %d events, %d of them repeats", name, len(p.events), p.repeats)
			}
		})
	}
}
