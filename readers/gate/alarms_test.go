package gate

import (
	"fmt"
	"slices"
	"testing"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim"
	"github.com/rfid-edge/rfid-edge/internal/sim/gatesim"
	"github.com/rfid-edge/rfid-edge/internal/testkit/readertest"
)

func TestAlarmsInOneSecondAreCountedOnceEach(t *testing.T) {
	t.Parallel()
	for _, lose := range []int{0, 2, 3} {
		t.Run(fmt.Sprint("losing every ", lose), func(t *testing.T) {
			t.Parallel()
			gate := gatesim.New(gatesim.Options{Mode: gatesim.EAS})
			gate.SetCounters(0, 0, 1<<32-3)
			gate.SetQuirks(gatesim.Quirks{LoseEveryAck: lose})
			rig := start(t, listen(t, gate))
			awaitIdle(t, gate)
			rig.Must("stop", "")
			for _, tag := range []*sim.Tag{nil, nil, nil, book(1), book(2), book(1), book(1)} {
				gate.Alarm(tag)
			}
			gate.Walk(event.Out, book(3))
			rig.Must("start", "")
			awaitIdle(t, gate)
			checkPassages(t, rig, 1)
			alarms := rig.Events(event.Alarm)
			if len(alarms) != 8 || len(alarms[0].EPC) > 0 || alarms[0].DeviceTime.IsZero() ||
				!slices.ContainsFunc(alarms, func(e event.Event) bool { return e.EPC.String() == "30000003" }) {
				t.Errorf("got %d alarms: %+v", len(alarms), alarms)
			}
		})
	}
}

func TestATwinAlarmOutlastsARestartBeforeItIsJudged(t *testing.T) {
	t.Parallel()
	gate := gatesim.New(gatesim.Options{Mode: gatesim.EAS})
	gate.SetCounters(0, 0, 500)
	line, sink := listen(t, gate), readertest.NewSink()
	rig := startWith(t, line, sink)
	awaitIdle(t, gate)
	rig.Must("stop", "")
	gate.SetQuirks(gatesim.Quirks{Refuse: "t"})
	for _, n := range []int{1, 1, 1, 2, 2} {
		gate.Alarm(book(n))
	}
	rig.Must("start", "")
	awaitIdle(t, gate)
	rig.Stop()
	gate.SetQuirks(gatesim.Quirks{})
	startWith(t, line, sink)
	awaitIdle(t, gate)
	counts := map[string]int{}
	for _, alarm := range sink.Events(event.Alarm) {
		counts[alarm.EPC.String()]++
	}
	if counts["30000001"] != 3 || counts["30000002"] != 2 {
		t.Errorf("got %v", counts)
	}
}
