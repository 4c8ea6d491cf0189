package e2e

import (
	"crypto/rand"
	"os"
	"path/filepath"
	"testing"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim/nrpsim"
	"github.com/rfid-edge/rfid-edge/internal/testkit/brokertest"
)

// readNumbered has a reader see so many tags, numbered from first on, and waits for their acknowledgements.
func readNumbered(t *testing.T, dock *nrpsim.Device, first, count int) {
	t.Helper()
	epcs := make([][]byte, count)
	for n := range epcs {
		epcs[n] = numbered(first + n)
	}
	readAll(t, dock, epcs)
}

func readAll(t *testing.T, dock *nrpsim.Device, epcs [][]byte) {
	t.Helper()
	want := dock.Counts().Acked + len(epcs)
	eventually(t, "the reader to read", func() bool { return dock.Flood(epcs, 1, -50) })
	eventually(t, "the acknowledgements", func() bool { return dock.Counts().Acked >= want })
}

func TestClonesOfOneFolderLoseNothingOnOneStream(t *testing.T) {
	t.Parallel()
	together(t, map[string]string{"single": "1", "batched": "100"}, func(t *testing.T, batch string) {
		u := startUplink(t, "nats")
		sub := u.subscribe(t) // which fails the test if one id names two events
		box := func(broker string) (*agent, *nrpsim.Device) {
			dock := nrpsim.New(nrpsim.Options{})
			return newAgent(t, settings{"RFID_BROKER": broker, "RFID_BATCH": batch}.withReader("dock", "nrp", serve(t, dock).Link())), dock
		}
		original, dock := box("nats://" + refusedAddress(t))
		original.start()
		readNumbered(t, dock, 0, 5)
		original.stop()

		for clone := 1; clone <= 2; clone++ {
			proxy := brokertest.NewProxy(t, u.NATSAddr)
			proxy.Refuse() // so that one batch has events from before and after the cloning
			a, dock := box(proxy.URL(u.url))
			a.writeBuffer(original.readBuffer())
			a.start()
			readNumbered(t, dock, 100*clone, 20)
			proxy.Heal()
			series := a.awaitStatus("an empty backlog", func(s event.Status) bool { return s.Buffer.Backlog == 0 }).Series
			if tags := sub.await(event.Tag, 5+20*clone); seriesOf(&tags[len(tags)-1]) != series {
				t.Errorf("the last tag is %s, and the series %s", tags[len(tags)-1].ID, series)
			}
		}
		stream, err := openJetStream(t, u.url).Stream(t.Context(), "RFID")
		noError(t, err)
		// The original made 6 events, and each clone 21 more.
		if got, want := stream.CachedInfo().State.Msgs, map[string]uint64{"1": 48, "100": 2}[batch]; got != want {
			t.Errorf("the stream has %d messages, want %d", got, want)
		}
	})
}

func TestAFileOrFolderThatIsRemovedLosesNothing(t *testing.T) {
	t.Parallel()
	together(t, map[string]string{"file": "buffer.db", "folder": ""}, func(t *testing.T, name string) {
		u, dock := startUplink(t, "nats"), nrpsim.New(nrpsim.Options{})
		sub := u.subscribe(t)
		a := startAgent(t, settings{"RFID_BROKER": "nats://" + refusedAddress(t)}.withReader("dock", "nrp", serve(t, dock).Link()))
		readNumbered(t, dock, 0, 50)
		noError(t, os.RemoveAll(filepath.Join(a.settings["RFID_DATA_DIR"], name)))
		eventually(t, "a new file, with no read to ask for it", func() bool { _, err := os.Stat(a.bufferPath()); return err == nil })
		newAgent(t, settings{"RFID_DATA_DIR": a.settings["RFID_DATA_DIR"]}).wantRefusal(1, "another agent")
		readNumbered(t, dock, 50, 50)
		a.kill()
		a.settings["RFID_BROKER"] = u.url
		a.start()
		sub.await(event.Tag, 100)
		if gap := sub.await(event.Gap, 1)[0]; gap.Reason != event.GapDamage || gap.Lost != event.Some[uint64](0) {
			t.Errorf("%+v", gap)
		}
	})
}

func TestDeliveredEventsMakeRoomOnAFullDiskForEver(t *testing.T) {
	t.Parallel()
	d, u, dock := newLoopDisk(t), startUplink(t, "nats"), nrpsim.New(nrpsim.Options{})
	sub := u.subscribe(t)
	a := startAgent(t, settings{"RFID_BROKER": u.url, "RFID_DATA_DIR": d.dataDir(), "RFID_BATCH": "100", "RFID_COMMIT_INTERVAL": "1ms"}.
		withReader("dock", "nrp", serve(t, dock).Link()))
	burst := func(count int) {
		epcs := make([][]byte, count)
		for n := range epcs {
			epcs[n] = make([]byte, 60)
			_, _ = rand.Read(epcs[n])
		}
		readAll(t, dock, epcs)
	}
	burst(3000)
	sub.catchUp(a)
	d.fill(0)
	for range 200 {
		burst(100)
	}
	sub.await(event.Tag, 3000+200*100)
	if s := a.awaitReady().Buffer; s.FirstSeq < 3000 || s.Lost > 0 {
		t.Errorf("%+v", s)
	}
}
