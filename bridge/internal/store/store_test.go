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
		Uplinks: []Uplink{{Name: event.FirstUplink}}, Log: slog.New(slog.DiscardHandler), Changed: func() {},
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

// bulkyTag returns an event that hardly compresses.
func bulkyTag(n int) *event.Event {
	epc := make([]byte, 60)
	for i := range epc {
		epc[i] = byte((n*60 + i) * (n + 7*i) * 2654435761 >> 13)
	}
	return &event.Event{Type: event.Tag, Reader: "dock", EPC: epc}
}

// add appends n bulky events, and returns the last one's seq.
func (r *rig) add(n int) (seq uint64) {
	for range n {
		for _, wait := r.Refusal(); wait != nil; _, wait = r.Refusal() {
			wait()
		}
		r.state.Lock()
		r.count++
		seq = r.Append(bulkyTag(r.count), nil, time.Now())
		r.state.Unlock()
	}
	return seq
}

func (r *rig) stored() uint64 {
	synctest.Wait()
	seq, _ := r.Stored()
	return seq
}

func (r *rig) deliver() []event.Event { return r.deliverTo(event.FirstUplink) }

// deliverTo moves a cursor over all that is or comes to be stored, and returns those events.
func (r *rig) deliverTo(uplink string) (events []event.Event) {
	c := r.Cursor(uplink)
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

// commitsDuring returns how many commits a stream of events takes, and how many of them were not safe at once.
func (r *rig) commitsDuring(events int, gap time.Duration) (commits uint64, delayed int) {
	before := r.Status().Commits
	for range events {
		if r.add(1) > r.stored() {
			delayed++
		}
		time.Sleep(gap)
	}
	synctest.Wait()
	return r.Status().Commits - before, delayed
}

func TestNewsIsCommittedAtOnceAndAStreamOncePerInterval(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, testConfig(t))
		if _, delayed := r.commitsDuring(100, 5*time.Millisecond); delayed > 0 {
			t.Errorf("%d reads of a burst wait", delayed)
		}
		r.commitsDuring(100, 5*time.Millisecond)
		if commits, delayed := r.commitsDuring(200, 5*time.Millisecond); commits != 20 || delayed < 180 {
			t.Errorf("a second of a steady stream made %d commits, and %d events were safe before theirs", commits, 200-delayed)
		}
		for range 100 {
			seq := r.add(1)
			if r.Hurry(seq); r.stored() != seq {
				t.Fatal("a device that waits for its ack waits for the interval too")
			}
		}
		time.Sleep(time.Second)
		if _, delayed := r.commitsDuring(19, 0); delayed > 0 {
			t.Errorf("after a quiet second, %d reads wait", delayed)
		}

		before := r.Status().Commits
		r.Cursor(event.FirstUplink).Advance(1, r.stored())
		if time.Sleep(time.Hour); r.Status().Commits != before {
			t.Error("an idle agent wrote")
		}
	})
}

func TestRepeatsWaitForTheDelayOrForNewsOrForTheirDevice(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := testConfig(t)
		c.RepeatDelay = time.Second
		r := start(t, c)
		for name, release := range map[string]func(uint64){
			"the delay": func(uint64) { time.Sleep(time.Millisecond) }, "news": func(uint64) { r.add(1) }, "the device": r.Hurry,
		} {
			seq := r.AppendRepeat(&event.Event{Type: event.Tag}, nil, time.Now())
			if time.Sleep(999 * time.Millisecond); r.stored() >= seq {
				t.Error("a repeat was committed early")
			}
			if release(seq); r.stored() < seq {
				t.Errorf("%s does not end its wait", name)
			}
		}
	})
}

func TestWrittenADayFollowsTheLastDay(t *testing.T) {
	var w wear
	now, bytes := time.Now(), uint64(1000)
	for hour := range 60 {
		if w.due(now) {
			w.add(now, bytes)
		}
		now, bytes = now.Add(time.Hour), bytes+[]uint64{100, 5}[hour/30]
		if want := map[int]uint64{0: 2400, 29: 2400, 59: 120}[hour]; want > 0 && w.perDay(now, event.Some(bytes)) != event.Some(want) {
			t.Errorf("after %d hours: %v, want %d", hour+1, w.perDay(now, event.Some(bytes)), want)
		}
	}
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
		c.Uplinks = append(c.Uplinks, Uplink{Name: "cloud"})
		r := start(t, c)
		r.add(10)
		r.deliver()
		r.Cursor("cloud").Advance(1, 4)
		r.Cursor("cloud").StartReplay(2, 3)
		r = r.kill()
		_, next, last := r.Cursor("cloud").Replay()
		order, _, _ := r.Cursor(event.FirstUplink).Replay()
		got := []uint64{r.Cursor(event.FirstUplink).Position(), r.Cursor("cloud").Position(), r.Status().Backlog, next, last, order}
		if want := []uint64{10, 4, 6, 2, 3, 0}; !slices.Equal(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
	})
}
