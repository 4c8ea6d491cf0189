package intake

import (
	"encoding/json"
	"testing"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers"
)

func (p *rig) show(e event.Event) {
	e.Type = event.Tag
	p.dock.Submit(&readers.Report{Event: e})
}

func TestAWatchSeesWhatFiltersAndDeduplicationDrop(t *testing.T) {
	c := dockConfig(Window)
	c.Readers[0].MinRSSI, c.Readers[0].MinRSSIRaw = event.Some(-60.0), event.Some(50)
	p := start(t, c)
	p.show(event.Event{EPC: event.Hex{9}}) // before anyone looks
	watch, other := p.Watch("dock"), p.Watch("lobby")
	for _, dBm := range []float64{-50, -45, -70} {
		p.show(event.Event{EPC: event.Hex{1}, Antenna: 2, RSSIdBm: event.Some(dBm)})
	}
	p.show(event.Event{EPC: event.Hex{1}, Antenna: 1, Reads: 5})
	p.show(event.Event{EPC: event.Hex{2}, RSSIRaw: event.Some[int64](49)})
	p.show(event.Event{EPC: event.Hex{3}, Cached: true})
	p.show(event.Event{TID: event.Hex{0xE2}})

	seen, _ := watch.Take()
	got, _ := json.Marshal(seen)
	const want = `[{"tid":"E2","reads":1},{"epc":"01","antenna":1,"reads":5},{"epc":"01","antenna":2,"reads":3,"filtered":1,"last":-70,"best":-45},` +
		`{"epc":"02","reads":1,"filtered":1,"last":49,"best":49,"raw":true}]`
	if string(got) != want || len(p.events) != 4 {
		t.Errorf("%d events, and the watch has\n%s, want\n%s", len(p.events), got, want)
	}
	watch.Close()
	p.show(event.Event{EPC: event.Hex{1}})
	for _, w := range []*Watch{watch, other} {
		if seen, _ := w.Take(); len(seen) > 0 {
			t.Errorf("the watch of %s has %v", w.reader, seen)
		}
	}
}

func TestAWatchIsBounded(t *testing.T) {
	p := start(t, dockConfig(Window))
	watch := p.Watch("dock")
	for n := range MostSightings + 7 {
		p.show(event.Event{EPC: event.Hex{byte(n >> 8), byte(n)}})
	}
	if seen, omitted := watch.Take(); len(seen) != MostSightings || omitted != 7 {
		t.Errorf("%d tags, and %d reads left out", len(seen), omitted)
	}
}
