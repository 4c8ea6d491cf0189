package presence

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"
)

// readTIDs has a reader read one EPC with each of the TIDs; "?" is one that failed.
func (s *site) readTIDs(reader, tids string) {
	for tid := range strings.FieldsSeq(tids) {
		r := read("tag", reader, s.now)
		r.TID = []byte(strings.Trim(tid, "?"))
		s.Observe(r, s.emit)
	}
}

func (s *site) hearTIDs(reader, tids string, d time.Duration) {
	for end := s.now.Add(d); s.now.Before(end); s.wait(100 * time.Millisecond) {
		s.readTIDs(reader, tids)
	}
}

func TestTagsThatShareAnEPCHaveAVisitEach(t *testing.T) {
	s := newSite(t, Options{})
	s.hearTIDs("a", "1 2 ? 3 ?", time.Minute)
	s.expect("+A1 +A2 +A3")
	if zones := s.Zones(); zones["A"] != 3 || s.Len() != 3 {
		t.Errorf("%d tags, in zones %v", s.Len(), zones)
	}
	for range 60 {
		s.hearTIDs("a", "1 ?", 500*time.Millisecond)
		s.hearTIDs("b", "2 ?", 500*time.Millisecond)
	}
	s.expect("A>B2 -A3")
	s.hearTIDs("a", "1", time.Minute)
	s.wait(time.Minute)
	s.expect("-B2 -A1")
}

func TestAReadWithNoTIDMovesOnlyALoneTag(t *testing.T) {
	for tids, want := range map[string]string{"1": "+A1 A>B1", "1 2": "+A1 +A2"} {
		t.Run(tids, func(t *testing.T) {
			s := newSite(t, Options{})
			s.hearTIDs("a", tids, time.Minute)
			s.hearTIDs("b", "?", 20*time.Second)
			s.expect(want)
		})
	}
}

func TestTheFirstTIDAdoptsAVisit(t *testing.T) {
	for _, c := range []struct{ before, after, want, present string }{
		{"?", "1", "+A", "31"},
		{"? 1", "1 2", "+A +A2", "31 32"},
		{"? 1 2", "3 2 1", "+A +A2 +A3", "31 32 33"},
		{"12", "1 123 ?", "+A12", "313233"},
		{"1 12 2", "2 12", "+A1 +A2", "3132 32"},
	} {
		for _, restart := range []bool{false, true} {
			t.Run(fmt.Sprint(c.before, " then ", c.after, ", restart ", restart), func(t *testing.T) {
				s := newSite(t, Options{})
				s.readTIDs("a", c.before)
				if restart {
					s.restart(time.Minute)
					s.set("a", Reading)
				}
				s.hearTIDs("a", c.after, time.Minute)
				s.expect(c.want)
				var present []string
				tags, _, _ := s.Page("", "", 10)
				for _, e := range tags {
					present = append(present, e.TID)
				}
				if got := strings.Join(present, " "); got != c.present {
					t.Errorf("present: %s", got)
				}
				s.wait(time.Minute)
				if s.restart(0); s.Len() != 0 {
					t.Errorf("%d tags that had left were restored", s.Len())
				}
			})
		}
	}
}

func TestOverflowTellsTIDsApart(t *testing.T) {
	s := newSite(t, Options{MaxTags: 1})
	s.Observe(read("other", "b", s.now), s.emit)
	s.hearTIDs("a", "1 2 ?", time.Second)
	s.expect("+B +A1 +A2")
}

func TestRestoreReportsTheDepartureOfAnUnknownTag(t *testing.T) {
	s := newSite(t, Options{})
	s.hearTIDs("a", "1 2", time.Second)
	s.hearTIDs("a", "2", time.Minute)
	s.wait(time.Minute)
	s.expect("+A1 +A2 -A1 -A2")
	tr := New(Options{})
	var got []bool
	for _, delta := range append(s.deltas[1:], nil, []byte{deltaLeft}) {
		got = append(got, tr.Restore(delta, s.now))
	}
	if want := []bool{false, true, false, false, false}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestPagesPassThroughTagsThatShareAnEPC(t *testing.T) {
	s := newSite(t, Options{})
	var want []string
	for _, epc := range []string{"", "\x00", "\x00\x00", "\x00\x01", "tag", cursorMark + "\x00", "\xff\xff"} {
		for _, tid := range []string{"\x00\x00", "\x01\x00", "\xff\xff"}[:3-len(epc)%3] {
			r := read(epc, "a", s.now)
			r.TID = []byte(tid)
			s.Observe(r, s.emit)
			want = append(want, fmt.Sprintf("%X/%X", epc, tid))
		}
	}
	for limit := 1; limit <= len(want); limit++ {
		var got []string
		for after := ""; len(got) <= len(want); {
			tags, next, _ := s.Page("", after, limit)
			for _, e := range tags {
				got = append(got, e.EPC+"/"+e.TID)
			}
			if after = next; next == "" {
				break
			}
		}
		if !slices.Equal(got, want) {
			t.Errorf("limit %d: got %v, want %v", limit, got, want)
		}
	}
	if tags, _, _ := s.Page("", "00", 1); tags[0].EPC != "0000" {
		t.Errorf("after a whole EPC comes %v", tags)
	}
}
