package intake

import (
	"cmp"
	"maps"
	"slices"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers"
)

// MostSightings bounds what a watch holds between two calls of [Watch.Take].
const MostSightings = 1000

// Watch sums up one reader's live reads, ahead of its filters and of deduplication.
type Watch struct {
	in     *Intake
	reader string

	// Under the intake's lock.
	seen    map[sightingKey]*event.Sighting
	omitted int
}

type sightingKey struct {
	epc, tid string
	antenna  int
}

// Watch starts on a reader by its name, so that it outlasts a change of the settings.
func (in *Intake) Watch(reader string) *Watch {
	w := &Watch{in: in, reader: reader, seen: map[sightingKey]*event.Sighting{}}
	in.mu.Lock()
	defer in.mu.Unlock()
	in.watches = append(in.watches, w)
	return w
}

// Close ends the watch.
func (w *Watch) Close() {
	w.in.mu.Lock()
	defer w.in.mu.Unlock()
	w.in.watches = slices.DeleteFunc(w.in.watches, func(other *Watch) bool { return other == w })
}

// Take returns what was read since the last call, by tag and antenna, and the number of reads that found no room.
func (w *Watch) Take() (sightings []event.Sighting, omitted int) {
	w.in.mu.Lock()
	seen, omitted := w.seen, w.omitted
	w.seen, w.omitted = map[sightingKey]*event.Sighting{}, 0
	w.in.mu.Unlock()
	sightings = make([]event.Sighting, 0, len(seen))
	for _, key := range slices.SortedFunc(maps.Keys(seen), func(a, b sightingKey) int {
		return cmp.Or(cmp.Compare(a.epc, b.epc), cmp.Compare(a.tid, b.tid), cmp.Compare(a.antenna, b.antenna))
	}) {
		sightings = append(sightings, *seen[key])
	}
	return sightings, omitted
}

// showWatches leaves out cached reads, which say nothing of where an antenna points now.
func (rd *reader) showWatches(r *readers.Report, passed bool) {
	for _, w := range rd.in.watches {
		if w.reader == rd.Name && !r.Cached {
			w.add(&r.Event, passed)
		}
	}
}

func (w *Watch) add(e *event.Event, passed bool) {
	key, reads := sightingKey{epc: string(e.EPC), antenna: e.Antenna}, max(1, e.Reads)
	if key.epc == "" {
		key.tid = string(e.TID)
	}
	s := w.seen[key]
	if s == nil && len(w.seen) >= MostSightings {
		w.omitted += reads
		return
	} else if s == nil {
		s = &event.Sighting{EPC: event.Hex(key.epc), TID: event.Hex(key.tid), Antenna: e.Antenna}
		w.seen[key] = s
	}
	if s.Reads += reads; !passed {
		s.Filtered += reads
	}
	signal, raw := e.RSSIdBm, false
	if !signal.Set && e.RSSIRaw.Set {
		signal, raw = event.Some(float64(e.RSSIRaw.Value)), true
	}
	if !signal.Set {
		return
	}
	if !s.Best.Set || s.Raw != raw || signal.Value > s.Best.Value {
		s.Best = signal
	}
	s.Last, s.Raw = signal, raw
}
