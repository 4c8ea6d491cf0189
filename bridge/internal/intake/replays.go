package intake

import (
	"time"

	"github.com/rfid-edge/rfid-edge/bridge/internal/intake/dedup"
	"github.com/rfid-edge/rfid-edge/bridge/internal/record"
	"github.com/rfid-edge/rfid-edge/readers"
)

// A device may send again any record that it ever numbered, also one that was
// folded or filtered. Such a read only lengthens a run in memory, and the run is
// stored with the reader's next event.

func numbered(r *readers.Report) dedup.Record {
	p := r.Place
	return dedup.Record{Number: p.Number, Stamp: r.DeviceTime.UnixMicro(), Identity: r.Identity, Follows: p.Follows, Replayed: p.Replayed}
}

// recall reports whether a record has surely been taken before, or only probably.
func (rd *reader) recall(r *readers.Report) (sure, probable bool) {
	sure = r.Identity != 0 && rd.repeats.Has(r.Identity)
	p := r.Place
	if p == nil {
		return sure, false
	}
	p.Run, p.Repeat = rd.runs.Find(numbered(r), sure)
	p.Repeat = p.Repeat || sure
	return p.Repeat, p.Run != 0 && !p.Repeat && !p.Doubted
}

// note remembers a record that was taken.
func (rd *reader) note(r *readers.Report, result outcome) {
	if r.Place != nil {
		rec := numbered(r)
		rec.Stored = result == added
		rd.runs.Add(rec)
	}
}

// appendRuns appends the delta for the runs that have changed.
func (rd *reader) appendRuns(deltas []byte) []byte {
	rd.changedRuns = rd.runs.AppendChanged(rd.changedRuns[:0])
	return appendDelta(deltas, runsDelta, rd.changedRuns)
}

// lastWindowOf returns the window of a stored event's reader, or nil if that has no runs.
func (in *Intake) lastWindowOf(r record.Record) *dedup.Window {
	rd := in.readers[string(r.Reader)]
	if rd == nil {
		return nil
	}
	for kind := range eachDelta(r) {
		if kind == runsDelta && rd.lastWindow == nil {
			rd.lastWindow = dedup.NewWindow(in.config.Window)
		}
	}
	return rd.lastWindow
}

// foldedBeforeStart knows the reads that were folded after the reader's last
// event, and so are in no run after a kill. The shared window would not do, as
// other reads take its slots before a long replay comes to them.
func (rd *reader) foldedBeforeStart(r *readers.Report, at time.Time) bool {
	return rd.lastWindow != nil && r.Place != nil && r.Place.Replayed && rd.lastWindow.Covers(rd.windowKey(r.EPC, r.TID), rd.in.steady(at))
}
