package selftest

import (
	"maps"
	"slices"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/inspect"
	"github.com/rfid-edge/rfid-edge/readers"
)

// maxTags bounds what is remembered of a field full of tags.
const maxTags = 10_000

// reads is a [readers.Sink] that looks at each read and keeps none, so that no
// driver may acknowledge it.
type reads struct {
	report *report
	known  map[inspect.Tag]bool
	tids   map[string]string // by EPC
	twins  map[string]bool   // the EPCs that were seen with two TIDs
	window
}

// window is the reads since a check began to look.
type window struct {
	count, withTID int
	tags           map[inspect.Tag]int
}

func newReads(r *report) *reads {
	s := &reads{report: r, known: map[inspect.Tag]bool{}, tids: map[string]string{}, twins: map[string]bool{}}
	s.reset()
	return s
}

func (s *reads) reset() { s.window = window{tags: map[inspect.Tag]int{}} }

func (s *reads) Submit(r *readers.Report) (uint64, bool) {
	if r.Type != event.Tag {
		return 0, false
	}
	s.count++
	tag := inspect.Tag{Antenna: r.Antenna, EPC: r.EPC.String()}
	if !s.known[tag] && len(s.known) < maxTags {
		s.known[tag] = true
		s.report.line(tag.Line())
	}
	if !s.known[tag] {
		return 0, false
	}
	s.tags[tag]++
	if tid := r.TID.String(); tid != "" {
		s.withTID++
		old := s.tids[tag.EPC]
		shorter := min(len(old), len(tid))
		s.twins[tag.EPC] = s.twins[tag.EPC] || old[:shorter] != tid[:shorter]
		s.tids[tag.EPC] = max(old, tid)
	}
	return 0, false
}

func (*reads) Stored() (uint64, <-chan struct{}) { return 0, nil }
func (*reads) Hurry()                            {}
func (*reads) Accepting() bool                   { return false }
func (*reads) Memo() []byte                      { return nil }
func (*reads) Reading(bool)                      {}
func (*reads) Drained(time.Time)                 {}

// antennas returns those that the reads name, in order.
func (w window) antennas() []int {
	antennas := map[int]bool{}
	for tag := range w.tags {
		antennas[tag.Antenna] = true
	}
	return slices.Sorted(maps.Keys(antennas))
}

// steadiest returns the EPC that was read most often.
func (w window) steadiest() (epc string) {
	most := 0
	for tag, n := range w.tags {
		if n > most || n == most && tag.EPC < epc {
			epc, most = tag.EPC, n
		}
	}
	return epc
}
