package bridge

import (
	"cmp"
	"context"
	"time"

	"github.com/rfid-edge/rfid-edge/bridge/internal/intake"
	"github.com/rfid-edge/rfid-edge/bridge/internal/store"
)

// Selection is which stored events to export. A field that is zero leaves none out.
type Selection struct {
	After          uint64    // a seq
	Since, Until   time.Time // an event's time is at or after Since, and before Until
	Readers, Types []string
}

// Export gives each the JSON of the selected events, in the order of their seq, up
// to the newest at the time of the call. It publishes nothing, and each may take
// as long as it likes. Missed counts the events, selected or not, that gave way to
// new ones after the export began and before it reached them.
func (b *Bridge) Export(ctx context.Context, s Selection, each func(json []byte) error) (missed uint64, err error) {
	return b.store.Export(ctx, store.Selection(s), each)
}

// ExportFolder is [Bridge.Export] for a data folder that no gateway has open. It changes
// nothing there. If a gateway opens the folder, it gives way and returns buffer.ErrLocked.
func ExportFolder(ctx context.Context, dir string, s Selection, each func(json []byte) error) (missed uint64, err error) {
	return store.ExportFolder(ctx, dir, store.Selection(s), each)
}

// FolderVisitors is [Bridge.Visitors] for a data folder that no gateway has open, in which
// it changes nothing. Of the settings it needs DataDir, TimeZone and DayStarts.
func FolderVisitors(c Config, since, until time.Time, step Step) ([]Visits, error) {
	b := &Bridge{intake: intake.New(intake.Config{TimeZone: c.TimeZone, DayStarts: c.DayStarts})}
	if err := store.RestoreFolder(c.DataDir, b.intake.Restore); err != nil {
		return nil, err
	}
	return b.Visitors(since, until, step), nil
}

// TimeZone returns the zone of the gateway's days and hours.
func (b *Bridge) TimeZone() *time.Location {
	return cmp.Or(b.layout.Load().config.TimeZone, time.Local)
}
