package bridge

import (
	"cmp"
	"encoding/binary"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/rfid-edge/rfid-edge/bridge/internal/intake/carried"
	"github.com/rfid-edge/rfid-edge/bridge/internal/intake/dedup"
	"github.com/rfid-edge/rfid-edge/bridge/internal/intake/presence"
	"github.com/rfid-edge/rfid-edge/buffer"
	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/logs"
)

const (
	// The readers share sharedRepeats identities, but each keeps at least fewestRepeats.
	sharedRepeats = 1 << 17
	fewestRepeats = 1 << 13
	// recentEvents is how far back a start looks for windows and traffic, which
	// grow stale by themselves and so are not worth a place in checkpoints.
	recentEvents = 1 << 17
)

// memory is all that deduplication knows. The store's mutex guards it.
type memory struct {
	config   *Config
	store    *store
	intakes  map[string]*intake
	window   *dedup.Window
	presence *presence.Tracker
	traffic  traffic
	overflow int // what presence and carried have had no room for
	logs     logs.Limit
}

func newMemory(config *Config, s *store) *memory {
	m := &memory{
		config: config, store: s, intakes: map[string]*intake{}, traffic: traffic{},
		window: dedup.NewWindow(config.Window), presence: presence.New(presence.Options{LeaveAfter: config.LeaveAfter}),
	}
	for _, r := range config.Readers {
		in := &intake{Reader: r, memory: m, store: s, repeats: dedup.NewRepeats(max(sharedRepeats/len(config.Readers), fewestRepeats))}
		in.Zone, in.EPCPrefixes, in.counts.Antennas = cmp.Or(r.Zone, r.Name), nil, map[int]uint64{}
		for _, antenna := range r.Antennas {
			in.counts.Antennas[antenna] = 0 // so that one that never reads shows up
		}
		for _, prefix := range r.EPCPrefixes {
			in.EPCPrefixes = append(in.EPCPrefixes, strings.ToUpper(prefix))
		}
		if r.CarryWindow > 0 {
			in.joiner = carried.New(r.CarryWindow)
		}
		m.intakes[r.Name] = in
	}
	return m
}

// steady returns a time on a clock that began as the wall clock and never steps.
func (m *memory) steady(t time.Time) int64 {
	return m.store.epoch.UnixMilli() + t.Sub(m.store.epoch).Milliseconds()
}

// tick makes the events that come from silence.
func (m *memory) tick(now time.Time) {
	m.presence.Tick(now, func(c presence.Change) bool {
		room := m.store.refusal() == ""
		if room {
			m.addChange(c, now)
		}
		return room
	})
	overflow := m.presence.Overflowed()
	for _, in := range m.intakes {
		if in.joiner != nil {
			overflow += in.joiner.Dropped()
		}
	}
	if overflow > m.overflow {
		m.overflow = overflow
		m.logs.Remind(m.config.Log, "too many tags or passages at once: their own events are kept, but presence or carried leaves some out", "left_out", overflow)
	}
}

// addChange makes an event of a move or a departure.
func (m *memory) addChange(c presence.Change, now time.Time) {
	// The wall clock may have stepped since c.At was read from it.
	e := event.Event{Time: event.At(now.Add(c.At.Sub(now))), Reader: c.Reader, EPC: c.Tag}
	if c.Kind == presence.Moved {
		e.Type, e.From, e.To = event.TagMoved, c.From, c.Zone
	} else {
		e.Type, e.Zone, e.FirstSeen, e.LastSeen, e.Reads = event.TagLeft, c.Zone, event.At(c.FirstSeen), event.At(c.LastSeen), c.Reads
	}
	m.store.add(&e, appendNote(nil, presenceNote, c.Delta), now)
	if in := m.intakes[c.Reader]; in != nil {
		in.counts.Events++
	}
}

// snapshot fills a checkpoint, the small and vital parts first.
func (m *memory) snapshot(checkpoint *buffer.Checkpoint) {
	var data, notes []byte
	add := func(reader string, kind noteKind, note []byte) {
		if notes = appendNote(notes[:0], kind, note); len(notes) > 0 {
			data = appendRecordStart(data[:0], reader, "", notes)
			checkpoint.Add(data)
		}
	}
	for name, in := range m.intakes {
		add(name, memoNote, in.memo)
		if in.joiner != nil {
			in.joiner.Snapshot(func(note []byte) { add(name, carriedNote, note) })
		}
	}
	// Identities get half the room at most, and then only the newest.
	const perNote = 50
	share := checkpoint.Room() / 2 / 10 / max(len(m.intakes), 1)
	for name, in := range m.intakes {
		var ids []byte
		for id := range in.repeats.Latest(share) {
			if ids = binary.BigEndian.AppendUint64(ids, id); len(ids) == 8*perNote {
				add(name, identityNote, ids)
				ids = ids[:0]
			}
		}
		add(name, identityNote, ids)
	}
	m.presence.Snapshot(func(note []byte) { add("", presenceNote, note) })
}

// restore rebuilds the memory from the last checkpoint and the events since.
func (m *memory) restore() error {
	buf, now := m.store.buffer, time.Now()
	err := buf.ReadCheckpoint(func(data []byte) { m.restoreLasting(parseRecord(data), now) })
	state := buf.State()
	next := min(state.CheckpointAt, state.Last-min(state.Last, recentEvents)) + 1
	for records := []buffer.Record(nil); err == nil; {
		if records, err = buf.AppendRecords(records[:0], next, 256); len(records) == 0 {
			break
		}
		for _, stored := range records {
			r := parseRecord(stored.Data)
			if m.restoreRecent(r, now); stored.Seq > state.CheckpointAt {
				m.restoreLasting(r, now)
			}
			next = stored.Seq + 1
		}
	}
	m.presence.KeepReaders(slices.Collect(maps.Keys(m.intakes)))
	m.store.resume()
	return err
}

func (m *memory) restoreLasting(r record, now time.Time) {
	in := m.intakes[string(r.reader)]
	for kind, note := range r.eachNote() {
		switch {
		case kind == presenceNote && m.config.Dedup == DedupPresence:
			m.presence.Restore(note, now)
		case in == nil:
		case kind == memoNote:
			in.memo = slices.Clone(note)
		case kind == carriedNote && in.joiner != nil:
			in.joiner.Restore(note)
		case kind == identityNote:
			for id := range eachNumber(note) {
				in.repeats.Add(id)
			}
		}
	}
}

func (m *memory) restoreRecent(r record, now time.Time) {
	for kind, note := range r.eachNote() {
		if len(note) < 8 || kind != windowNote && kind != trafficNote {
			continue
		}
		ms := int64(binary.BigEndian.Uint64(note))
		switch {
		case kind == trafficNote:
			m.traffic.add(time.UnixMilli(ms), string(note[8:]))
		// An event from the future means that the clock went back, and would hide new reads.
		case m.config.Dedup == DedupWindow && ms <= now.UnixMilli():
			for key := range eachNumber(note[8:]) {
				m.window.Add(key, ms)
			}
		}
	}
}
