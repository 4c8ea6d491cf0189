package history

import (
	"flag"
	"fmt"
	"testing"
	"testing/synctest"

	"pgregory.net/rapid"
)

func TestMain(m *testing.M) {
	_ = flag.Set("rapid.seed", "1") // the command line overrides these
	_ = flag.Set("rapid.checks", "60")
	_ = flag.Set("rapid.nofailfile", "true")
	flag.Parse()
	_ = flag.Set("test.testlogfile", "") // the file size limit would fail its writes too
	m.Run()
}

// history is a gateway's settings, and what happens to it.
type history struct {
	DropOldest, Window, Large bool
	Batch                     int
	Steps                     []step
}

// step is one of actions. N is from 0 to 99, and says how much, which or where.
type step struct {
	Do string
	N  int
}

// play returns what the oracle finds wrong with a history.
func play(t *testing.T, h history) (faults []string) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, h)
		defer w.end()
		w.start()
		for _, s := range h.Steps {
			actions[s.Do](w, s.N)
			w.settle()
		}
		w.recover()
		faults = w.verdict()
	})
	return faults
}

// A fault is rarely alone, so histories are also drawn in runs of steps that belong together.
var runs = [][]string{
	{"read"}, {"read"}, {"flood"}, {"stream"}, {"resend"}, {"wait"}, {"wait"}, {"command"}, {"command"}, {"queries"}, {"replay"},
	{"broker"}, {"broker back"}, {"broker down"}, {"disk fails"}, {"disk fills"}, {"disk works"},
	{"kill"}, {"restart"}, {"resize"}, {"back up"}, {"roll back"}, {"remove"}, {"remove when stopped"},
	{"zero a page"}, {"zero the header"}, {"cut short"},
	{"broker down", "flood", "flood"},
	{"disk fails", "read", "broker back", "wait"},
	{"disk fails", "command", "disk works"},
	{"disk works", "next commit", "kill"},
	{"disk fills", "read", "kill", "disk works", "read"},
	{"broker back", "next commit", "broker down"},
}

var histories = rapid.Custom(func(t *rapid.T) history {
	h := history{
		DropOldest: rapid.Bool().Draw(t, "drop-oldest"), Window: rapid.Bool().Draw(t, "window"), Large: rapid.Bool().Draw(t, "large"),
		Batch: rapid.SampledFrom([]int{1, 50}).Draw(t, "batch"),
	}
	// rapid favours small numbers, so they are scrambled.
	for _, n := range rapid.SliceOfN(rapid.Uint32(), 8, 24).Draw(t, "runs") {
		for _, do := range runs[int(n*2654435761>>8)%len(runs)] {
			n = n*1664525 + 1013904223
			h.Steps = append(h.Steps, step{do, int(n>>8) % 100})
		}
	}
	return h
})

func TestThePromiseHoldsThroughRandomHistories(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		h := histories.Draw(rt, "history")
		if faults := play(t, h); len(faults) > 0 {
			rt.Fatalf("%q\nafter %s", faults, shrink(t, h))
		}
	})
}

var shrunk = map[string]string{}

// shrink leaves out each step that the failure does not need. That is done once
// for each kind of gateway, as rapid then tries many more histories of its own.
func shrink(t *testing.T, h history) string {
	kind := fmt.Sprint(h.DropOldest, h.Window, h.Large, h.Batch)
	for i := len(h.Steps) - 1; i >= 0 && shrunk[kind] == ""; i-- {
		shorter := h
		if shorter.Steps = append(h.Steps[:i:i], h.Steps[i+1:]...); len(play(t, shorter)) > 0 {
			h = shorter
		}
	}
	if shrunk[kind] == "" {
		shrunk[kind] = fmt.Sprintf("%+v", h)
	}
	return shrunk[kind]
}

func TestThePromiseHoldsThroughKnownHistories(t *testing.T) {
	overflow := []step{{"broker down", 0}, {"flood", 99}, {"flood", 99}}
	failedCommit := []step{{"broker down", 0}, {"flood", 20}, {"disk fills", 40}, {"flood", 20}, {"kill", 0}, {"disk works", 0}, {"stream", 9}, {"read", 70}}
	for name, h := range map[string]history{
		"a retried commit keeps the losses with the cursor": {DropOldest: true, Steps: append(overflow,
			step{"disk fails", 0}, step{"read", 0}, step{"broker back", 0}, step{"wait", 99}, step{"disk works", 0}, step{"next commit", 0}, step{"kill", 0})},
		"a gap that is dropped counts once": {DropOldest: true, Steps: append(overflow,
			step{"broker", brokerTakesOne}, step{"wait", 99}, step{"flood", 99}, step{"flood", 99})},
		"a salvage takes no failed commit for real": {Large: true, Steps: append(failedCommit, step{"zero the header", 0})},
		"nor does a smaller buffer":                 {Large: true, Steps: append(failedCommit, step{"flood", 30}, step{"broker back", 0}, step{"resize", 0})},
		"a removed file goes on in a new one":       {Steps: []step{{"broker down", 0}, {"read", 50}, {"remove", 0}, {"read", 50}, {"kill", 0}}},
		"so does a removed folder":                  {Steps: []step{{"broker down", 0}, {"read", 50}, {"remove", 1}, {"wait", 99}, {"kill", 0}}},
		"a restored folder gives new ids":           {Steps: []step{{"back up", 0}, {"read", 10}, {"wait", 50}, {"roll back", 0}, {"read", 10}}},
		"a busy command runs later":                 {Steps: []step{{"disk fails", 0}, {"command", 1}, {"disk works", 0}, {"wait", 99}, {"restart", 0}, {"command", 1}}},
	} {
		h.Batch = 50
		if faults := play(t, h); len(faults) > 0 {
			t.Errorf("%s: %q", name, faults)
		}
	}
}
