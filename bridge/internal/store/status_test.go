package store

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
)

func TestOnlyABacklogThatGrowsHasATimeUntilFull(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := testConfig(t)
		c.Buffer.Size = 64 << 20
		r := start(t, c)
		cursor := r.Cursor(event.FirstUplink)
		for second := range 40 { // delivery is confirmed every 5 s, as by the embedded broker
			r.add(20)
			if time.Sleep(time.Second); second%5 == 4 {
				cursor.Advance(cursor.Position()+1, r.stored()-1)
			}
			if in := r.Status().FullInS; in.Set {
				t.Fatalf("after %d s, a buffer that keeps up is full in %d s", second, in.Value)
			}
		}
		for range 15 {
			r.add(20)
			time.Sleep(time.Second)
		}
		if !r.Status().FullInS.Set {
			t.Error("an outage gives no time")
		}
	})
}
