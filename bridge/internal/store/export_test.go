package store

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rfid-edge/rfid-edge/bridge/internal/record"
	"github.com/rfid-edge/rfid-edge/event"
)

func TestAnExportGoesByTheEventsOwnTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, now := start(t, testConfig(t)), time.Now().Truncate(time.Second)
		for _, hours := range []time.Duration{-3, -2, -1, 0, -2} { // the last waited in its device
			r.Append(&event.Event{Type: event.Tag, Reader: "dock", Time: event.At(now.Add(hours * time.Hour))}, nil, now)
		}
		r.stored()
		var got []string
		_, err := r.Export(t.Context(), Selection{Since: now.Add(-2 * time.Hour), Until: now.Add(-time.Hour)}, func(json []byte) error {
			got = append(got, record.Record{JSON: json}.ID())
			return nil
		})
		if want := []string{r.Series() + "-2", r.Series() + "-5"}; err != nil || !slices.Equal(got, want) {
			t.Errorf("got %v, %v; want %v", got, err, want)
		}
	})
}

func TestASlowExportHoldsUpNoCommitAndCountsWhatItMissed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := testConfig(t)
		c.Buffer.DropOldest, c.CommitInterval = true, 0
		r := start(t, c)
		r.add(2 * runningStep)
		last, exported := r.stored(), uint64(0)
		oldest, _ := r.Span()
		missed, err := r.Export(t.Context(), Selection{}, func([]byte) error {
			exported++
			for first, _ := r.Span(); first <= last; first, _ = r.Span() {
				r.add(500)
				r.stored()
			}
			return nil
		})
		if err != nil || missed == 0 || exported+missed != last-oldest+1 {
			t.Errorf("of events %d to %d, %d were exported and %d missed: %v", oldest, last, exported, missed, err)
		}
	})
}
