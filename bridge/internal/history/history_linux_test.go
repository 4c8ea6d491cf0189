package history

import (
	"flag"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/synctest"
)

var (
	count = flag.Uint64("histories", 50, "how many random histories to play")
	first = flag.Uint64("seed", 1, "the first one's seed; each further one has the next")
)

func TestMain(m *testing.M) {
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
	{"broker down", "kill in a commit", "read", "read"},
	{"broker back", "next commit", "broker down"},
}

func randomHistory(seed uint64) history {
	r := rand.New(rand.NewPCG(seed, 0))
	h := history{DropOldest: r.IntN(2) == 0, Window: r.IntN(2) == 0, Large: r.IntN(2) == 0, Batch: []int{1, 50}[r.IntN(2)]}
	// Each history draws from only some of the runs, so that one kind of fault does not hide another.
	some := slices.DeleteFunc(slices.Clone(runs), func(run []string) bool { return run[0] != "read" && r.IntN(2) == 0 })
	for range 6 + r.IntN(14) {
		for _, do := range some[r.IntN(len(some))] {
			h.Steps = append(h.Steps, step{do, r.IntN(100)})
		}
	}
	return h
}

func TestThePromiseHoldsThroughRandomHistories(t *testing.T) {
	for seed := *first; seed < *first+*count; seed++ {
		h := randomHistory(seed)
		if faults := play(t, h); len(faults) > 0 {
			h, faults = shrink(t, h, faults)
			t.Errorf("-seed %d: %q\nafter %+v", seed, faults, h)
		}
	}
}

// shrink leaves out each step that the failure does not need.
func shrink(t *testing.T, h history, faults []string) (history, []string) {
	for i := len(h.Steps) - 1; i >= 0; i-- {
		shorter := h
		shorter.Steps = slices.Delete(slices.Clone(h.Steps), i, i+1)
		if still := play(t, shorter); len(still) > 0 {
			h, faults = shorter, still
		}
	}
	return h, faults
}

func TestThePromiseHoldsThroughKnownHistories(t *testing.T) {
	overflow := []step{{"broker down", 0}, {"flood", 99}, {"flood", 99}}
	failedCommit := []step{{"broker down", 0}, {"flood", 20}, {"kill in a commit", 99}, {"read", 90}, {"read", 90}}
	for name, h := range map[string]history{
		"a retried commit keeps the losses with the cursor": {DropOldest: true, Steps: append(overflow,
			step{"disk fails", 0}, step{"read", 0}, step{"broker back", 0}, step{"wait", 99}, step{"disk works", 0}, step{"next commit", 0}, step{"kill", 0})},
		"a gap that is dropped counts once": {DropOldest: true, Steps: append(overflow,
			step{"broker", brokerTakesOne}, step{"wait", 99}, step{"flood", 99}, step{"flood", 99})},
		"a salvage takes no failed commit for real":            {Large: true, Steps: append(failedCommit, step{"zero the header", 0})},
		"nor does a smaller buffer":                            {Large: true, Steps: slices.Concat([]step{{"flood", 99}, {"wait", 50}}, failedCommit, []step{{"resize", 0}})},
		"records are known after a full disk has trimmed them": {Steps: []step{{"read", 63}, {"disk fills", 87}, {"read", 41}, {"kill", 0}, {"resend", 81}}},
		"a removed file goes on in a new one":                  {Steps: []step{{"broker down", 0}, {"read", 50}, {"remove", 0}, {"read", 50}, {"kill", 0}}},
		"so does a removed folder":                             {Steps: []step{{"broker down", 0}, {"read", 50}, {"remove", 1}, {"wait", 99}, {"kill", 0}}},
		"a restored folder gives new ids":                      {Steps: []step{{"back up", 0}, {"read", 10}, {"wait", 50}, {"roll back", 0}, {"read", 10}}},
		"a busy command runs later":                            {Steps: []step{{"disk fails", 0}, {"command", 1}, {"disk works", 0}, {"wait", 99}, {"restart", 0}, {"command", 1}}},
	} {
		h.Batch = 50
		if faults := play(t, h); len(faults) > 0 {
			t.Errorf("%s: %q", name, faults)
		}
	}
}
