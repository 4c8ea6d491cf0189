package intake

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers"
)

// stored is a read in a device that keeps all of them.
type stored struct {
	tag, number int
	made        time.Time
}

func (s stored) report(place readers.Place) *readers.Report {
	r := tagRead(s.tag)
	place.Number, place.Follows = uint32(s.number), true
	r.Place, r.DeviceTime, r.Retained = &place, event.At(s.made), true
	r.Identity = uint64(s.made.UnixMicro())*0x9E3779B97F4A7C15 ^ uint64(s.number)<<32 ^ uint64(s.tag)
	if r.Cached = place.Replayed; r.Cached {
		r.Time = r.DeviceTime
	}
	return r
}

// readLive has the device read so many tags, from the first.
func (p *rig) readLive(cache []stored, first, tags int) []stored {
	for tag := first; tag < first+tags; tag++ {
		s := stored{tag, len(cache) + 1, time.Now()}
		p.submit(s.report(readers.Place{}))
		cache = append(cache, s)
	}
	return cache
}

// replay returns how many reads made events, and how many were left in doubt.
func (p *rig) replay(cache []stored) (events, doubtful int) {
	before, waiting := p.fakeStore.last, map[uint64]int{}
	for _, s := range cache {
		r := s.report(readers.Place{Replayed: true})
		if _, kept := p.dock.Submit(r); !kept {
			waiting[r.Place.Run]++
		} else if r.Place.Repeat {
			delete(waiting, r.Place.Run)
		}
	}
	for _, n := range waiting {
		doubtful += n
	}
	return int(p.fakeStore.last - before), doubtful
}

var outages = map[string]func(*rig) *rig{
	"the link drops": func(p *rig) *rig { return p },
	"a kill":         (*rig).restart,
	"a stop":         func(p *rig) *rig { return p.checkpoint(1 << 16).restart() },
}

func TestFoldedReadsStayFoldedInAReplay(t *testing.T) {
	for name, outage := range outages {
		for _, laterReader := range []string{"dock", "other"} {
			synctest.Test(t, func(t *testing.T) {
				config := dockConfig(Window)
				config.Readers = append(config.Readers, ReaderConfig{Config: readers.Config{Name: "other"}})
				p := start(t, config)
				cache := p.readLive(p.readLive(nil, 0, 600), 0, 600)
				time.Sleep(12 * time.Second)
				if laterReader == "dock" {
					cache = p.readLive(cache, 1000, 4400)
				}
				for tag := range 4400 {
					p.Sink("other").Submit(tagRead(tag))
				}
				if events, doubtful := outage(p).replay(cache); events > 0 || doubtful > 0 {
					t.Errorf("%s, later reads at %s: %d second events, %d reads in doubt", name, laterReader, events, doubtful)
				}
			})
		}
	}
}

func hoursOfReads(n int) (cache []stored) {
	began := time.Now().Add(-time.Duration(n) * time.Second)
	for i := range n {
		cache = append(cache, stored{i, i + 1, began.Add(time.Duration(i) * time.Second)})
	}
	return cache
}

// crowded has so many readers that each keeps the fewest identities.
func crowded() Config {
	config := dockConfig(Window)
	for i := range sharedRepeats / fewestRepeats {
		config.Readers = append(config.Readers, ReaderConfig{Config: readers.Config{Name: fmt.Sprint(i)}})
	}
	return config
}

func TestACacheOfAnySizeIsKnownAgain(t *testing.T) {
	cache, p := hoursOfReads(2*fewestRepeats), start(t, crowded())
	if events, _ := p.replay(cache); events != len(cache) {
		t.Fatalf("%d events", events)
	}
	p.readLive(cache, 0, fewestRepeats) // which this device does not keep
	for _, name := range []string{"the link drops", "a kill", "a stop"} {
		p = outages[name](p)
		for _, top := range []int{0, 1234} { // a full cache loses its oldest
			if events, doubtful := p.replay(cache[top:]); events > 0 || doubtful > 0 {
				t.Errorf("%s, from read %d: %d second events, %d reads in doubt", name, top, events, doubtful)
			}
		}
	}
}

func TestNewReadsWithOldNumbersAndTimesAreNeverSureRepeats(t *testing.T) {
	for _, c := range []struct{ first, last, events, doubtful int }{{0, 50, 50, 0}, {20, 50, 0, 30}, {20, 100, 1, 79}, {20, 120, 21, 79}} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			p, old := start(t, dockConfig("off")), hoursOfReads(120)
			p.replay(old[:100])
			var again []stored
			for _, s := range old[c.first:c.last] {
				again = append(again, stored{s.tag + 1000, s.number, s.made})
			}
			if events, doubtful := p.replay(again); events != c.events || doubtful != c.doubtful {
				t.Errorf("%d events, %d reads in doubt", events, doubtful)
			}
			for _, s := range again {
				p.submit(s.report(readers.Place{Replayed: true, Doubted: true}))
			}
			if len(p.events) != 100+len(again) {
				t.Errorf("%d events of %d reads", len(p.events), 100+len(again))
			}
		})
	}
}

func TestFoldingANumberedReadCostsNoAllocationAndNoWrite(t *testing.T) {
	p, r := start(t, dockConfig(Window)), stored{1, 1, time.Now()}.report(readers.Place{})
	p.submit(r)
	allocs := testing.AllocsPerRun(1000, func() {
		r.Identity++
		r.Place.Number += 1 + uint32(r.Identity%2) // with holes, so that the runs overflow
		p.dock.Submit(r)
	})
	if allocs > 0 || len(p.records) != 1 {
		t.Errorf("%v allocations, %d records", allocs, len(p.records))
	}
}
