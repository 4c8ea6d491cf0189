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

func TestWhatAFilterLeavesOutIsNoLossAndCostsNoPace(t *testing.T) {
	each(t, []int{1, 7}, func(t *testing.T, batch int) {
		log, b := newLog(0), &fakeBroker{}
		var want []uint64
		for seq := uint64(1); seq <= 1000; seq++ {
			switch {
			case seq%100 == 0 && seq < 1000:
				log.addEvent(event.Event{Type: event.Gap, Reader: event.GatewayName})
				want = append(want, seq)
			case seq%10 == 3:
				log.add("dock", 0)
				want = append(want, seq)
			case seq%2 == 0:
				log.add("shelf", 0)
			default:
				log.addEvent(event.Event{Type: event.Alarm, Reader: "dock"}) // which is also too old
			}
		}
		u := start(t, log, b, batch, func(c *Config) {
			c.Filter, c.MaxAge, c.MaxRate, c.Urgent = Filter{[]event.Type{event.Tag}, []string{"dock"}}, time.Hour, 100, []event.Type{event.Alarm}
		})
		time.Sleep(1200 * time.Millisecond)
		if !slices.Equal(b.arrivals(), want) || log.Position() != 1000 || peek(log, &log.passedOver) > 0 || u.Status().Published != uint64(len(want)) {
			t.Fatalf("the cursor is at %d, after %v", log.Position(), b.arrivals())
		}
		log.startReplay(50)
		if time.Sleep(time.Second); !slices.Equal(b.arrivals()[len(want):], want[:5]) || peek(log, &log.next) != 51 {
			t.Errorf("the replay is at %d, after %v", peek(log, &log.next), b.arrivals()[len(want):])
		}
	})
}

var errObjection = errors.Join(publish.ErrRefused, publish.ErrObjected)

func oneAtATime(c *Config) { c.Inflight, c.Broker.URLs = 1, []string{"https://erp.example"} }

func TestAnEventIsGivenUpOnlyIfTheReceiverTakesALaterOne(t *testing.T) {
	each(t, []int{1, 100}, func(t *testing.T, batch int) {
		log, b := newLog(300), &fakeBroker{roundTrip: 10 * time.Millisecond}
		var broken atomic.Bool
		broken.Store(true)
		b.objects = func(seq uint64) bool { return broken.Load() || seq == 137 || seq == 138 || seq == 300 }
		u := start(t, log, b, batch, oneAtATime)
		if time.Sleep(time.Hour); log.Position() != 0 || !u.Status().Stalled {
			t.Fatalf("with a receiver that takes nothing the cursor is at %d", log.Position())
		}
		broken.Store(false)
		if time.Sleep(30 * time.Second); log.Position() != 299 {
			t.Fatalf("the cursor is at %d, and no event follows the last", log.Position())
		}
		log.add("dock", 0)
		time.Sleep(30 * time.Second)
		if given := []uint64{137, 138, 300}; !slices.Equal(peek(log, &log.rejected), given) || !slices.Equal(distinct(b.arrivals()), upTo(301, given...)) || u.Status().Stalled {
			t.Errorf("%v were given up, and %d arrived", peek(log, &log.rejected), len(b.arrivals()))
		}
	})
}

func TestAMessageIsTriedAgainUnderTheSameID(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		log, b := newLog(5), denying(event.GatewayName, publish.ErrRefused)
		start(t, log, b, 100, oneAtATime)
		for range 10 {
			time.Sleep(time.Second)
			log.add("dock", 0)
		}
		b.setJudge(nil)
		time.Sleep(time.Minute)
		defer b.lock()()
		if want := []string{"gw-x-1-5", "gw-x-6-15"}; len(b.ids) < 5 || !slices.Equal(slices.Compact(b.ids), want) {
			t.Errorf("it sent %q", b.ids)
		}
	})
}

// AWS IoT Core may do so.
func TestAcknowledgementsOutOfOrderMoveTheCursorOnlyOverAnUnbrokenRun(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		log, b := newLog(50), &fakeBroker{slow: map[uint64]time.Duration{20: 5 * time.Second}}
		start(t, log, b, 1)
		if time.Sleep(4 * time.Second); log.Position() != 19 || len(b.arrivals()) != 50 {
			t.Errorf("the cursor is at %d", log.Position())
		}
		if time.Sleep(2 * time.Second); log.Position() != 50 || len(b.arrivals()) != 50 {
			t.Errorf("the cursor is at %d", log.Position())
		}
	})
}
