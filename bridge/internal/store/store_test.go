package store

import (
	"context"
	"encoding/json"
	"log/slog"
	"os"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rfid-edge/rfid-edge/bridge/internal/record"
	"github.com/rfid-edge/rfid-edge/buffer"
	"github.com/rfid-edge/rfid-edge/event"
)

// rig is a running store, whose state is the number of events that it was ever given.
type rig struct {
	*Store
	t    testing.TB
	stop func()

	state sync.Mutex
	count int
}

func (r *rig) RestoreRecent(record.Record) {}

func (r *rig) Restore(stored record.Record) {
	if len(stored.JSON) == 0 {
		must(r.t, json.Unmarshal(stored.Deltas, &r.count))
	} else if string(stored.Type) == string(event.Tag) {
		r.count++
	}
}

func (r *rig) Snapshot(_ int, add func([]byte), done func()) {
	r.state.Lock()
	defer r.state.Unlock()
	count, _ := json.Marshal(r.count)
	add(record.AppendStart(nil, "", "", count))
	done()
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func testConfig(t testing.TB) Config {
	return Config{
		Gateway: "gw", Buffer: buffer.Options{Dir: t.TempDir(), Size: buffer.MinSize}, CommitInterval: 50 * time.Millisecond,
		Cursors: []string{FirstCursor}, Log: slog.New(slog.DiscardHandler), Changed: func() {},
	}
}

func start(t testing.TB, c Config) *rig {
	t.Helper()
	r := &rig{t: t}
	s, err := Open(c, r)
	must(t, err)
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() { _ = s.Run(ctx, r) })
	r.Store, r.stop = s, func() { cancel(); running.Wait(); _ = s.Close() }
	t.Cleanup(r.stop)
	return r
}

// kill starts another store on the folder as it is now.
func (r *rig) kill() *rig {
	synctest.Wait()
	c := r.config
	c.Buffer.Dir = r.t.TempDir()
	must(r.t, os.CopyFS(c.Buffer.Dir, os.DirFS(r.config.Buffer.Dir)))
	r.stop()
	return start(r.t, c)
}

// add appends n tag events that hardly compress, and returns the last one's seq.
func (r *rig) add(n int) (seq uint64) {
	for range n {
		for _, wait := r.Refusal(); wait != nil; _, wait = r.Refusal() {
			wait()
		}
		r.state.Lock()
		r.count++
		epc := make([]byte, 60)
		for i := range epc {
			epc[i] = byte((r.count*60 + i) * (r.count + 7*i) * 2654435761 >> 13)
		}
		seq = r.Append(&event.Event{Type: event.Tag, Reader: "dock", EPC: epc}, nil, time.Now())
		r.state.Unlock()
	}
	return seq
}

func (r *rig) stored() uint64 {
	synctest.Wait()
	seq, _ := r.Stored()
	return seq
}

// deliver moves a cursor over all that is or comes to be stored, and returns those events.
func (r *rig) deliver(cursor string) (events []event.Event) {
	c := r.Cursor(cursor)
	for {
		time.Sleep(3 * tickInterval)
		records, err := c.Read(nil, c.Position()+1, 1<<30)
		if must(r.t, err); len(records) == 0 {
			return events
		}
		for _, stored := range records {
			var e event.Event
			must(r.t, json.Unmarshal(record.Parse(stored.Data).JSON, &e))
			events = append(events, e)
			c.Advance(stored.Seq, stored.Seq)
		}
	}
}

func TestALoneReadIsCommittedAtOnceAndAStreamOncePerInterval(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, testConfig(t))
		if r.add(1); r.stored() != 1 {
			t.Fatal("a lone read waits")
		}
		before := r.Status().Commits
		for n := range 200 {
			if r.add(1); n == 0 && r.stored() != 1 {
				t.Fatal("an event is safe before its commit")
			}
			time.Sleep(5 * time.Millisecond)
		}
		if r.stored() != 201 || r.Status().Commits-before != 20 {
			t.Errorf("a second's stream made %d commits, up to %d", r.Status().Commits-before, r.stored())
		}
		if r.Hurry(r.add(1)); r.stored() != 202 {
			t.Error("a device that waits for its ack waits for the interval too")
		}

		before = r.Status().Commits
		r.Cursor(FirstCursor).Advance(1, 202)
		if time.Sleep(time.Hour); r.Status().Commits != before {
			t.Error("an idle agent wrote")
		}
	})
}

func TestStateOutlastsTheEventsThatMadeIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := testConfig(t)
		c.Buffer.DropOldest = true
		r := start(t, c)
		r.add(20_000)
		r.Flush()
		if r = r.kill(); r.Status().FirstSeq < 1000 || r.count != 20_000 {
			t.Errorf("the log starts at %d, and the state knows of %d events", r.Status().FirstSeq, r.count)
		}
	})
}

func TestEachCursorKeepsItsOwnPlaceAndReplay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := testConfig(t)
		c.Cursors = []string{FirstCursor, "cloud"}
		r := start(t, c)
		r.add(10)
		r.deliver(FirstCursor)
		r.Cursor("cloud").Advance(1, 4)
		r.Cursor("cloud").StartReplay(2, 3)
		r = r.kill()
		_, next, last := r.Cursor("cloud").Replay()
		order, _, _ := r.Cursor(FirstCursor).Replay()
		got := []uint64{r.Cursor(FirstCursor).Position(), r.Cursor("cloud").Position(), r.Status().Backlog, next, last, order}
		if want := []uint64{10, 4, 6, 2, 3, 0}; !slices.Equal(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
	})
}
