package store

import (
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/rfid-edge/rfid-edge/bridge/internal/record"
	"github.com/rfid-edge/rfid-edge/buffer"
)

// recentEvents is how far back a start looks for state that grows stale by
// itself, and so is not worth a place in checkpoints.
const recentEvents = 1 << 17

// State is what is kept in checkpoints, and in the deltas of the events since.
type State interface {
	// Restore takes the last checkpoint's records, and then the events after it.
	Restore(record.Record)
	// RestoreRecent takes each of the latest events, also those before the checkpoint.
	RestoreRecent(record.Record)
	// Snapshot adds records that take about room bytes at most, the most vital
	// first. It calls done before it appends another event.
	Snapshot(room int, add func(data []byte), done func())
}

// deltasOnly lets an event's deltas stand for it in a checkpoint.
type deltasOnly struct{}

func (deltasOnly) Summarize(data []byte) []byte {
	if r := record.Parse(data); len(r.Deltas) > 0 {
		return data[:len(data)-len(r.JSON)]
	}
	return nil
}

// Open takes the data folder, and gives state what an earlier run left.
func Open(config Config, state State) (*Store, error) {
	config.Buffer.Summarizer = deltasOnly{}
	buf, err := buffer.Open(config.Buffer)
	if err != nil {
		return nil, err
	}
	var facts aux
	if err = restore(buf, state); err == nil {
		facts, err = loadAux(buf)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("buffer in %s: %w", config.Buffer.Dir, err), buf.Close())
	}
	// Reading the log can lead to a salvage, so its state is taken only now.
	saved := buf.State()
	s := &Store{
		config: config, buffer: buf, found: saved, wake: make(chan struct{}, 1), opened: time.Now(),
		last: saved.Last, open: &batch{number: 1}, aux: facts, entries: map[string][]byte{},
		// A folder that was rolled back or cloned cannot be told from one that was not, and
		// gives out its numbers again. So the ids of each run have a mark of their own.
		series: config.Gateway + "-" + strings.ToLower(rand.Text()[:8]),
	}
	s.committed.Store(&progress{seq: saved.Last, changed: make(chan struct{})})
	s.uplinks.Store(&map[string]*Cursor{})
	s.placeCursors(config.Uplinks, saved)
	s.countDamage()
	s.checkFull()
	return s, nil
}

func restore(buf *buffer.Buffer, state State) error {
	if err := buf.ReadCheckpoint(func(data []byte) { state.Restore(record.Parse(data)) }); err != nil {
		return err
	}
	saved := buf.State()
	return eachRecord(buf, min(saved.CheckpointAt, saved.Last-min(saved.Last, recentEvents)), func(stored buffer.Record) {
		r := record.Parse(stored.Data)
		if state.RestoreRecent(r); stored.Seq > saved.CheckpointAt {
			state.Restore(r)
		}
	})
}

func eachRecord(buf *buffer.Buffer, after uint64, take func(buffer.Record)) (err error) {
	for records := []buffer.Record(nil); ; after = records[len(records)-1].Seq {
		if records, err = buf.AppendRecords(records[:0], after+1, 256); len(records) == 0 {
			return err
		}
		for _, r := range records {
			take(r)
		}
	}
}

// LastRun reports whether an earlier run has left events, and whether that was cut short. A clean stop ends with a checkpoint.
func (s *Store) LastRun() (ran, killed bool) {
	return s.found.Last > 0, s.found.Last > s.found.CheckpointAt
}

// Close releases the data folder, after Run has returned.
func (s *Store) Close() error { return s.buffer.Close() }
