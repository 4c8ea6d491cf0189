package presence

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"
)

var start = time.Date(2026, 3, 1, 10, 0, 0, 0, time.UTC)

// site drives a Tracker as the bridge does. Reader "a" covers zone "A", and so on.
type site struct {
	*Tracker
	t         *testing.T
	now       time.Time
	full      bool // refuse all changes
	events    []string
	changes   []Change
	deltas    [][]byte
	announced map[string]string // the zone in each tracked tag's last event, by EPC/TID in hex
}

func newSite(t *testing.T, o Options) *site {
	t.Parallel()
	s := &site{Tracker: New(o), t: t, now: start.Add(-time.Minute), announced: map[string]string{}}
	s.set("a b c", Reading)
	s.now = start
	return s
}

func (s *site) set(readers string, state State) {
	for r := range strings.FieldsSeq(readers) {
		s.SetReading(r, state, s.now)
	}
}

func (s *site) emit(c Change) bool {
	if s.full {
		return false
	}
	if len(c.Delta) > 0 {
		s.announced[fmt.Sprintf("%X/%X", c.Tag, c.TID)] = c.Zone
		if c.Kind == Left {
			delete(s.announced, fmt.Sprintf("%X/%X", c.Tag, c.TID))
		}
	}
	event := map[Kind]string{Arrived: "+", Moved: c.From + ">", Left: "-"}[c.Kind] + c.Zone + string(c.TID)
	s.events, s.changes, s.deltas = append(s.events, event), append(s.changes, c), append(s.deltas, bytes.Clone(c.Delta))
	return true
}

func read(epc, reader string, at time.Time) Read {
	return Read{Tag: []byte(epc), Reader: reader, Zone: strings.ToUpper(reader), Antenna: 1, At: at}
}

// hear lets time pass while each of the readers reads the tag ten times a second.
func (s *site) hear(readers string, d time.Duration) {
	for end := s.now.Add(d); s.now.Before(end); s.now = s.now.Add(100 * time.Millisecond) {
		s.Tick(s.now, s.emit)
		for r := range strings.FieldsSeq(readers) {
			s.Observe(read("tag", r, s.now), s.emit)
		}
	}
}

func (s *site) wait(d time.Duration) { s.hear("", d) }

func (s *site) cached(reader string, ages ...time.Duration) {
	for _, age := range ages {
		r := read("tag", reader, s.now.Add(-age))
		r.Cached = true
		s.Observe(r, s.emit)
		s.Tick(s.now, s.emit)
	}
}

func (s *site) restart(down time.Duration) {
	s.Tracker, s.now = New(Options{}), s.now.Add(down)
	for _, n := range s.deltas {
		s.Restore(n, s.now)
	}
}

// expect checks the events since it was last called.
func (s *site) expect(want string) {
	s.t.Helper()
	if got := strings.Join(s.events, " "); got != want {
		s.t.Fatalf("after %v: events %q, want %q", s.now.Sub(start), got, want)
	}
	s.events = nil
}

func TestTagArrivesOnceAndLeavesWhenUnseen(t *testing.T) {
	s := newSite(t, Options{})
	s.hear("a", time.Hour)
	s.wait(29 * time.Second)
	s.expect("+A")
	s.wait(2 * time.Second)
	s.expect("-A")
	c := s.changes[1]
	if last := start.Add(time.Hour - 100*time.Millisecond); c.Reads != 36000 || !c.FirstSeen.Equal(start) || !c.LastSeen.Equal(last) {
		t.Errorf("left with %+v", c)
	}
}

func TestMoves(t *testing.T) {
	type step struct {
		readers string
		seconds float64
	}
	for name, c := range map[string]struct {
		steps []step
		want  string
	}{
		"one read on each side":      {[]step{{"a", 0.1}, {"b", 0.1}, {"", 31}}, "+A A>B -B"},
		"a walk is told before long": {[]step{{"a", 1}, {"a b", 0.5}, {"b", 1}, {"", 3}}, "+A A>B"},
		"first read a cross-read":    {[]step{{"b", 0.1}, {"a", 1}, {"a b", 0.5}, {"b", 1}, {"", 3}}, "+B A>B"},
		"shelf to shelf":             {[]step{{"a", 60}, {"b", 3}}, "+A A>B"},
		"there and back":             {[]step{{"a", 5}, {"b", 5}, {"a", 5}}, "+A A>B B>A"},
		"through three zones":        {[]step{{"a", 5}, {"b", 5}, {"c", 5}, {"", 31}}, "+A A>B B>C -C"},
		"a stray last read":          {[]step{{"a", 60}, {"b", 0.1}, {"", 31}}, "+A -A"},
		"midway, then gone":          {[]step{{"a b", 60}, {"", 31}}, "+A -A"},
		"midway briefly":             {[]step{{"a b", 2}, {"", 31}}, "+A -A"},
		"midway and hidden a while":  {[]step{{"a b", 60}, {"", 10}, {"b a", 60}}, "+A"},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t, Options{})
			for _, step := range c.steps {
				s.hear(step.readers, time.Duration(step.seconds*float64(time.Second)))
			}
			s.expect(c.want)
		})
	}
}

func TestACrossReadAtArrivalIsCorrectedWithNoMove(t *testing.T) {
	s := newSite(t, Options{})
	for range 2 {
		s.hear("b a a a", 10*time.Minute)
		if zones := s.Zones(); zones["A"] != 1 {
			t.Errorf("zones %v", zones)
		}
		s.restart(time.Minute)
		s.set("a b", Reading)
	}
	s.expect("+B")
}

func TestAntennasTakingTurnsDoNotMoveATag(t *testing.T) {
	s := newSite(t, Options{})
	for range 600 {
		s.hear("a a a a", 500*time.Millisecond)
		s.hear("b b b b", 500*time.Millisecond)
		s.wait(time.Second)
	}
	s.expect("+A")
}

func TestZoneIsAsStrongAsItsBestAntenna(t *testing.T) {
	s := newSite(t, Options{})
	for range 3000 {
		for antenna, dbm := range []float64{-45, -75, -75, -75, -75, -75, -75, -75, -75, -55} {
			r := read("tag", "a", s.now)
			r.Antenna, r.RSSI, r.HasRSSI = antenna+1, dbm, true
			if dbm == -55 {
				r.Zone = "B"
			}
			s.Observe(r, s.emit)
		}
		s.wait(100 * time.Millisecond)
	}
	s.expect("+A")
}

func TestPausedReaderKeepsItsTags(t *testing.T) {
	s := newSite(t, Options{})
	s.hear("a", time.Second)
	s.wait(20 * time.Second)
	s.set("a", Paused)
	s.wait(time.Hour)
	s.set("a", Reading)
	s.wait(29 * time.Second)
	s.expect("+A")
	s.wait(2 * time.Second)
	s.expect("-A")
}

func TestOutageDoesNotHandATagToANeighbour(t *testing.T) {
	s := newSite(t, Options{})
	s.hear("a b", time.Minute)
	s.set("a", Paused)
	s.hear("b", 10*time.Minute)
	s.wait(time.Minute)
	s.set("a", Reading)
	s.hear("b a", time.Minute)
	s.expect("+A")
}

func TestTagCanMoveAwayFromAPausedReader(t *testing.T) {
	s := newSite(t, Options{})
	s.hear("a", time.Minute)
	s.set("a", Paused)
	s.hear("c", 5*time.Second)
	s.wait(31 * time.Second)
	s.expect("+A A>C -C")
}

func TestPausedReaderHoldsOnlyTagsItWasHearing(t *testing.T) {
	for heardBefore, want := range map[time.Duration]string{time.Second: "+A", time.Minute: "+A -A"} {
		t.Run(heardBefore.String(), func(t *testing.T) {
			s := newSite(t, Options{})
			s.hear("a", time.Second)
			for end := s.now.Add(heardBefore); s.now.Before(end); s.wait(time.Second) {
				r := read("tag", "b", s.now)
				r.Zone = "A"
				s.Observe(r, s.emit)
			}
			s.set("a", Paused)
			s.wait(time.Minute)
			s.expect(want)
		})
	}
}

func TestCachedReadsArePlacedByTheirOwnTime(t *testing.T) {
	for _, state := range []State{Paused, Reading} {
		t.Run(fmt.Sprint("state ", state), func(t *testing.T) {
			s := newSite(t, Options{})
			s.set("a", state)
			s.cached("a", 5*time.Hour, 5*time.Hour-time.Second, 2*time.Hour, 2*time.Hour-time.Second)
			s.expect("+A -A +A")
			if c := s.changes[1]; !c.At.Equal(start.Add(-5*time.Hour+31*time.Second)) || c.Reads != 2 {
				t.Errorf("left with %+v", c)
			}
			s.set("a", Reading)
			s.hear("a", time.Second)
			s.expect("-A +A")
		})
	}
}

func TestSlowDrainDoesNotEndAVisit(t *testing.T) {
	s := newSite(t, Options{})
	s.hear("a", time.Second)
	s.set("a", Paused)
	s.wait(100 * time.Second)
	for range 10 { // reads 10 s apart, which take as long to drain
		s.cached("a", 95*time.Second)
		s.wait(10 * time.Second)
	}
	s.set("a", Reading)
	s.hear("a", time.Minute)
	s.expect("+A")
}

func TestCachedWalkGivesDirection(t *testing.T) {
	s := newSite(t, Options{})
	s.set("a b", Paused)
	for i, reader := range "aaaabaabbabbbb" {
		r := read("tag", "a", start.Add(time.Duration(i)*200*time.Millisecond-time.Hour))
		r.Zone, r.Cached = strings.ToUpper(string(reader)), true
		s.Observe(r, s.emit)
	}
	s.set("a", Reading)
	s.wait(31 * time.Second)
	s.expect("+A A>B -B")
	if at := s.changes[2].At; at.After(start.Add(-59 * time.Minute)) {
		t.Errorf("left at %v, want an hour ago", at)
	}
}

func TestOldCachedReadsDoNotMoveATag(t *testing.T) {
	s := newSite(t, Options{})
	s.hear("b", time.Minute)
	for i := range 50 {
		s.cached("a", time.Duration(55-i)*time.Second)
	}
	s.expect("+B")
	s.cached("a", time.Hour, time.Hour-time.Second)
	s.expect("+A") // the earlier visit is reported, and changes nothing
	s.restart(0)
	if got := s.Zones(); !maps.Equal(got, map[string]int{"B": 1}) {
		t.Errorf("zones = %v", got)
	}
}

func TestRefusedChangesAreOfferedAgain(t *testing.T) {
	s := newSite(t, Options{})
	s.full = true
	s.hear("a", time.Second)
	if len(s.Zones()) != 0 {
		t.Fatal("a refused arrival is present")
	}
	s.full = false
	s.hear("a", 5*time.Second)
	s.full = true
	s.hear("b", 5*time.Second)
	s.wait(time.Minute)
	s.hear("c", time.Second)
	s.full = false
	s.hear("c", time.Second)
	s.expect("+A A>B -B +C")
}

func TestRestartIsQuiet(t *testing.T) {
	for name, down := range map[string]time.Duration{"a day later": 24 * time.Hour, "clock in 1970": time.Unix(5, 0).Sub(start)} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t, Options{})
			s.hear("a b", time.Hour)
			s.restart(down)
			s.wait(time.Minute)
			s.set("b", Reading)
			s.hear("b", time.Minute)
			s.cached("a", time.Second)
			s.set("a", Reading)
			s.hear("b a", time.Minute)
			s.expect("+A")
		})
	}
}

func TestRestartNoticesWhatChanged(t *testing.T) {
	for readers, want := range map[string]string{"": "+A -A", "b": "+A A>B"} {
		t.Run(want, func(t *testing.T) {
			s := newSite(t, Options{})
			s.hear("a", time.Minute)
			s.restart(time.Hour)
			s.set("a b", Reading)
			s.hear(readers, 31*time.Second)
			s.expect(want)
			if at := s.changes[1].At; at.Before(start.Add(time.Hour)) {
				t.Errorf("changed at %v, before the restart", at)
			}
		})
	}
}

func TestTagsOfARemovedReaderLeave(t *testing.T) {
	s := newSite(t, Options{})
	s.hear("a", time.Second)
	s.Observe(read("other", "b", s.now), s.emit)
	s.restart(time.Hour)
	s.KeepReaders([]string{"b"})
	s.wait(31 * time.Second)
	s.expect("+A +B -A")
}

func TestOverflowRepeatsArrivalsAndLosesNone(t *testing.T) {
	s := newSite(t, Options{MaxTags: 1})
	s.Observe(read("other", "b", s.now), s.emit)
	s.set("b", Paused)
	s.hear("a", 50*time.Second)
	s.expect("+B +A +A")
	if s.Overflowed() != 2 || len(s.Zones()) != 1 {
		t.Errorf("overflowed %d, zones %v", s.Overflowed(), s.Zones())
	}
}

func numbered(i int) string {
	return string(binary.BigEndian.AppendUint32([]byte("\x30epc-of-"), uint32(i)*2654435761))
}

func TestPagesListEachTagOnceInOrder(t *testing.T) {
	s := newSite(t, Options{})
	want := map[string][]string{}
	for i := range 100 {
		r := read(numbered(i), "ab"[i%2:][:1], s.now)
		s.Observe(r, s.emit)
		for _, zone := range []string{"", r.Zone} {
			want[zone] = append(want[zone], fmt.Sprintf("%X", r.Tag))
		}
	}
	for zone, epcs := range want {
		slices.Sort(epcs)
		for _, limit := range []int{1, 7, 50, 1000} {
			var got []string
			for after := ""; ; {
				tags, next, total := s.Page(zone, strings.ToLower(after), limit)
				if total != len(epcs) || len(tags) == 0 || len(tags) > limit {
					t.Fatalf("zone %q, limit %d: %d tags of %d", zone, limit, len(tags), total)
				}
				for _, e := range tags {
					got = append(got, e.EPC)
				}
				if after = next; next == "" {
					break
				}
			}
			if !slices.Equal(got, epcs) {
				t.Errorf("zone %q, limit %d: got %v", zone, limit, got)
			}
		}
	}
}
