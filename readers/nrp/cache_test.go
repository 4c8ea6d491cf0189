package nrp

import (
	"slices"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim"
	"github.com/rfid-edge/rfid-edge/internal/sim/nrpsim"
	"github.com/rfid-edge/rfid-edge/internal/testkit/readertest"
	"github.com/rfid-edge/rfid-edge/readers"
)

const year = 365 * 24 * time.Hour

func near(a, b time.Time) bool { return a.Sub(b).Abs() < 5*time.Second }

func TestAckWaitsForCommit(t *testing.T) {
	t.Parallel()
	b := running(t, nrpsim.New(nrpsim.Options{}))
	b.SetDisk(readertest.Stalled)
	b.device.Flood(epcs(5), 1, -50)
	b.Await(event.Tag, 5)
	b.Must("info", "") // any ack would have gone ahead of this
	if acked := b.device.Counts().Acked; acked != 0 {
		t.Fatalf("%d reads acknowledged before their commit", acked)
	}
	b.SetDisk(readertest.Working)
	b.awaitAcked(5)
}

func TestCacheIsDrainedAndDated(t *testing.T) {
	t.Parallel()
	for name, options := range map[string]nrpsim.Options{
		"streaming":     {ClockOffset: -20 * year},
		"stop and wait": {ClockOffset: 5 * year, StopAndWait: true},
		"ack keeps":     {AckKeeps: true, AckReply: true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			device, start := nrpsim.New(options), time.Now()
			madeAt := func(i int) time.Time { return start.Add(time.Duration(i-200) * time.Minute) }
			for i := range 200 {
				device.Store(epcOf(1), 1, -50, madeAt(i))
			}
			b := running(t, device)
			b.reconnect()
			device.Flood(epcs(1), 1, -50)
			b.awaitAcked(201)
			events := b.Events(event.Tag)
			if len(events) != 201 || events[200].Cached {
				t.Fatalf("%d events, of which the last is %+v", len(events), events[len(events)-1])
			}
			for i, e := range events[:200] {
				if !e.Cached || !near(e.Time.Time, madeAt(i)) || !near(e.DeviceTime.Time, madeAt(i).Add(options.ClockOffset)) {
					t.Fatalf("read %d, made at %v: %+v", i, madeAt(i), e)
				}
			}
			if event.Plausible(start) && !near(device.Clock(), time.Now()) || b.heard(0x011C) > 0 {
				t.Errorf("clock %v; cache cleared %d times", device.Clock(), b.heard(0x011C))
			}
		})
	}
}

func TestReadsAroundAPowerCutKeepTheirTimes(t *testing.T) {
	t.Parallel()
	now := time.Now()
	if !event.Plausible(now.Add(-time.Hour)) {
		t.Skip("this machine's clock is not set")
	}
	device := nrpsim.New(nrpsim.Options{})
	device.Store(epcOf(0), 1, -50, now.Add(-time.Hour))
	device.SetClock(time.Unix(5*3600, 0)) // a second, earlier cut: these stamps are past knowing
	device.Store(epcOf(1), 1, -50, now)
	device.SetClock(time.Unix(600, 0))
	device.Store(epcOf(2), 1, -50, now.Add(-time.Minute))
	got := running(t, device).Await(event.Tag, 3)
	if !near(got[0].Time.Time, now.Add(-time.Hour)) || !got[1].Time.IsZero() || !near(got[2].Time.Time, now.Add(-time.Minute)) {
		t.Errorf("times %v, %v, %v at %v", got[0].Time, got[1].Time, got[2].Time, now)
	}
	if slices.ContainsFunc(got, func(e event.Event) bool { return !e.Cached }) {
		t.Errorf("not all cached: %+v", got)
	}
}

func TestDrainWithNoEndLeavesTheClockAndReadsOn(t *testing.T) {
	t.Parallel()
	device := nrpsim.New(nrpsim.Options{ClockOffset: -year})
	device.SetQuirks(nrpsim.Quirks{NoEndMarker: true})
	device.Store(epcOf(0), 1, -50, time.Now().Add(-time.Hour))
	b := attach(t, device, listen(t, device))
	b.Await(event.Tag, 1)
	live := appendStamp(readertest.Bytes(t, "0002 1234 0800 01 07"), device.Clock())
	_, _ = b.line.Write(appendFrame(nil, uploadGen2|uploadFlag, event.Optional[int]{}, live))
	b.AwaitReading()
	device.Flood(epcs(1), 1, -50)
	if got := b.Await(event.Tag, 3); !got[0].Cached || got[1].Cached || got[2].Cached || b.heard(0x0110) > 0 {
		t.Errorf("clock set %d times; events %+v", b.heard(0x0110), got)
	}
}

func TestReadSentAgainMakesNoSecondEvent(t *testing.T) {
	t.Parallel()
	b := running(t, nrpsim.New(nrpsim.Options{ReuseNumbers: true}))
	b.device.SetQuirks(nrpsim.Quirks{LoseAckEvery: 3})
	b.device.Flood(epcs(30), 1, -50)
	b.awaitAcked(20)
	b.Stop()
	b.device.SetQuirks(nrpsim.Quirks{})
	b.device.Flood(epcs(5), 1, -50) // while the agent is down
	again := readertest.StartAll(t, readertest.Setup{
		Configs: []readers.Config{readertest.Config(t, Protocol, b.line.Link())}, Sinks: map[string]*readertest.Sink{"nrp": b.Sink},
	})[0]
	again.AwaitReading()
	if b.awaitAcked(35); len(b.Events(event.Tag)) != 35 {
		t.Fatalf("%d events from 35 reads", len(b.Events(event.Tag)))
	}
	// From here on every read has packet number 1.
	for n := 36; n <= 40; n++ {
		b.device.Read(sim.NewTag(epcOf(0)), 1, -50)
		if b.awaitAcked(n); len(b.Events(event.Tag)) != n {
			t.Fatal("a reused number hid a new read")
		}
	}
}

func TestReusedNumberWithNoStampHidesNothing(t *testing.T) {
	t.Parallel()
	b := running(t, nrpsim.New(nrpsim.Options{}))
	_, _ = b.line.Write(slices.Repeat(uploadOf(t, uploadGen2, "0002 1234 0800 01 22 00000001"), 2))
	b.Await(event.Tag, 2)
}

func TestRefusedReadsAreFetchedOnceThereIsRoom(t *testing.T) {
	t.Parallel()
	b := running(t, nrpsim.New(nrpsim.Options{}))
	b.SetDisk(readertest.Full)
	b.device.Flood(epcs(10), 1, -50)
	eventually(t, "refusals", func() bool { return b.Refused() >= 10 })
	b.refuse("set_time", `{"time":"2030-01-01T00:00:00Z"}`, event.Busy, "still holds reads")
	if acked := b.device.Counts().Acked; acked != 0 {
		t.Fatalf("%d refused reads were acknowledged", acked)
	}
	b.SetDisk(readertest.Working)
	if b.awaitAcked(10); len(b.Events(event.Tag)) != 10 || b.Status().Connects != 1 {
		t.Errorf("%d events, %d connects", len(b.Events(event.Tag)), b.Status().Connects)
	}
	eventually(t, "the read to resume", b.device.Reading)
}

func TestAcksDroppedInADrainAreMadeUpFor(t *testing.T) {
	t.Parallel()
	device, sink := nrpsim.New(nrpsim.Options{StopAndWait: true}), readertest.NewSink()
	for i := range 3 {
		device.Store(epcOf(i), 1, -50, time.Now().Add(-time.Hour))
	}
	sink.SetDisk(readertest.Stalled)
	config := readertest.Config(t, Protocol, listen(t, device).Link())
	rig := readertest.StartAll(t, readertest.Setup{Configs: []readers.Config{config}, Sinks: map[string]*readertest.Sink{"nrp": sink}})[0]
	rig.AwaitReading()
	sink.SetDisk(readertest.Working)
	eventually(t, "the acks", func() bool { return device.Counts().Acked == 3 })
	if n := len(rig.Events(event.Tag)); n != 3 {
		t.Errorf("%d events from 3 reads", n)
	}
}

func TestReaderThatIsSlowAtConnectIsStillDrained(t *testing.T) {
	t.Parallel()
	device := nrpsim.New(nrpsim.Options{Resume: true})
	for i := range 20 {
		device.Store(epcOf(i), 1, -50, time.Now().Add(-time.Hour))
	}
	// Every reply queues behind this one, so each optional step times out.
	device.SetQuirks(nrpsim.Quirks{Delay: map[nrpsim.Code]time.Duration{0x0100: 3 * time.Second}})
	b := attach(t, device, listen(t, device))
	eventually(t, "the first query", func() bool { return b.heard(0x0100) > 0 })
	device.SetQuirks(nrpsim.Quirks{})
	eventually(t, "the clock to be set", func() bool { return b.heard(0x0110) > 0 || !event.Plausible(time.Now()) && device.Counts().Acked == 20 })
	if acked := device.Counts().Acked; acked != 20 || b.Status().Connects != 1 {
		t.Errorf("%d of 20 reads were drained before the clock was set, in %d connects", acked, b.Status().Connects)
	}
}

func TestClockIsSetOnAReaderThatIgnoresCacheCommands(t *testing.T) {
	t.Parallel()
	if !event.Plausible(time.Now()) {
		t.Skip("this machine's clock is not set")
	}
	device := nrpsim.New(nrpsim.Options{ClockOffset: -year})
	device.SetQuirks(nrpsim.Quirks{Ignore: []nrpsim.Code{0x0117, 0x0118, 0x011B}})
	if running(t, device); !near(device.Clock(), time.Now()) {
		t.Errorf("the clock says %v", device.Clock())
	}
}
