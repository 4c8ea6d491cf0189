package store

import (
	"maps"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
)

// change starts the store again with other uplinks.
func (r *rig) change(uplinks ...Uplink) *rig {
	r.stop()
	c := r.config
	c.Uplinks = uplinks
	return start(r.t, c)
}

func (r *rig) wantPositions(want map[string]uint64) {
	r.t.Helper()
	got := map[string]uint64{}
	for name, c := range r.cursors() {
		got[name] = c.Position()
	}
	if !maps.Equal(got, want) {
		r.t.Errorf("the cursors are at %v, want %v", got, want)
	}
}

func TestUplinksComeGoAndChangeTheirNames(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		first, erp := Uplink{Name: event.FirstUplink, Target: "a"}, Uplink{Name: "erp", Target: "b"}
		r := start(t, testConfig(t))
		r.add(10)
		r.Cursor(first.Name).Advance(1, 4)
		r = r.change(first, erp)
		r.add(10)
		r.Flush()
		r = r.kill()
		r.wantPositions(map[string]uint64{first.Name: 4, "erp": 10})

		r = r.change(Uplink{Name: "erp", Target: "moved"}, Uplink{Name: "local", Target: "a"})
		r.wantPositions(map[string]uint64{"local": 4, "erp": 10})
		r = r.change(first, Uplink{Name: "other", Target: "c"})
		r.wantPositions(map[string]uint64{first.Name: 4, "other": 20})
		r = r.change(erp).change(first, erp)
		r.wantPositions(map[string]uint64{first.Name: 20, "erp": 20})
	})
}

func TestARemovedUplinkLetsGoOfAFullBuffer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, testConfig(t)).change(Uplink{Name: event.FirstUplink}, Uplink{Name: "dead"})
		for r.Accepting() {
			r.add(100)
			r.deliver()
		}
		if r = r.change(Uplink{Name: event.FirstUplink}); !r.Accepting() || r.add(5000) > 0 && len(r.deliver()) < 4000 || r.Status().Error != "" {
			t.Errorf("%+v", r.Status())
		}
	})
}

func TestAnOptionalUplinkLosesTheOldestAndNoOtherDoes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, testConfig(t)).change(Uplink{Name: event.FirstUplink}, Uplink{Name: "cloud", Optional: true})
		var local []event.Event
		for range 40 { // more gaps than may wait, and a dead uplink must not hold them back
			r.Lose(event.GapWriteError, 1000, time.Now())
			r.add(400)
			local = append(local, r.deliver()...)
		}
		if missing, reported := account(local); missing > 0 || reported != 40_000 || len(r.buffer.State().Aux) > 1200 {
			t.Fatalf("the first uplink lacks %d, was told of %d, and aux is %s", missing, reported, r.buffer.State().Aux)
		}
		r = r.kill()
		cloud := r.deliverTo("cloud")
		missing, reported := account(cloud)
		if last := cloud[len(cloud)-1]; missing == 0 || reported < missing+40_000 || last.Reason != event.GapDroppedOldest || last.Uplink != "cloud" {
			t.Errorf("%d are missing, the gaps say %d, and the last is %+v", missing, reported, last)
		}
		if lost := r.Cursor("cloud").Status(event.UplinkStatus{}).Lost; lost != missing || r.Cursor(event.FirstUplink).Status(event.UplinkStatus{}).Lost > 0 {
			t.Errorf("the status says %d of %d", lost, missing)
		}
	})
}

func TestAnUplinkWhosePlaceIsDamagedStartsAtTheOldestEvent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, testConfig(t)).change(Uplink{Name: "erp"})
		r.add(500)
		r.stop()
		path := filepath.Join(r.config.Buffer.Dir, "buffer.db")
		data, err := os.ReadFile(path)
		must(t, err)
		for i := range len(data) - 5 {
			if string(data[i:i+5]) == "\xF1RFEH" { // each copy of the head
				data[i] = 0
			}
		}
		must(t, os.WriteFile(path, data, 0o600))
		start(t, r.config).wantPositions(map[string]uint64{"erp": 0})
	})
}
