package backoff

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestWaitsDoubleUpToTheLongestUntilASuccess(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := Backoff{Shortest: time.Second, Longest: 5 * time.Second}
		for range 2 {
			for _, most := range []time.Duration{time.Second, 2 * time.Second, 4 * time.Second, 5 * time.Second, 5 * time.Second} {
				began := time.Now()
				if b.Wait(t.Context(), nil); time.Since(began) < most/2 || time.Since(began) > most {
					t.Errorf("waited %v, want %v to %v", time.Since(began), most/2, most)
				}
			}
			b.Reset()
		}
		woken, began := make(chan struct{}), time.Now()
		close(woken)
		if b.Wait(t.Context(), woken); time.Since(began) > 0 {
			t.Error("it waited though it was woken")
		}
	})
}
