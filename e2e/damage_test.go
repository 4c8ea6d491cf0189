package e2e

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim"
	"github.com/rfid-edge/rfid-edge/internal/sim/nrpsim"
)

func (a *agent) readBuffer() []byte {
	a.t.Helper()
	data, err := os.ReadFile(a.bufferPath())
	noError(a.t, err)
	return data
}

func (a *agent) writeBuffer(data []byte) {
	a.t.Helper()
	noError(a.t, os.MkdirAll(a.settings["RFID_DATA_DIR"], 0o700))
	noError(a.t, os.WriteFile(a.bufferPath(), data, 0o600))
}

// undeliveredFile returns a buffer file with so many tag events, which have never seen a broker.
func undeliveredFile(t *testing.T, tags int) ([]byte, event.Status) {
	t.Helper()
	dock := nrpsim.New(nrpsim.Options{})
	a := startAgent(t, settings{"RFID_BROKER": "nats://" + refusedAddress(t), "RFID_BUFFER_SIZE": "1MiB"}.withReader("dock", "nrp", serve(t, dock).Link()))
	a.awaitReading()
	for n := range tags {
		dock.Read(sim.NewTag(numbered(n)), 1, -50)
	}
	eventually(t, "the acknowledgements", func() bool { return dock.Counts().Acked == tags })
	status := a.awaitReading()
	a.stop()
	return a.readBuffer(), status
}

// flipInRecord flips a bit in every copy of the block that holds a record.
func flipInRecord(file []byte, seq uint64) []byte {
	be := binary.BigEndian
	for rest, found := file, true; found; {
		if _, rest, found = bytes.Cut(rest, []byte("\xF1RFEL")); found {
			if first := be.Uint64(rest[8:]); first <= seq && seq < first+uint64(be.Uint32(rest[16:])) {
				rest[28+be.Uint32(rest[20:])/2] ^= 0x10
			}
		}
	}
	return file
}

func TestDamagedFileIsSalvagedAndReported(t *testing.T) {
	t.Parallel()
	const tags = 3000
	intact, was := undeliveredFile(t, tags)
	type harm struct {
		do    func([]byte) []byte
		saved int // at least
	}
	together(t, map[string]harm{
		"emptied":       {func([]byte) []byte { return nil }, 0},
		"cut in half":   {func(file []byte) []byte { return file[:len(file)/2] }, tags / 5},
		"zeroed":        {func(file []byte) []byte { return make([]byte, len(file)) }, 0},
		"header zeroed": {func(file []byte) []byte { clear(file[:8192]); return file }, tags},
		"header bit":    {func(file []byte) []byte { file[4096+64] ^= 1; return file }, tags},
		"record bit":    {func(file []byte) []byte { return flipInRecord(file, tags/2) }, tags - 300},
	}, func(t *testing.T, h harm) {
		u, dock := startUplink(t, "nats"), nrpsim.New(nrpsim.Options{})
		sub := u.subscribe(t)
		a := newAgent(t, settings{"RFID_BROKER": u.url, "RFID_BUFFER_SIZE": "1MiB", "RFID_BATCH": "100"}.withReader("door", "nrp", serve(t, dock).Link()))
		damaged := h.do(bytes.Clone(intact))
		a.writeBuffer(damaged)
		a.start()
		gap := sub.await(event.Gap, 1)[0]
		sub.catchUp(a)
		saved := sub.count(event.Tag)
		if saved < h.saved || gap.Reason != event.GapDamage || gap.Lost.Value > uint64(tags+1-saved) {
			t.Errorf("%d events were saved, want at least %d; the gap is %+v", saved, h.saved, gap)
		}
		if sure := !strings.Contains(gap.Detail, "may be missing"); (sure || h.saved > tags/2) && gap.Lost.Value != uint64(tags-saved) {
			t.Errorf("%d events are gone, and the gap says %d", tags-saved, gap.Lost.Value)
		}

		// A second start finds nothing more to report.
		a.kill()
		a.start()
		a.awaitReady()
		dock.Read(sim.NewTag(numbered(tags)), 1, -50)
		sub.await(event.Tag, saved+1)
		sub.catchUp(a)
		for _, e := range sub.events() {
			if e.Reader != "dock" && seriesOf(&e) == was.Series {
				t.Errorf("id %s was given out before the damage", e.ID)
			}
		}
		aside, _ := filepath.Glob(a.bufferPath() + ".damaged-*")
		if len(aside) != 1 || sub.count(event.Gap) != 1 || !strings.Contains(gap.Detail, filepath.Base(aside[0])) {
			t.Fatalf("got %d gaps and the files %q; the first gap says %q", sub.count(event.Gap), aside, gap.Detail)
		}
		// The agent may have added to the file before it came upon a bad record.
		if kept, _ := os.ReadFile(aside[0]); len(kept) < len(damaged) {
			t.Errorf("the file that was set aside has %d of %d bytes", len(kept), len(damaged))
		}
	})
}

func TestDamageUnderARunningAgentIsCountedExactly(t *testing.T) {
	t.Parallel()
	if runtime.GOOS == "windows" {
		t.Skip("a mapped file cannot be cut short here")
	}
	p := newPremises(t, startUplink(t, "nats"), smallBuffer("hold"))
	p.proxy.Refuse()
	stop := p.traffic(pace{every: 10 * time.Millisecond, reads: 40})
	p.agent.start()
	p.awaitAcks(3000)
	noError(t, os.Truncate(p.agent.bufferPath(), int64(len(p.agent.readBuffer())/2)))
	p.awaitAcks(500)
	stop()
	p.proxy.Heal()
	p.sub.await(event.Gap, 1)
	events := p.arrivals()
	lost, doubled := p.acked.compare(events)
	missing, reported := missingSeqs(events), p.sub.reportedLost(event.GapDamage)
	if missing != reported || len(lost) == 0 || uint64(len(lost)) > reported || len(doubled) > 0 {
		t.Errorf("the gaps report %d; %d numbers are missing, %d reads lost and %d doubled", reported, missing, len(lost), len(doubled))
	}
}

// wantRefusal starts an agent that must exit, and say why.
func (a *agent) wantRefusal(code int, reason string) {
	a.t.Helper()
	a.start()
	if got := a.exitCode(); got != code || !strings.Contains(a.logs.String(), reason) {
		a.t.Errorf("got exit code %d, want %d and %q", got, code, reason)
	}
}

func TestSecondAgentOnAFolderIsRefused(t *testing.T) {
	t.Parallel()
	first := startAgent(t, nil)
	first.awaitReady()
	before := first.readBuffer()
	newAgent(t, settings{"RFID_DATA_DIR": first.settings["RFID_DATA_DIR"]}).wantRefusal(1, "another agent is using this data folder")
	if !bytes.Equal(before, first.readBuffer()) {
		t.Error("the file has changed")
	}
	first.awaitReady()
	first.stop()
}

func TestFileOfANewerFormatIsRefused(t *testing.T) {
	t.Parallel()
	a := newAgent(t, nil)
	a.writeBuffer(readFixture(t, "buffer.db"))
	db, err := bolt.Open(a.bufferPath(), 0o600, nil)
	noError(t, err)
	noError(t, db.Update(func(tx *bolt.Tx) error {
		version := binary.BigEndian.AppendUint32(nil, 1000)
		sum := crc32.Checksum(version, crc32.MakeTable(crc32.Castagnoli))
		return tx.Bucket([]byte("meta")).Put([]byte("format"), binary.BigEndian.AppendUint32(version, sum))
	}))
	noError(t, db.Close())
	before := a.readBuffer()
	a.wantRefusal(78, "newer release")
	if !bytes.Equal(before, a.readBuffer()) {
		t.Error("the file has changed")
	}
}
