package store

import (
	"context"
	"slices"
	"time"

	"github.com/rfid-edge/rfid-edge/bridge/internal/record"
	"github.com/rfid-edge/rfid-edge/buffer"
)

const (
	// How many records an export reads at a time. Beside the writer that is short, as
	// a commit that grows the file waits for readers. A folder is opened for each step.
	runningStep = 256
	folderStep  = 4096
	// earlyStamp is how far a device's corrected stamp may be ahead of the time of storing.
	earlyStamp = time.Minute
)

// Selection is which events to export. bridge.Selection describes the fields.
type Selection struct {
	After          uint64
	Since, Until   time.Time
	Readers, Types []string
}

func (s *Selection) has(r record.Record) bool {
	if len(s.Readers) > 0 && !slices.Contains(s.Readers, string(r.Reader)) || len(s.Types) > 0 && !slices.Contains(s.Types, string(r.Type)) {
		return false
	}
	if s.Since.IsZero() && s.Until.IsZero() {
		return true
	}
	t := r.Time()
	return !t.Before(s.Since) && (s.Until.IsZero() || t.Before(s.Until))
}

// Export is bridge.Bridge.Export.
func (s *Store) Export(ctx context.Context, selection Selection, each func(json []byte) error) (missed uint64, err error) {
	return selection.export(ctx, func(read func(*buffer.Buffer) error) error { return read(s.buffer) }, runningStep, each)
}

// ExportFolder is bridge.ExportFolder.
func ExportFolder(ctx context.Context, dir string, selection Selection, each func(json []byte) error) (missed uint64, err error) {
	return selection.export(ctx, func(read func(*buffer.Buffer) error) error { return buffer.View(dir, read) }, folderStep, each)
}

// export calls each outside of view, so that a slow consumer holds nothing up. It reads to the
// end whatever Until is, since a record that waited in a device is stored long after its time.
func (s *Selection) export(ctx context.Context, view func(func(*buffer.Buffer) error) error, step int, each func([]byte) error) (missed uint64, err error) {
	var next, last uint64
	err = view(func(b *buffer.Buffer) (err error) {
		if last = b.State().Last; !s.Since.IsZero() && s.After == 0 {
			next, err = b.Since(s.Since.Add(-earlyStamp))
		}
		return err
	})
	var records []buffer.Record
	begun := s.After > 0
	for next = max(next, min(s.After, last)+1); err == nil && next <= last; begun = true {
		err = view(func(b *buffer.Buffer) (err error) {
			if records, err = b.AppendRecords(records[:0], next, step); begun && len(records) > 0 {
				missed += max(min(b.State().First, records[0].Seq, last+1), next) - next
			}
			return err
		})
		if err != nil || len(records) == 0 {
			break
		}
		for _, stored := range records {
			if r := record.Parse(stored.Data); stored.Seq <= last && s.has(r) {
				if err := each(r.JSON); err != nil {
					return missed, err
				}
			}
		}
		next, err = records[len(records)-1].Seq+1, ctx.Err()
	}
	return missed, err
}

// RestoreFolder gives restore what [State.Restore] would get at a start, from a folder that it only reads.
func RestoreFolder(dir string, restore func(record.Record)) error {
	return buffer.View(dir, func(b *buffer.Buffer) error {
		if err := b.ReadCheckpoint(func(data []byte) { restore(record.Parse(data)) }); err != nil {
			return err
		}
		return eachRecord(b, b.State().CheckpointAt, func(stored buffer.Record) { restore(record.Parse(stored.Data)) })
	})
}
