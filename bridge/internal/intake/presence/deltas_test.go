package presence

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

// Whatever happens, the events, their deltas, a snapshot and the inventory tell one story.
func TestDeltasAndInventoryAgree(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(rt *rapid.T) {
		s := &site{Tracker: New(Options{MaxTags: 4}), now: start, announced: map[string]string{}}
		for range rapid.IntRange(1, 300).Draw(rt, "steps") {
			reader := rapid.SampledFrom([]string{"a", "b", "c"}).Draw(rt, "reader")
			switch rapid.IntRange(0, 9).Draw(rt, "step") {
			case 0:
				s.set(reader, State(rapid.IntRange(0, 2).Draw(rt, "state")))
			case 1:
				s.wait(time.Duration(rapid.IntRange(0, 40).Draw(rt, "seconds")) * time.Second)
			case 2:
				s.cached(reader, time.Duration(rapid.IntRange(0, 100).Draw(rt, "age"))*time.Second)
			case 3:
				s.full = !s.full
			case 4:
				s.hear(reader, 3*time.Second)
			default:
				r := read(rapid.SampledFrom([]string{"tag", "x", ""}).Draw(rt, "epc"), reader, s.now)
				r.TID = []byte(rapid.SampledFrom([]string{"", "", "1", "2", "3"}).Draw(rt, "tid"))
				r.Antenna, r.RSSI, r.HasRSSI = rapid.IntRange(0, 5).Draw(rt, "antenna"), rapid.Float64().Draw(rt, "rssi"), reader != "c"
				s.Observe(r, s.emit)
			}
		}
		inventory := func(tr *Tracker, zoneOf func(Entry) string) (all []string) {
			tags, _, _ := tr.Page("", "", 10)
			zones := map[string]int{}
			for _, e := range tags {
				if !slices.ContainsFunc(tags, func(o Entry) bool { return o.EPC == e.EPC && o.TID != e.TID }) {
					all = append(all, fmt.Sprint(e.EPC, zoneOf(e), e.FirstSeen)) // no event need have stored its TID
				} else {
					all = append(all, fmt.Sprint(e.EPC, e.TID, zoneOf(e), e.FirstSeen))
				}
				zones[e.Zone]++
			}
			if !maps.Equal(zones, tr.Zones()) {
				rt.Fatalf("the zones have %v, and the inventory %v", tr.Zones(), zones)
			}
			return all
		}
		// A correction of the zone makes no event, so the events' deltas hold the zone that was last announced.
		present := func(e Entry) string { return e.Zone }
		announced := func(e Entry) string { return cmp.Or(s.announced[e.EPC+"/"+e.TID], s.announced[e.EPC+"/"]) }
		want, wantFromDeltas, fromSnapshot := inventory(s.Tracker, present), inventory(s.Tracker, announced), New(Options{})
		s.Snapshot(func(delta []byte) { fromSnapshot.Restore(delta, s.now) })
		s.restart(time.Minute)
		if a, b := inventory(s.Tracker, present), inventory(fromSnapshot, present); !slices.Equal(a, wantFromDeltas) || !slices.Equal(b, want) {
			rt.Fatalf("present %v; announced %v; from deltas %v; from a snapshot %v", want, wantFromDeltas, a, b)
		}
	})
}

var goldenDeltas = []string{
	"\x01\x06tag\x02a\x02A\x80\xb4\xb9\x8d\x95\x67\x00\x02",
	"\x01\x06tag\x02b\x02B\x80\xb4\xb9\x8d\x95\x67\xc8\x01\x04",
	"\x02\x06tag",
}

func TestDeltaFormatIsFixed(t *testing.T) {
	s := newSite(t, Options{})
	s.hear("a", time.Millisecond)
	s.hear("b", time.Millisecond)
	s.wait(time.Minute)
	if got, want := fmt.Sprintf("%x", s.deltas), fmt.Sprintf("%x", goldenDeltas); got != want {
		t.Errorf("deltas %s, want %s", got, want)
	}
	s.Restore([]byte(goldenDeltas[1]), s.now)
	tags, _, _ := s.Page("", "", 1)
	want := Entry{"746167", "", "b", "B", start.Local(), start.Add(100 * time.Millisecond).Local(), 2}
	if !slices.Equal(tags, []Entry{want}) {
		t.Errorf("restored %v, want %v", tags, want)
	}
}

var goldenTIDDeltas = []string{
	"\x01\x06tag\x02a\x02A\x80\xb4\xb9\x8d\x95\x67\x00\x02\x021",
	"\x01\x06tag\x02a\x02A\x80\xb4\xb9\x8d\x95\x67\x00\x02\x022\x021",
	"\x02\x06tag\x021",
}

func TestDeltaFormatWithTIDsIsFixed(t *testing.T) {
	s := newSite(t, Options{})
	s.readTIDs("a", "1 2")
	s.hearTIDs("a", "2", time.Minute)
	if got, want := fmt.Sprintf("%x", s.deltas), fmt.Sprintf("%x", goldenTIDDeltas); got != want {
		t.Errorf("deltas %s, want %s", got, want)
	}
}

func FuzzRestore(f *testing.F) {
	for _, n := range slices.Concat(goldenDeltas, goldenTIDDeltas) {
		f.Add([]byte(n))
		f.Add([]byte(n[:len(n)-1]))
	}
	f.Fuzz(func(t *testing.T, delta []byte) {
		s := &site{Tracker: New(Options{LeaveAfter: time.Second}), now: start, announced: map[string]string{}}
		s.Restore([]byte(goldenDeltas[0]), s.now)
		s.Restore(delta, s.now)
		s.hear("b", time.Second)
		s.KeepReaders(nil)
		s.wait(3 * time.Second)
		if zones := s.Zones(); len(zones) != 0 {
			t.Errorf("still present: %v", zones)
		}
	})
}
