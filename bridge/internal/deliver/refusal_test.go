package deliver

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rfid-edge/rfid-edge/buffer"
	"github.com/rfid-edge/rfid-edge/publish"
)

// limited is a broker that gives an answer to any message over a size.
func limited(limit int, answer error) *fakeBroker {
	return &fakeBroker{roundTrip: 50 * time.Millisecond, judge: func(_ string, size int) error {
		if size > limit {
			return answer
		}
		return nil
	}}
}

// denying is a broker that gives an answer to any message on one topic.
func denying(denied string, answer error) *fakeBroker {
	return &fakeBroker{roundTrip: 50 * time.Millisecond, judge: func(topic string, _ int) error {
		if topic == denied {
			return answer
		}
		return nil
	}}
}

func each[T any](t *testing.T, cases []T, test func(*testing.T, T)) {
	for _, c := range cases {
		t.Run(fmt.Sprint(c), func(t *testing.T) { synctest.Test(t, func(t *testing.T) { test(t, c) }) })
	}
}

func TestOnlyAnEventThatIsTooLargeIsGivenUp(t *testing.T) {
	for _, batch := range []int{1, 10} {
		for _, limit := range []int{500, 2000} { // under the full status, and over it
			each(t, []error{errHangUp, publish.ErrRejected}, func(t *testing.T, answer error) {
				log, b := newLog(30), limited(limit, answer)
				log.add("dock", limit)
				log.add("door", 0)
				log.add("door", limit) // with nothing behind it
				u := start(t, log, b, batch)
				time.Sleep(20 * time.Second)
				if !slices.Equal(distinct(b.arrivals()), upTo(33, 31, 33)) || !slices.Equal(peek(log, &log.rejected), []uint64{31, 33}) || u.Status().Stalled {
					t.Errorf("batches of %d, limit %d: arrived %v, given up %v, %+v", batch, limit, b.arrivals(), peek(log, &log.rejected), u.Status())
				}
			})
		}
	}
}

func TestEventsOnADeniedTopicWaitAndCommandsGoOn(t *testing.T) {
	for batch, topic := range map[int]string{1: "dock", 10: "_gateway"} {
		each(t, []error{errHangUp, fmt.Errorf("%w rfid/gw/events/%s/…", publish.ErrRefused, topic)}, func(t *testing.T, answer error) {
			log, b := newLog(0), denying(topic, answer)
			for n := range 20 {
				log.add([]string{"door", "dock"}[n%2], 1000*(n%3)) // some are larger than the status
			}
			u := start(t, log, b, batch)
			time.Sleep(30 * time.Second)
			connects, stalled := u.Status().Connects, 0
			for range 100 {
				time.Sleep(time.Second)
				if s := u.Status(); s.Stalled && strings.Contains(s.LastError, "rfid/gw/events/"+topic+"/") {
					stalled++
				}
				peek(b, &b.onCommand)(publish.Request{Payload: []byte("ping")})
			}
			time.Sleep(time.Second)
			if s := u.Status(); stalled < 90 || s.Connects > connects+14 || answer != errHangUp && s.Connects != 1 { //nolint:errorlint // the very value
				t.Errorf("stalled for %d of 100 s: %+v", stalled, s)
			}
			b.setJudge(nil)
			time.Sleep(longestHold + time.Second)
			if !slices.Equal(distinct(b.arrivals()), upTo(20)) || peek(log, &log.rejected) != nil || len(peek(b, &b.replies)) < 100 || u.Status().Stalled {
				t.Errorf("arrived %v, given up %v, %d replies, %+v", b.arrivals(), peek(log, &log.rejected), len(peek(b, &b.replies)), u.Status())
			}
		})
	}
}

func TestEventsFlowWithoutTheStatus(t *testing.T) {
	each(t, []error{errHangUp, publish.ErrRefused, publish.ErrRejected}, func(t *testing.T, answer error) {
		log, b := newLog(20), denying("status", answer)
		u := start(t, log, b, 1)
		if time.Sleep(5 * time.Second); !slices.Equal(b.arrivals(), upTo(20)) {
			t.Errorf("arrived %v: %+v", b.arrivals(), u.Status())
		}
		if s := u.Status(); s.Connects > 1 && !strings.Contains(s.LastError, "rfid/gw/status") {
			t.Errorf("nothing names the topic: %+v", s)
		}
		if time.Sleep(24 * time.Hour); u.Status().Connects > 500 {
			t.Errorf("%d connections in a day", u.Status().Connects)
		}
	})
}

func TestBatchesShrinkToTheLargestThatFitsAlsoInAReplay(t *testing.T) {
	each(t, []error{errHangUp, publish.ErrRejected}, func(t *testing.T, answer error) {
		for _, replayed := range []bool{false, true} {
			log, b := newLog(5000), limited(9000, answer)
			if replayed {
				log.position = 5000
				log.startReplay(5000)
			}
			u := start(t, log, b, 100)
			time.Sleep(6 * time.Second)
			if got := distinct(b.arrivals()); !slices.Equal(got, upTo(5000)) || u.forward.batch.limit() < 9000*3/4 {
				t.Errorf("replayed %t: %d arrived, in batches of %d bytes", replayed, len(got), u.forward.batch.limit())
			}
			if time.Sleep(shrunkFor); u.forward.batch.limit() != maxBatchBytes {
				t.Errorf("%v later a batch may take only %d bytes", shrunkFor, u.forward.batch.limit())
			}
		}
	})
}

func TestAReplayPassesOverWhatWasGivenUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		log, b := newLog(2), limited(1000, errHangUp)
		log.add("dock", 1000)
		log.add("dock", 0)
		log.position = 4
		log.startReplay(4)
		start(t, log, b, 1)
		if time.Sleep(10 * time.Second); !slices.Equal(distinct(b.arrivals()), upTo(4, 3)) || peek(log, &log.rejected) != nil {
			t.Errorf("arrived %v, counted as lost %v", b.arrivals(), peek(log, &log.rejected))
		}
	})
}

func TestABrokerThatNeverAcknowledgesIsStalledOnEachConnection(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := denying("dock", publish.ErrTimeout)
		b.roundTrip = 10 * time.Second
		u := start(t, newLog(1), b, 1)
		time.Sleep(31 * time.Second)
		for range 100 {
			if time.Sleep(time.Second); u.Status().State == "online" && !u.Status().Stalled {
				t.Fatalf("%+v", u.Status())
			}
		}
	})
}

func TestBeingClosedAgainAndAgainPointsToTheClientID(t *testing.T) {
	each(t, []time.Duration{2 * time.Second, time.Minute}, func(t *testing.T, life time.Duration) {
		log, b := newLog(0), &fakeBroker{}
		u := start(t, log, b, 1)
		for range 3 {
			log.add("dock", 0)
			time.Sleep(life)
			peek(b, &b.conn).end(errHangUp)
		}
		synctest.Wait()
		if s := u.Status(); strings.Contains(s.LastError, `client id "rfid-edge-gw"`) != (life < shortLife) {
			t.Errorf("%+v", s)
		}
	})
}

func TestABatchsIDNamesEachSeriesInIt(t *testing.T) {
	log := newLog(3)
	log.records[2] = buffer.Record{Seq: 3, Data: []byte(strings.Replace(string(log.records[2].Data), "gw-x-", "gw-y-", 1))}
	for last, want := range map[uint64]string{2: "gw-x-1-2", 3: "gw-x-1-gw-y-3"} {
		if m, _, _ := (&source{cursor: log, batched: true, next: 1}).take(last, 10, maxBatchBytes); m.ID != want {
			t.Errorf("got %s, want %s", m.ID, want)
		}
	}
}
