package intake

import (
	"encoding/binary"
	"maps"
	"slices"
	"time"

	"github.com/rfid-edge/rfid-edge/bridge/internal/intake/dedup"
	"github.com/rfid-edge/rfid-edge/bridge/internal/record"
)

// Snapshot gives the state as records, the small and vital parts first. It calls
// done while no event can be appended.
func (in *Intake) Snapshot(room int, keep func(data []byte), done func()) {
	in.mu.Lock()
	defer in.mu.Unlock()
	defer done()
	var data, deltas []byte
	add := func(reader string, kind deltaKind, delta []byte) {
		if deltas = appendDelta(deltas[:0], kind, delta); len(deltas) > 0 {
			data = record.AppendStart(data[:0], reader, "", deltas)
			keep(data)
		}
	}
	add("", presentDelta, binary.BigEndian.AppendUint64(nil, uint64(in.presence.Len())))
	devices := maps.Clone(in.retired)
	for name, rd := range in.readers {
		devices[name] = rd.device
	}
	for name, d := range devices {
		add(name, linkDelta, binary.BigEndian.AppendUint64(nil, d.link))
		add(name, memoDelta, d.memo)
		if rd := in.readers[name]; rd != nil && rd.joiner != nil {
			rd.joiner.Snapshot(func(delta []byte) { add(name, carriedDelta, delta) })
		}
	}
	in.people.Snapshot(func(delta []byte) { add("", countsDelta, delta) })
	// Identities get half the room at most, and then only the newest. Runs get a 16th.
	share := room / 2 / 10 / max(len(devices), 1)
	for name, d := range devices {
		for runs := range slices.Chunk(d.runs.AppendLongest(nil, max(room/16/dedup.RunSize/len(devices), 1)), 8*dedup.RunSize) {
			add(name, runsDelta, runs)
		}
		d.snapshotIdentities(share, func(ids []byte) { add(name, identityDelta, ids) })
	}
	in.presence.Snapshot(func(delta []byte) { add("", presenceDelta, delta) })
}

// Restore applies a record of the last checkpoint, or an event after it.
func (in *Intake) Restore(r record.Record) {
	for kind, delta := range eachDelta(r) {
		switch {
		case kind == presenceDelta && in.config.Mode == Presence:
			// A tag that the checkpoint has, or that has left since, is not forgotten.
			if unknownLeft := in.presence.Restore(delta, in.started); unknownLeft || len(r.Type) == 0 {
				in.forgotten--
			}
		case kind == presentDelta && in.config.Mode == Presence && len(delta) >= 8:
			in.forgotten += int(binary.BigEndian.Uint64(delta))
		case kind == countsDelta:
			in.people.Restore(string(r.Reader), delta)
		case kind == linkDelta, kind == memoDelta, kind == identityDelta, kind == runsDelta, kind == carriedDelta:
			in.restoreDevice(string(r.Reader), kind, delta)
		}
	}
}

func (in *Intake) restoreDevice(name string, kind deltaKind, delta []byte) {
	switch d, rd := in.stored(name), in.readers[name]; {
	case kind == linkDelta && len(delta) >= 8:
		d.link = binary.BigEndian.Uint64(delta)
	case kind == memoDelta:
		d.memo = slices.Clone(delta)
	case kind == identityDelta:
		for id := range eachNumber(delta) {
			d.repeats.Add(id)
		}
	case kind == runsDelta:
		d.runs.Restore(delta)
	case kind == carriedDelta && rd == nil:
		d.carried = append(d.carried, slices.Clone(delta))
	case kind == carriedDelta && rd.joiner != nil:
		rd.joiner.Restore(delta)
	}
}

// RestoreRecent takes from an event what grows stale by itself, and so is in no checkpoint.
func (in *Intake) RestoreRecent(r record.Record) {
	own := in.lastWindowOf(r)
	for kind, delta := range eachDelta(r) {
		if len(delta) < 8 || kind != windowDelta && kind != trafficDelta {
			continue
		}
		ms := int64(binary.BigEndian.Uint64(delta))
		switch {
		case kind == trafficDelta:
			in.traffic.add(time.UnixMilli(ms), string(delta[8:]))
		// An event from the future means that the clock went back, and would hide new reads.
		case in.config.Mode == Window && ms <= in.started.UnixMilli():
			for key := range eachNumber(delta[8:]) {
				if in.window.Add(key, ms); own != nil {
					own.Add(key, ms)
				}
			}
		}
	}
}
