package e2e

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim/gatesim"
	"github.com/rfid-edge/rfid-edge/internal/sim/nrpsim"
	"github.com/rfid-edge/rfid-edge/internal/testkit/brokertest"
)

// buildBacklog leaves the agent stopped, with n tag events undelivered.
func (d dock) buildBacklog(n int) {
	d.stop()
	broker := d.settings["RFID_BROKER"]
	d.settings["RFID_BROKER"] = "mqtt://" + brokertest.FreeAddress(d.t)
	d.start()
	d.awaitReading()
	d.reader.Flood(series(0, n), 1, -50)
	eventually(d.t, "every ack", func() bool { return d.reader.Counts().Acked == n })
	d.stop()
	d.settings["RFID_BROKER"] = broker
}

func TestBatchesAreBoundedAndNeverWaitToFill(t *testing.T) {
	onEachUplink(t, func(t *testing.T, u uplink) {
		for batch, fullest := range map[string][2]int{"50": {50, 50}, "1000": {200, 300}} {
			d := startDock(t, u, settings{"RFID_BATCH": batch, "RFID_CATCHUP_RATE": "0"})
			d.buildBacklog(2000)
			d.start()
			d.awaitReady()
			d.sub.await(event.Tag, 2000)
			d.reader.Flood(series(2000, 1), 1, -50)
			tags := d.sub.await(event.Tag, 2001)
			d.stop()

			d.sub.mu.Lock()
			largest := slices.MaxFunc(d.sub.messages, func(a, b []byte) int { return len(a) - len(b) })
			d.sub.mu.Unlock()
			held := bytes.Count(largest, []byte(`"seq"`))
			if len(largest) > 64_000 || held < fullest[0] || held > fullest[1] || !slices.IsSortedFunc(tags, func(a, b event.Event) int { return int(a.Seq) - int(b.Seq) }) {
				t.Errorf("batch %s: the largest message has %d events in %d bytes, or the order is wrong", batch, held, len(largest))
			}
		}
	})
}

// A limit is a least time, which a slow machine cannot break.
func TestRateLimitsHoldABacklogBack(t *testing.T) {
	t.Parallel()
	for _, limit := range []string{"RFID_MAX_RATE", "RFID_CATCHUP_RATE"} {
		t.Run(limit, func(t *testing.T) {
			t.Parallel()
			d := startDock(t, startUplink(t, "mqtt"), settings{limit: "100"})
			d.buildBacklog(220)
			began := time.Now()
			d.start()
			if d.sub.await(event.Tag, 220); time.Since(began) < 2*time.Second {
				t.Errorf("220 events took %v at 100 a second", time.Since(began))
			}
		})
	}
}

func TestTheCatchUpRateNeverSlowsLiveTraffic(t *testing.T) {
	t.Parallel()
	d := startDock(t, startUplink(t, "mqtt"), settings{"RFID_CATCHUP_RATE": "10"})
	d.buildBacklog(30)
	d.start()
	d.awaitReady()
	d.reader.Flood(series(30, 2000), 1, -50) // at 10 a second, the wait for these would give up
	d.sub.await(event.Tag, 2030)
}

func TestRetainedMessagesCanBeSwitchedOff(t *testing.T) {
	t.Parallel()
	for retain, want := range map[string]int{"on": 1, "off": 0} {
		u := startUplink(t, "mqtt")
		d := startDock(t, u, settings{"RFID_RETAIN": retain})
		d.stop()
		late := u.subscribe(t)
		// A retained status comes before whatever is published after the subscription.
		d.start()
		late.awaitStatus("the new status", func(s event.Status) bool { return s.State == event.Online })
		late.mu.Lock()
		if got := bytes.Count(late.statuses[0], []byte(`{"state":"offline","gateway"`)); got != want {
			t.Errorf("RFID_RETAIN=%s: the first status is %s", retain, late.statuses[0])
		}
		late.mu.Unlock()
	}
}

func TestAnAlarmGoesAheadOfTheBacklogAndOldReadsAreCounted(t *testing.T) {
	t.Parallel()
	u, dock, lobby := startUplink(t, "mqtt"), nrpsim.New(nrpsim.Options{Resume: true}), gatesim.New(gatesim.Options{})
	sub, proxy := u.subscribe(t), brokertest.NewProxy(t, u.MQTTAddr)
	proxy.Refuse()
	dock.Store(numbered(0), 1, -50, time.Now().Add(-2*time.Hour))
	a := startAgent(t, settings{"RFID_BROKER": proxy.URL(u.url), "RFID_URGENT": "alarm", "RFID_MAX_AGE": "1h", "RFID_CATCHUP_RATE": "1"}.
		withReader("dock", "nrp", serve(t, dock).Link()).withReader("lobby", "gate", serve(t, lobby).Link(), "MODE=eas"))
	a.awaitReading()
	readNumbered(t, dock, 1, 1000)
	proxy.Heal()
	a.awaitReady()
	lobby.Alarm(nil)
	alarm := sub.await(event.Alarm, 1)[0]
	if n := sub.count(event.Tag); n > 500 {
		t.Errorf("%d reads came before the alarm", n)
	}
	a.stop()
	a.settings["RFID_CATCHUP_RATE"], a.settings["RFID_URGENT"] = "0", ""
	a.start()
	sub.await(event.Gap, 1)
	sub.catchUp(a)
	sub.mu.Lock()
	again := slices.ContainsFunc(sub.messages[1000:], func(m []byte) bool { return bytes.Equal(m, sub.payloads[alarm.ID]) })
	sub.mu.Unlock()
	if lost := sub.reportedLost(event.GapTooOld); lost != 1 || sub.count(event.Tag) != 1000 || !again {
		t.Errorf("%d reads came, %d were too old, and the alarm came in its place: %t", sub.count(event.Tag), lost, again)
	}
}
