package store

import (
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rfid-edge/rfid-edge/bridge/internal/record"
	"github.com/rfid-edge/rfid-edge/buffer"
	"github.com/rfid-edge/rfid-edge/event"
)

// account returns how many of the numbers up to the last event's are missing, and what the gaps say.
func account(events []event.Event) (missing, reported uint64) {
	for _, e := range events {
		reported += e.Lost.Value
	}
	return events[len(events)-1].Seq - uint64(len(events)), reported
}

func TestAGapThatIsDroppedInTurnCountsOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := testConfig(t)
		c.Buffer.DropOldest = true
		r := start(t, c)
		r.add(10_000)
		r.Flush()
		first, _ := r.Span()
		r.Cursor(event.FirstUplink).Advance(first, first)
		time.Sleep(2 * tickInterval) // the gap joins the backlog
		r.add(10_000)
		missing, reported := account(r.deliver())
		if missing--; reported != missing || r.Status().Lost != missing {
			t.Errorf("%d are missing, the gaps say %d and the status %d", missing, reported, r.Status().Lost)
		}
	})
}

func TestLossesAddUpWhileManyGapsWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, testConfig(t))
		for range 100 {
			r.Lose(event.GapWriteError, 1, time.Now())
			time.Sleep(2 * tickInterval)
		}
		if r = r.kill(); len(r.buffer.State().Aux) > 600 {
			t.Errorf("aux is %s", r.buffer.State().Aux)
		}
		if _, reported := account(r.deliver()); reported != 100 {
			t.Errorf("the gaps say %d", reported)
		}
	})
}

// The first release kept no list of its gap events, only a sum over those that were dropped.
func TestGapsInAFileOfTheFirstReleaseAreNotLost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := testConfig(t)
		c.Buffer.DropOldest = true
		old, err := buffer.Open(c.Buffer)
		must(t, err)
		noise := rand.NewChaCha8([32]byte{})
		for seq := uint64(1); seq <= 400; seq++ {
			e := event.Event{Seq: seq, Type: event.Tag, User: make([]byte, 1500)}
			_, _ = noise.Read(e.User)
			if seq == 1 || seq == 399 {
				e = event.Event{Seq: seq, Type: event.Gap, Lost: event.Some(1000 * seq)}
			}
			data, _ := e.AppendJSON(record.AppendStart(nil, "", "", nil))
			must(t, old.Commit(&buffer.Batch{Records: []buffer.Record{{Seq: seq, Lost: e.Lost.Value, Data: data}}, Aux: []byte("{}")}))
		}
		if old.State().Dropped.Lost != 1000 {
			t.Fatalf("%+v", old.State())
		}
		must(t, old.Close())

		r := start(t, c).kill() // before it has written anything
		r.add(10_000)
		if missing, reported := account(r.kill().deliver()); missing < 400 || reported != missing+400_000 {
			t.Errorf("%d are missing, and the gaps say %d", missing, reported)
		}
	})
}
