package deliver

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rfid-edge/rfid-edge/publish"
)

func TestTheCursorMovesOnlyOverWhatWasAcknowledged(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		log, b, sent := newLog(300), &fakeBroker{roundTrip: time.Second}, 0
		b.judge = func(string, int) error {
			if sent++; sent%70 == 0 {
				return errHangUp
			}
			return nil
		}
		start(t, log, b, 1)
		for range 300 {
			time.Sleep(100 * time.Millisecond)
			if position := log.Position(); position > uint64(len(distinct(b.arrivals()))) {
				t.Fatalf("the cursor is at %d, and the broker has %v", position, b.arrivals())
			}
		}
		if !slices.Equal(distinct(b.arrivals()), upTo(300)) || log.Position() != 300 {
			t.Errorf("the cursor is at %d, and the broker has %v", log.Position(), b.arrivals())
		}
	})
}

func TestADeadUplinkDelaysNoOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		behind, dead := newLog(500), &fakeBroker{judge: func(string, int) error { return errHangUp }}
		ahead, sound := newLog(500), &fakeBroker{}
		start(t, behind, dead, 1)
		start(t, ahead, sound, 10)
		if synctest.Wait(); behind.Position() != 0 || !slices.Equal(sound.arrivals(), upTo(500)) {
			t.Errorf("the cursors are at %d and %d", behind.Position(), ahead.Position())
		}
	})
}

func TestAReplyGoesBackTheWayItsCommandCame(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		asked, other := &fakeBroker{}, &fakeBroker{}
		start(t, newLog(0), asked, 1)
		start(t, newLog(0), other, 1)
		synctest.Wait()
		asked.onCommand(publish.Request{Reader: "dock", Payload: []byte("ping")})
		if synctest.Wait(); !slices.Equal(asked.replies, []string{"ping"}) || other.replies != nil {
			t.Errorf("the replies are %q and %q", asked.replies, other.replies)
		}
	})
}

func TestAReplayLeavesTheCursorAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		log, b := newLog(3), &fakeBroker{}
		start(t, log, b, 1)
		synctest.Wait()
		log.startReplay(2)
		if synctest.Wait(); !slices.Equal(b.arrivals(), []uint64{1, 2, 3, 1, 2}) || log.Position() != 3 {
			t.Errorf("the cursor is at %d, and the broker has %v", log.Position(), b.arrivals())
		}
	})
}
