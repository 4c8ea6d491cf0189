package bridge

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/spelling"
)

// Watch calls show once a second with what a reader has read, ahead of its filters and of
// deduplication. It returns nil when ctx ends, show's error, or one for a reader that does not exist.
func (b *Bridge) Watch(ctx context.Context, reader string, show func(event.Sample) error) error {
	watch, tick := b.intake.Watch(reader), time.NewTicker(time.Second)
	defer watch.Close()
	defer tick.Stop()
	for began := time.Now(); ; {
		all := b.layout.Load().readers
		if all[reader] == nil {
			return fmt.Errorf("unknown reader %s%s", spelling.Quote(reader), spelling.Hint(reader, slices.Sorted(maps.Keys(all))))
		}
		select {
		case <-ctx.Done():
			return nil
		case <-tick.C:
		}
		now := time.Now()
		sample := event.Sample{Millis: max(1, now.Sub(began).Milliseconds()), Reader: b.Status().Readers[reader]}
		sample.Tags, sample.Omitted = watch.Take()
		if began = now; ctx.Err() == nil {
			if err := show(sample); err != nil {
				return err
			}
		}
	}
}
