package presence

import (
	"fmt"
	"testing"
	"time"

	"pgregory.net/rapid"
)

// bursts has the readers read n times for on, each time after a pause of off, and leaves them paused.
func (s *site) bursts(readers string, n int, off, on time.Duration) {
	for range n {
		s.set(readers, Paused)
		s.wait(off)
		s.set(readers, Reading)
		s.wait(on)
	}
	s.set(readers, Paused)
}

func TestAPalletThatReturnsToATriggeredDoorArrivesAgain(t *testing.T) {
	s := newSite(t, Options{LeaveAfter: 2 * time.Second})
	s.hear("a", time.Second)
	s.bursts("a", 6, time.Second, time.Second)
	s.set("a", Reading)
	s.hear("a", time.Second)
	s.expect("+A -A +A")
}

func TestTimeSpentReadingAddsUp(t *testing.T) {
	for _, c := range []struct{ off, on time.Duration }{
		{time.Second, time.Second}, {29 * time.Second, time.Second}, {25 * time.Second, 5 * time.Second},
		{10 * time.Minute, 10 * time.Second}, {100 * time.Millisecond, 100 * time.Millisecond},
	} {
		t.Run(fmt.Sprint(c.on, " in ", c.off+c.on), func(t *testing.T) {
			s := newSite(t, Options{})
			s.hear("a", time.Second)
			s.bursts("a", int(30*time.Second/c.on)-1, c.off, c.on)
			s.wait(c.off)
			s.expect("+A")
			s.bursts("a", 1, 0, c.on+500*time.Millisecond)
			s.wait(1100 * time.Millisecond) // it need not read again for the tag to leave
			s.expect("-A")
		})
	}
}

func TestATagReadInEachBurstStays(t *testing.T) {
	s := newSite(t, Options{LeaveAfter: 2 * time.Second})
	for range 100 {
		s.hear("a", 100*time.Millisecond)
		s.wait(1500 * time.Millisecond)
		s.bursts("a", 1, time.Minute, 1500*time.Millisecond)
		s.set("a", Reading)
	}
	s.expect("+A")
}

func TestEachReaderThatHeardATagMustMissIt(t *testing.T) {
	s := newSite(t, Options{})
	s.hear("a", time.Second)
	r := read("tag", "b", s.now)
	r.Zone = "A"
	s.Observe(r, s.emit)
	s.set("b", Paused)
	s.bursts("a", 4, time.Second, 10*time.Second)
	s.expect("+A")
	s.bursts("b", 4, time.Second, 10*time.Second)
	s.expect("-A")
}

func TestATriggeredDoorGivesDirection(t *testing.T) {
	s := newSite(t, Options{})
	s.hear("a", time.Second)
	s.hear("a b", 500*time.Millisecond)
	s.hear("b", time.Second)
	s.bursts("a b", 3, time.Minute, time.Second)
	s.wait(time.Second)
	s.expect("+A A>B")
}

func TestATagMovesAwayFromATriggeredReader(t *testing.T) {
	s := newSite(t, Options{})
	s.hear("a b", time.Minute)
	for range 30 {
		s.set("a", Paused)
		s.hear("b", time.Second)
		s.set("a", Reading)
		s.hear("b", time.Second)
	}
	s.expect("+A A>B")
}

// The reader's few resumes stand for all of them: a tag never leaves early, and little late.
func TestLookedFollowsTheWholeHistory(t *testing.T) {
	t.Parallel()
	const leaveAfter = 1000
	rapid.Check(t, func(rt *rapid.T) {
		tr := New(Options{LeaveAfter: leaveAfter * time.Millisecond})
		tr.SetReading("a", Paused, start)
		var now, total millis
		var all []resume
		longest := rapid.SampledFrom([]millis{3, 40, 2000}).Draw(rt, "longest")
		for range rapid.IntRange(1, 300).Draw(rt, "bursts") {
			now += rapid.Int64Range(1, 50).Draw(rt, "off")
			tr.SetReading("a", Reading, start.Add(time.Duration(now)*time.Millisecond))
			all = append(all, resume{now, total})
			on := rapid.Int64Range(0, longest).Draw(rt, "on")
			now, total = now+on, total+on
			tr.SetReading("a", Paused, start.Add(time.Duration(now)*time.Millisecond))
		}
		r := tr.readers["a"]
		if len(r.resumes) > resumesKept+2 {
			rt.Fatalf("%d resumes are kept", len(r.resumes))
		}
		for _, first := range all {
			got, want := min(r.looked(first.at-1, now), leaveAfter), min(total-first.total, leaveAfter)
			if got > want || got < want-leaveAfter/resumesKept {
				rt.Fatalf("looked for %d ms since %d, want %d", got, first.at, want)
			}
		}
	})
}
