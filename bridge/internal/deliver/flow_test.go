package deliver

import (
	"errors"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/publish"
)

func growing(c *Config) { c.MaxInflight = 2000 }

func TestTheWindowFillsALongPipe(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		fixed, grown := newLog(30_000), newLog(30_000)
		start(t, fixed, &fakeBroker{roundTrip: 50 * time.Millisecond}, 1)
		start(t, grown, &fakeBroker{roundTrip: 50 * time.Millisecond, each: 20 * time.Microsecond}, 1, growing)
		if time.Sleep(time.Second); fixed.Position() > 2000 || grown.Position() < 10_000 {
			t.Errorf("in a second, %d events with a fixed window and %d with one that grows", fixed.Position(), grown.Position())
		}
	})
}

func TestTheWindowStaysSmallOnAThinLink(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		log, b := newLog(5000), &fakeBroker{roundTrip: 50 * time.Millisecond, each: 10 * time.Millisecond}
		u := start(t, log, b, 1, growing)
		if time.Sleep(30 * time.Second); u.Sent()-log.Position() > 100 || log.Position() < 2900 {
			t.Errorf("%d are delivered, and %d queue up", log.Position(), u.Sent()-log.Position())
		}
	})
}

func TestTheWindowStaysSmallBesideTheBroker(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		log := newLog(30_000)
		u := start(t, log, &fakeBroker{roundTrip: time.Millisecond, each: 50 * time.Microsecond}, 1, growing)
		if time.Sleep(time.Second); u.Sent()-log.Position() > 100 || log.Position() < 19_000 {
			t.Errorf("%d are delivered, and %d queue up", log.Position(), u.Sent()-log.Position())
		}
	})
}

func TestTheWindowFallsBackIfTheBrokerObjects(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		log, b := newLog(20_000), &fakeBroker{roundTrip: 50 * time.Millisecond, most: 100}
		u := start(t, log, b, 1, growing)
		if time.Sleep(12 * time.Second); log.Position() != 20_000 || u.Status().Connects > 4 {
			t.Errorf("%d are delivered: %+v", log.Position(), u.Status())
		}
	})
}

func TestUrgentEventsGoAheadAndAgainInTheirPlace(t *testing.T) {
	alarm := event.Event{Type: event.Alarm, Reader: "lobby"}
	each(t, [][2]int{{1, 2000}, {100, 100}}, func(t *testing.T, flow [2]int) {
		log, b := newLog(5000), &fakeBroker{roundTrip: 50 * time.Millisecond}
		log.addEvent(alarm) // during the outage
		log.add("dock", 0)
		start(t, log, b, flow[0], func(c *Config) { c.Urgent, c.CatchupRate = []event.Type{event.Alarm}, flow[1] })
		time.Sleep(300 * time.Millisecond)
		log.addEvent(alarm)
		time.Sleep(60 * time.Millisecond)
		if early := b.arrivals(); !slices.Contains(early, 5001) || !slices.Contains(early, 5003) || len(early) > 1000 {
			t.Errorf("%d have arrived, the highest %d", len(early), slices.Max(early))
		}
		time.Sleep(time.Minute)
		log.add("dock", 0)
		if flow[0] == 1 { // with no backlog there is nothing to go ahead of
			log.addEvent(alarm)
		}
		time.Sleep(time.Second)
		all := b.arrivals()
		for _, seq := range []uint64{5001, 5003} {
			i := slices.Index(all, seq)
			all = slices.Delete(all, i, i+1)
		}
		if !slices.Equal(all, upTo(log.Position())) || log.Position() < 5004 {
			t.Errorf("%d arrived in their place, of %d", len(all), log.Position())
		}
	})
}

func TestAnUrgentEventThatIsRefusedHoldsUpNoneBeforeIt(t *testing.T) {
	each(t, []error{errHangUp, publish.ErrRefused}, func(t *testing.T, answer error) {
		log, b := newLog(1000), denying("lobby", answer)
		log.addEvent(event.Event{Type: event.Alarm, Reader: "lobby"})
		start(t, log, b, 1, func(c *Config) { c.Urgent = []event.Type{event.Alarm} })
		if time.Sleep(10 * time.Second); log.Position() != 1000 {
			t.Errorf("the cursor is at %d", log.Position())
		}
	})
}

func TestOldEventsArePassedOverButForGapsAndReplays(t *testing.T) {
	each(t, []int{1, 10}, func(t *testing.T, batch int) {
		log, b := newLog(1000), &fakeBroker{}
		log.addEvent(event.Event{Type: event.Gap, Time: event.At(time.Now())})
		log.add("dock", 0)
		time.Sleep(2 * time.Minute)
		log.add("dock", 0)
		log.addEvent(event.Event{Type: event.Tag, Time: event.At(time.Now().Add(-time.Hour))}) // from a device's cache
		log.add("dock", 0)
		start(t, log, b, batch, func(c *Config) { c.MaxAge = time.Minute })
		synctest.Wait()
		log.startReplay(1)
		if synctest.Wait(); !slices.Equal(b.arrivals(), []uint64{1001, 1003, 1005, 1}) || peek(log, &log.passedOver) != 1002 || log.Position() != 1005 {
			t.Errorf("arrived %v; %d were passed over, up to %d", b.arrivals(), peek(log, &log.passedOver), log.Position())
		}
	})
}

func TestTheCursorWaitsForABrokersSyncAndSubscribersDoNot(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		log, b := newLog(0), &fakeBroker{}
		var syncs, synced atomic.Uint64
		var failing atomic.Bool
		start(t, log, b, 1, func(c *Config) {
			c.Broker.Sync = func() error {
				if failing.Load() {
					return errors.New("the store is gone")
				}
				syncs.Add(1)
				synced.Store(slices.Max(b.arrivals()))
				return nil
			}
		})
		for n := range 1200 {
			log.add("dock", 0)
			if time.Sleep(50 * time.Millisecond); len(b.arrivals()) != n+1 || log.Position() > synced.Load() {
				t.Fatalf("of %d events, %d have arrived, %d are synced, and the cursor is at %d", n+1, len(b.arrivals()), synced.Load(), log.Position())
			}
		}
		if time.Sleep(syncEvery); syncs.Load() > 18 || log.Position() != 1200 {
			t.Errorf("%d syncs in a minute, up to %d", syncs.Load(), log.Position())
		}
		failing.Store(true)
		log.add("dock", 0)
		time.Sleep(syncEvery + time.Second)
		failing.Store(false)
		if time.Sleep(10 * time.Second); log.Position() != 1201 || len(b.arrivals()) < 1202 {
			t.Errorf("after a failed sync the cursor is at %d, and %d have arrived", log.Position(), len(b.arrivals()))
		}
	})
}
