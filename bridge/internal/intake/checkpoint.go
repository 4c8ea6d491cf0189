package intake

import (
	"encoding/binary"
	"slices"
	"time"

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
	for name, rd := range in.readers {
		add(name, memoDelta, rd.memo)
		if rd.joiner != nil {
			rd.joiner.Snapshot(func(delta []byte) { add(name, carriedDelta, delta) })
		}
	}
	// Identities get half the room at most, and then only the newest.
	const perDelta = 50
	share := room / 2 / 10 / max(len(in.readers), 1)
	for name, rd := range in.readers {
		var ids []byte
		for id := range rd.repeats.Latest(share) {
			if ids = binary.BigEndian.AppendUint64(ids, id); len(ids) == 8*perDelta {
				add(name, identityDelta, ids)
				ids = ids[:0]
			}
		}
		add(name, identityDelta, ids)
	}
	in.presence.Snapshot(func(delta []byte) { add("", presenceDelta, delta) })
}

// Restore applies a record of the last checkpoint, or an event after it.
func (in *Intake) Restore(r record.Record) {
	rd := in.readers[string(r.Reader)]
	for kind, delta := range eachDelta(r) {
		switch {
		case kind == presenceDelta && in.config.Mode == Presence:
			in.presence.Restore(delta, in.started)
		case rd == nil:
		case kind == memoDelta:
			rd.memo = slices.Clone(delta)
		case kind == carriedDelta && rd.joiner != nil:
			rd.joiner.Restore(delta)
		case kind == identityDelta:
			for id := range eachNumber(delta) {
				rd.repeats.Add(id)
			}
		}
	}
}

// RestoreRecent takes from an event what grows stale by itself, and so is in no checkpoint.
func (in *Intake) RestoreRecent(r record.Record) {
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
				in.window.Add(key, ms)
			}
		}
	}
}
