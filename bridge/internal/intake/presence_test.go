package intake

import (
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rfid-edge/rfid-edge/readers"
)

func blankRead(tid ...byte) *readers.Report {
	r := tagRead(0)
	r.EPC, r.TID = make([]byte, 12), tid
	return r
}

func TestPresenceFollowsEachTID(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := start(t, dockConfig(Presence))
		p.expect([]bool{true, true, true, false}, blankRead(1), blankRead(2), blankRead(3), blankRead())
		p = p.checkpoint(1 << 20).restart()
		p.dock.Reading(true)
		p.expect([]bool{false, false}, blankRead(2), blankRead())
		time.Sleep(time.Minute)
		p.tick()
		var got []string
		for _, e := range p.events {
			got = append(got, fmt.Sprint(e.Type, " ", e.TID))
		}
		slices.Sort(got)
		if want := []string{"tag 01", "tag 02", "tag 03", "tag_left 01", "tag_left 02", "tag_left 03"}; !slices.Equal(got, want) {
			t.Errorf("got %q", got)
		}
	})
}

func TestRefusedTagsThatShareAnEPCAreEachLostOnce(t *testing.T) {
	p := start(t, dockConfig(Presence))
	p.refusal = "buffer_full"
	for _, r := range []*readers.Report{blankRead(1), blankRead(2), blankRead(), blankRead(1)} {
		p.dock.Submit(r)
	}
	if p.lost != 2 {
		t.Errorf("%d are counted as lost", p.lost)
	}
}
