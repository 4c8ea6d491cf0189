package counts

import (
	"fmt"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"
	"time"
	_ "time/tzdata"

	"github.com/rfid-edge/rfid-edge/event"
)

// site is a counter and the deltas that it has given.
type site struct {
	*Counter
	log [][2]string
}

func newSite(t *testing.T, zone string, dayStarts time.Duration) *site {
	location, err := time.LoadLocation(zone)
	if err != nil {
		t.Fatal(err)
	}
	return &site{Counter: New(Options{Calendar{location, dayStarts}, 15 * time.Minute})}
}

func at(text string) time.Time {
	t, _ := time.Parse("2006-01-02 15:04Z07:00", text)
	return t
}

func (s *site) walk(gate, ways string, t time.Time) {
	for i, way := range strings.Fields(ways) {
		s.take(&event.Event{Reader: gate, Direction: way}, t.Add(time.Duration(i)*time.Millisecond))
	}
}

func (s *site) take(e *event.Event, t time.Time) {
	s.log = append(s.log, [2]string{e.Reader, string(s.Add("hall", e, t))})
}

func (s *site) report(now time.Time) (lines []string) {
	s.Report([]string{"hall"}, now, func(e *event.Event, delta []byte) bool {
		s.log = append(s.log, [2]string{"", string(delta)})
		lines = append(lines, fmt.Sprint(e.Since.Format("15:04"), " ", e.In.Value, e.Out.Value, e.Occupancy.Value))
		return true
	})
	return lines
}

func (s *site) restart() {
	s.Counter = New(s.Options)
	for _, delta := range s.log {
		s.Restore(delta[0], []byte(delta[1]))
	}
}

func (s *site) checkpoint() {
	s.log = nil
	s.Snapshot(func(delta []byte) { s.log = append(s.log, [2]string{"", string(delta)}) })
}

func want[T any](t *testing.T, got T, text string) {
	t.Helper()
	if fmt.Sprint(got) != text {
		t.Errorf("got %v, want %s", got, text)
	}
}

func TestOccupancyFollowsTheTimesOfPassagesAndNotTheirArrival(t *testing.T) {
	s, nine := newSite(t, "UTC", 4*time.Hour), at("2026-12-21 09:00Z")
	s.walk("front", "out out in", nine) // the first two were never counted in
	want(t, s.Today("hall", nine), "{hall 1 2 1}")
	s.walk("front", "out out out", nine.Add(time.Hour))
	s.walk("back", "in in in", nine.Add(time.Minute)) // from its backlog
	want(t, s.Today("hall", nine.Add(time.Hour)), "{hall 4 5 1}")

	s.SetOccupancy("hall", 10, nine.Add(2*time.Hour))
	s.walk("back", "in", nine.Add(time.Hour)) // who was among the ten
	s.walk("back", "out", nine.Add(3*time.Hour))
	want(t, s.Today("hall", at("2026-12-22 03:59Z")), "{hall 5 6 9}")
	want(t, s.Today("hall", time.Unix(60, 0)), "{hall 5 6 9}")
	want(t, s.Today("hall", at("2026-12-22 04:00Z")), "{hall 0 0 0}")
}

func TestMissedPassagesCountTheWayTheTotalsSay(t *testing.T) {
	s, now := newSite(t, "UTC", 0), at("2026-12-21 09:00Z")
	for _, p := range []struct {
		in, out, missed int
		want            string
	}{{500, 400, 0, "1 0"}, {503, 401, 3, "4 1"}, {2, 1, 2, "6 2"}, {65535, 7, 0, "7 2"}, {1, 9, 3, "9 4"}} { // a reset, and a wrap
		s.take(&event.Event{Reader: "front", Direction: event.In, TotalIn: event.Some(p.in), TotalOut: event.Some(p.out), Missed: p.missed}, now)
		s.restart()
		want(t, fmt.Sprint(s.Today("hall", now).In, s.Today("hall", now).Out), p.want)
	}
}

func TestHoursAndDaysFollowTheWallClock(t *testing.T) {
	visits := func(s *site, step Step) (lines []string) {
		for _, v := range s.Visitors(time.Time{}, time.Time{}, step) {
			lines = append(lines, fmt.Sprint(v.Start.Format("Mon 15:04Z07:00"), "=", v.In))
		}
		return lines
	}
	berlin := newSite(t, "Europe/Berlin", 4*time.Hour) // whose clocks go back at 03:00 on that Sunday
	for _, moment := range []string{"25 02:30+02:00", "25 02:30+01:00", "25 03:59+01:00", "25 04:00+01:00", "26 04:00+01:00"} {
		berlin.walk("front", "in", at("2026-10-"+moment))
	}
	want(t, visits(berlin, Hour), "[Sun 02:00+02:00=1 Sun 02:00+01:00=1 Sun 03:00+01:00=1 Sun 04:00+01:00=1 Mon 04:00+01:00=1]")
	want(t, visits(berlin, Day), "[Sat 04:00+02:00=3 Sun 04:00+01:00=1 Mon 04:00+01:00=1]")
	want(t, visits(berlin, Week), "[Mon 04:00+02:00=4 Mon 04:00+01:00=1]")
	want(t, berlin.Today("hall", at("2026-10-25 03:59+01:00")).In, "3")

	delhi := newSite(t, "Asia/Kolkata", 270*time.Minute)
	delhi.walk("front", "in", at("2026-12-21 04:29+05:30"))
	delhi.walk("front", "in in", at("2026-12-21 04:30+05:30"))
	want(t, visits(delhi, Hour), "[Mon 04:00+05:30=3]")
	want(t, visits(delhi, Day), "[Sun 04:30+05:30=1 Mon 04:30+05:30=2]")
	want(t, delhi.Today("hall", at("2026-12-21 12:00+05:30")), "{hall 2 0 2}")
}

func TestEachPassageIsReportedOnceAndInItsOwnInterval(t *testing.T) {
	s, nine := newSite(t, "UTC", 0), at("2026-12-21 09:00Z")
	minute := func(n int) time.Time { return nine.Add(time.Duration(n) * time.Minute) }
	want(t, s.report(minute(1)), "[]")
	s.walk("front", "in in out", minute(2))
	s.walk("front", "in", minute(15))
	want(t, s.report(minute(15)), "[09:00 2 1 1]")
	s.restart()
	want(t, s.report(minute(31)), "[09:15 1 0 2]")
	s.walk("back", "in", minute(3))
	want(t, s.report(minute(40)), "[]")
	want(t, s.report(minute(45)), "[09:00 1 0 2 09:30 0 0 3]")
}

func TestRestartsAndCheckpointsChangeNothingInFourHundredDays(t *testing.T) {
	random, steady, restarted := rand.New(rand.NewPCG(1, 0)), newSite(t, "Europe/Berlin", 4*time.Hour), newSite(t, "Europe/Berlin", 4*time.Hour)
	first := at("2026-01-01 12:00Z")
	now, walked := first, 0
	for ; now.Sub(first) < 400*24*time.Hour; walked++ {
		now = now.Add(time.Duration(random.IntN(100)) * time.Minute)
		late, way := now.Add(-time.Duration(random.IntN(300))*time.Minute), []string{"in", "in", "out"}[random.IntN(3)]
		steady.walk("front", way, late)
		restarted.walk("front", way, late)
		if got, other := restarted.report(now), steady.report(now); walked < 100 && !reflect.DeepEqual(got, other) {
			t.Fatalf("got %v and %v", got, other)
		}
		switch walked % 2500 {
		case 1000:
			restarted.checkpoint()
		case 2000:
			restarted.restart()
		}
	}
	counted, all := 0, restarted.Visitors(time.Time{}, time.Time{}, Hour)
	for _, v := range all {
		counted += v.In + v.Out
	}
	want(t, restarted.Today("hall", now), fmt.Sprint(steady.Today("hall", now)))
	if counted != walked || fmt.Sprint(all) != fmt.Sprint(steady.Visitors(time.Time{}, time.Time{}, Hour)) {
		t.Errorf("%d of %d are counted", counted, walked)
	}
}
