package carried

import (
	"bytes"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"
)

var start = time.Date(2026, 3, 1, 10, 0, 0, 0, time.UTC)

func at(seconds float64) time.Time {
	return start.Add(time.Duration(math.Round(seconds*1000)) * time.Millisecond)
}

// gate drives a Joiner as the bridge does.
type gate struct {
	*Joiner
	full   bool
	groups []string
	deltas [][]byte
}

func newGate() *gate { return &gate{Joiner: New(2 * time.Second)} }

func (g *gate) store(delta []byte) { g.deltas = append(g.deltas, bytes.Clone(delta)) }

func (g *gate) emit(group Group) bool {
	if !g.full {
		g.groups = append(g.groups, group.Passage+":"+string(bytes.Join(group.EPCs, nil)))
		g.store(group.Delta)
	}
	return !g.full
}

// play runs a script. "P@3" is passage P at second 3, "x@3.2" a frame with tag x, and "@9" an empty poll.
func (g *gate) play(script string) string {
	for step := range strings.FieldsSeq(script) {
		name, when, _ := strings.Cut(step, "@")
		seconds, _ := strconv.ParseFloat(when, 64)
		switch {
		case step == "flush":
			g.Flush(g.emit)
		case step == "full", step == "room":
			g.full = step == "full"
		case step == "checkpoint":
			g.deltas = nil
			g.Snapshot(g.store)
		case step == "restart":
			g.Joiner = New(2 * time.Second)
			for _, n := range g.deltas {
				g.Restore(n)
			}
		case name == "":
			g.Advance(at(seconds), g.emit)
		case name[0] <= 'Z':
			g.store(g.Passage(name, "in", at(seconds), at(seconds+0.25)))
		default:
			g.store(g.Tag([]byte(name), at(seconds)))
			g.Advance(at(seconds), g.emit)
		}
	}
	return strings.Join(g.groups, " ")
}

func TestJoin(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ name, script, want string }{
		{"before and after", "y@9 P@10 x@11 x@11.5 @20", "P:xy"},
		{"edges of the window", "w@7.999 x@8 P@10 y@12.999 z@13 @20", "P:xy"},
		{"nothing carried", "x@1 P@10 @20 flush", ""},
		{"not before the window closes", "P@10 x@10.4 @12.9", ""},
		{"as soon as it closes", "P@10 x@10.4 @13", "P:x"},
		{"nearest passage", "P@10 x@11.4 y@11.6 Q@12 @20", "P:x Q:y"},
		{"read around two passages", "P@10 x@9 x@10.1 x@11 Q@12 x@12.4 x@13.6 @20", "Q:x"},
		{"read on after its passage", "P@10 x@10.5 x@11.8 @13 Q@13 x@14.5 @20", "P:x"},
		{"waits for a nearer passage", "P@10 x@12.8 @13 Q@13 @20", "Q:x"},
		{"waits for a nearer read", "P@10 x@12.1 Q@14 @14 x@14.5 @20", "Q:x"},
		{"same second", "P@10 Q@10 x@10.2 @20", "P:x"},
		{"in and out again", "P@10 x@10.5 Q@20 x@20.5 @30", "P:x Q:x"},
		{"backlog", "P@10 Q@500 R@900 x@10 y@901 @2000", "P:x R:y"},
		{"flush", "P@10 x@10 flush flush @20", "P:x"},
		{"refused", "P@10 x@10 full @20 Q@30 y@30 @40 flush room @41", "P:x Q:y"},
		{"clock forward", "P@10 x@10 Q@9000 y@9000 @9010", "P:x Q:y"},
		{"clock back", "P@100 x@100 @10 Q@11 y@11 @20", "P:x Q:y"},
		{"clock back, passage first", "@100 P@10 x@10 @20", "P:x"},
		{"clock back, old reads unused", "x@100 @90 P@100 @110", ""},
		{"clock back in a backlog", "P@100 Q@200 R@100 S@150 x@100 y@200 z@100 w@150 @160", "P:x Q:y R:z S:w"},
		{"clock back unseen by tags", "@5 P@100 Q@50 x@50 y@70 @71 z@100 @110", "Q:x"},
		{"restart in the window", "x@9 P@10 restart y@11 @20", "P:xy"},
		{"restart after the group", "P@10 x@10 @20 restart x@10 @21", "P:x"},
		{"restart between rivals", "P@10 Q@12 x@10.5 x@11 y@12.5 @14 restart @20", "P:x Q:y"},
		{"checkpoint between rivals", "P@10 Q@12 x@10.5 x@11 y@12.5 @14 checkpoint restart @20", "P:x Q:y"},
		{"checkpoint across a jump", "P@100 x@100 full Q@10 y@10 checkpoint restart room @20 restart @21", "P:x Q:y"},
	} {
		if got := newGate().play(c.script); got != c.want {
			t.Errorf("%s: got %q, want %q", c.name, got, c.want)
		}
	}
}

// Live or as a backlog, with or without restarts and refusals, the groups are the same,
// and a tag that was read once is with the nearest passage.
func TestGroupsDoNotDependOnDelivery(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		var live, passages, tags, troubled []string
		var stamps []int
		once := map[string]int{}
		ms := 0
		for i := range rapid.IntRange(1, 26).Draw(t, "steps") {
			ms += rapid.IntRange(1, 2500).Draw(t, "pause")
			name := rapid.SampledFrom([]string{"P", "x", "y", fmt.Sprintf("t%d.", i)}).Draw(t, "name")
			step := fmt.Sprint(name, "@", float64(ms)/1000)
			if name == "P" {
				step = fmt.Sprint("P", len(stamps), "@", ms/1000)
				passages, stamps = append(passages, step), append(stamps, ms/1000*1000)
			} else if tags = append(tags, step); name[0] == 't' {
				once[name] = ms
			}
			poll := fmt.Sprint("@", float64(ms)/1000)
			live = append(live, step, poll)
			troubled = append(troubled, step, rapid.SampledFrom([]string{poll, "restart", "checkpoint", "full", "room"}).Draw(t, "trouble"))
		}
		g := newGate()
		want := g.play(strings.Join(live, " ") + " @999")
		for _, script := range [][]string{slices.Concat(passages, tags), troubled} {
			if got := newGate().play(strings.Join(script, " ") + " room @999 restart @999"); got != want {
				t.Fatalf("%v gave %q, but live %q", script, got, want)
			}
		}
		for name, ms := range once {
			var want, got []string
			nearest := math.MaxInt
			for i, s := range stamps {
				if d := max(ms-s-500, s+500-ms); ms >= s-2000 && ms < s+3000 && d < nearest {
					nearest, want = d, []string{fmt.Sprint("P", i)}
				}
			}
			for _, group := range g.groups {
				if id, epcs, _ := strings.Cut(group, ":"); strings.Contains(epcs, name) {
					got = append(got, id)
				}
			}
			if !slices.Equal(got, want) {
				t.Fatalf("%v: %s went to %v, want %v", live, name, got, want)
			}
		}
	})
}

func TestLongBacklogIsJoinedWithFewReadsKept(t *testing.T) {
	t.Parallel()
	g := newGate()
	const n = 20_000
	for i := range n {
		g.play(fmt.Sprintf("P%d@%d", i, i*7))
	}
	for i := range n {
		g.Tag([]byte("x"), at(float64(i*7)))
		g.Advance(at(float64(i*7)), g.emit)
	}
	if kept := len(g.current.reads); len(g.groups) != n-1 || kept > 2 || g.Dropped() != 0 {
		t.Errorf("%d groups, %d reads kept, %d dropped", len(g.groups), kept, g.Dropped())
	}
}

func TestBoundsAreKeptAndCounted(t *testing.T) {
	t.Parallel()
	j := New(2 * time.Second)
	for i := range maxPassages + 3 {
		j.Passage(strconv.Itoa(i), "out", at(0), at(7))
	}
	for i := range maxReads + 4 {
		j.Tag(fmt.Appendf(nil, "%012d", i), at(0.5))
	}
	if j.Dropped() != 7 {
		t.Errorf("dropped %d, want 7", j.Dropped())
	}
	var got []Group
	j.Flush(func(g Group) bool { got = append(got, g); return true })
	if len(got) != 1 {
		t.Fatalf("%d groups", len(got))
	}
	if g := got[0]; len(g.EPCs) != 2074 || g.Omitted != maxReads-2074 || g.Passage != "3" || g.Direction != "out" || !g.At.Equal(at(7)) {
		t.Errorf("passage %s, %s at %v: %d EPCs, %d omitted", g.Passage, g.Direction, g.At, len(g.EPCs), g.Omitted)
	}
}

var goldenDeltas = []string{
	"\x12\x02P\x04in\x80\xb4\xb9\x8d\x95\x67\xf4\x03\x00",
	"\x11\x02x\x80\xb4\xb9\x8d\x95\x67",
	"\x12\x02Q\x04in\xd0\xc3\xb9\x8d\x95\x67\xf4\x03\x00",
	"\x13\x02P\x02\x02x\x80\xb4\xb9\x8d\x95\x67",
}

func TestDeltaFormatIsFixed(t *testing.T) {
	t.Parallel()
	for script, want := range map[string][]string{
		"P@0 x@0 Q@1 @9":                {goldenDeltas[0], goldenDeltas[1], goldenDeltas[2], goldenDeltas[3]},
		"P@0 x@0 full flush checkpoint": {goldenDeltas[1], goldenDeltas[0], "\x14"},
	} {
		g := newGate()
		g.play(script)
		if fmt.Sprintf("%x", g.deltas) != fmt.Sprintf("%x", want) {
			t.Errorf("%s: deltas %x, want %x", script, g.deltas, want)
		}
	}
}

func FuzzRestore(f *testing.F) {
	for _, n := range goldenDeltas {
		f.Add([]byte(n), []byte(n[:len(n)-1]))
	}
	f.Fuzz(func(t *testing.T, a, b []byte) {
		g := newGate()
		g.deltas = [][]byte{[]byte(goldenDeltas[0]), a, b}
		if got := g.play("restart checkpoint restart @5 flush Z@100 z@100 @200"); !strings.HasSuffix(got, "Z:z") {
			t.Errorf("got %q", got)
		}
	})
}
