package e2e

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/buffer"
	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim"
	"github.com/rfid-edge/rfid-edge/internal/sim/rflysim"
	"github.com/rfid-edge/rfid-edge/internal/testkit/brokertest"
)

func smallBuffer(policy string) settings {
	return settings{"RFID_BUFFER_SIZE": "1MiB", "RFID_BUFFER_FULL": policy, "RFID_BATCH": "100", "RFID_DEDUP": "off"}
}

func (a *agent) bufferPath() string {
	return filepath.Join(a.settings["RFID_DATA_DIR"], buffer.FileName)
}

// wantWithinSize needs to look only once, as the file never shrinks.
func (a *agent) wantWithinSize() {
	a.t.Helper()
	info, err := os.Stat(a.bufferPath())
	noError(a.t, err)
	if info.Size() > buffer.MinSize {
		a.t.Errorf("the buffer file takes %d bytes, over its limit of %d", info.Size(), buffer.MinSize)
	}
}

// stateOnDisk opens a copy of the agent's file.
func (a *agent) stateOnDisk() buffer.State {
	a.t.Helper()
	dir := a.t.TempDir()
	noError(a.t, os.WriteFile(filepath.Join(dir, buffer.FileName), a.readBuffer(), 0o600))
	b, err := buffer.Open(buffer.Options{Dir: dir, Size: 512 << 20})
	noError(a.t, err)
	defer b.Close()
	return b.State()
}

// awaitDevicesHolding waits until both devices are left with records that the agent cannot store.
func (p *premises) awaitDevicesHolding() {
	p.t.Helper()
	eventually(p.t, "the devices to hold records", func() bool {
		n := p.dock.Counts()
		return n.Unacked+n.Cached >= 400 && p.lobby.Queued() >= 20
	})
}

func bufferFull(s event.Status) bool  { return s.Buffer.Full }
func bufferFails(s event.Status) bool { return s.Buffer.Error != "" }

func TestFullBufferLeavesRecordsInTheDevices(t *testing.T) {
	t.Parallel()
	p := newPremises(t, startUplink(t, "nats"), smallBuffer("hold"))
	p.proxy.Refuse()
	stop := p.traffic(heavyTraffic)
	p.agent.start()
	p.agent.awaitStatus("a full buffer", bufferFull)
	p.awaitDevicesHolding()
	stop()
	p.proxy.Heal()
	p.audit()
	p.agent.wantWithinSize()
}

// rflyRig is a reader that keeps nothing, and an agent that cannot reach its broker yet.
type rflyRig struct {
	field *sim.Field
	shelf *rflysim.Device
	agent *agent
	proxy *brokertest.Proxy
	sub   *subscriber
}

func startRFly(t *testing.T) rflyRig {
	t.Helper()
	u := startUplink(t, "nats")
	r := rflyRig{field: &sim.Field{}, proxy: brokertest.NewProxy(t, u.NATSAddr), sub: u.subscribe(t)}
	r.shelf = rflysim.New(rflysim.Options{Field: r.field, Round: 20 * time.Millisecond})
	r.proxy.Refuse()
	s := smallBuffer("hold").withReader("shelf", "rfly", serve(t, r.shelf).Link())
	s["RFID_BROKER"] = r.proxy.URL(u.url)
	r.agent = startAgent(t, s)
	r.agent.awaitStatus("the reader's own event", func(s event.Status) bool { return allReading(s) && s.Buffer.LastSeq == 1 })
	return r
}

// flood has the reader see many tags until a condition holds, and waits until the agent has had every read.
func (r rflyRig) flood(what string, until func(event.Status) bool) event.Status {
	r.agent.t.Helper()
	var tags []*sim.Tag
	for n := range 200 {
		tags = append(tags, sim.NewTag(numbered(n)))
		r.field.Put(tags[n], 1, -50)
	}
	r.agent.awaitStatus(what, until)
	for _, tag := range tags {
		r.field.Take(tag)
	}
	return r.agent.awaitStatus("every read", func(s event.Status) bool { return s.Readers["shelf"].Reads == uint64(r.shelf.Stats().Reads) })
}

func TestFullBufferCountsWhatAReaderCannotKeepAcrossAKill(t *testing.T) {
	t.Parallel()
	r := startRFly(t)
	lost := r.flood("losses", func(s event.Status) bool { return s.Buffer.Full && s.Buffer.Lost > 500 }).Buffer.Lost
	r.agent.awaitStatus("the count to be on disk", func(event.Status) bool {
		time.Sleep(100 * time.Millisecond)
		return bytes.Contains(r.agent.stateOnDisk().Aux, fmt.Appendf(nil, `"lost":%d,`, lost))
	})
	r.agent.kill()
	r.agent.start()
	r.agent.awaitStatus("the loss of the new reader event", func(s event.Status) bool { return s.Buffer.Full && s.Buffer.Lost == 1 })
	r.wantTrueCount(event.GapBufferFull, 1)
	r.agent.wantWithinSize()
}

// wantTrueCount lets the broker back, and compares the gap with what the reader has sent.
func (r rflyRig) wantTrueCount(reason string, otherLosses int) {
	t := r.agent.t
	t.Helper()
	r.proxy.Heal()
	r.sub.await(event.Gap, 1)
	r.sub.catchUp(r.agent)
	missing := r.shelf.Stats().Reads - r.sub.count(event.Tag) + otherLosses
	if lost := r.sub.reportedLost(reason); lost != uint64(missing) || missingSeqs(r.sub.events()) > 0 {
		t.Errorf("the gaps report %d, but %d are missing, and %d numbers", lost, missing, missingSeqs(r.sub.events()))
	}
	if gap := r.sub.events(event.Gap)[0]; gap.Since.IsZero() || gap.Until.Before(gap.Since.Time) {
		t.Errorf("the gap runs from %v to %v", gap.Since, gap.Until)
	}
}

func TestDropOldestKeepsTheNewestAndCountsTheRestAcrossAKill(t *testing.T) {
	t.Parallel()
	p := newPremises(t, startUplink(t, "nats"), smallBuffer("drop-oldest"))
	p.agent.start()
	p.sub.await(event.Reader, 2)
	p.sub.catchUp(p.agent) // an event on its way as the link breaks would arrive, and yet count as lost
	p.proxy.Refuse()
	stop := p.traffic(heavyTraffic)
	p.agent.awaitStatus("events to be dropped", func(s event.Status) bool { return s.Buffer.Lost > 1000 })
	p.agent.kill()
	p.agent.start()
	p.awaitAcks(2000)
	stop()
	p.awaitDevicesEmpty()
	kept := p.agent.awaitReading().Buffer

	p.proxy.Heal()
	p.sub.await(event.Gap, 1)
	events := p.arrivals()
	if missing, lost := missingSeqs(events), p.sub.reportedLost(event.GapDroppedOldest); missing == 0 || lost != missing {
		t.Errorf("the gaps report %d, and %d are missing", lost, missing)
	}
	if _, doubled := p.acked.compare(events); len(doubled) > 0 || uint64(len(events)) < kept.Backlog || kept.Backlog < 5000 {
		t.Errorf("%d events arrived of a backlog of %d, and %d are doubled", len(events), kept.Backlog, len(doubled))
	}
	p.agent.wantWithinSize()
}

// fill leaves so many bytes of the file system free, and returns the file that takes the rest.
func (d *loopDisk) fill(free int64) string {
	d.t.Helper()
	f, err := os.Create(filepath.Join(d.dir, "ballast"))
	noError(d.t, err)
	defer f.Close()
	size, _ := f.Write(make([]byte, 16<<20)) // as much as fits
	noError(d.t, f.Truncate(int64(size)-free))
	noError(d.t, f.Sync())
	return f.Name()
}

func TestFullFileSystem(t *testing.T) {
	t.Parallel()
	for _, relief := range []string{"space is freed", "the broker returns"} {
		t.Run(relief, func(t *testing.T) {
			t.Parallel()
			d := newLoopDisk(t)
			ballast := d.fill(250 << 10)
			p := newPremises(t, startUplink(t, "nats"), settings{"RFID_DATA_DIR": d.dataDir(), "RFID_BATCH": "100"})
			p.proxy.Refuse()
			stop := p.traffic(pace{every: 10 * time.Millisecond, reads: 20})
			p.agent.start()
			p.agent.awaitStatus("writes to fail", bufferFails)
			p.awaitDevicesHolding()
			// What was acknowledged without a commit would go now.
			d.cutPower(p.agent)
			p.agent.start()
			p.agent.awaitStatus("writes to fail again", bufferFails)
			stop()
			if relief == "space is freed" {
				noError(t, os.Remove(ballast))
				p.awaitDevicesEmpty()
			}
			p.proxy.Heal()
			p.audit()
		})
	}
}

func TestWriteErrorStopsAcknowledgementsAndNotTheBacklog(t *testing.T) {
	t.Parallel()
	d := newLoopDisk(t)
	p := newPremises(t, startUplink(t, "mqtt"), settings{"RFID_DATA_DIR": d.dataDir()})
	stop := p.traffic(steadyTraffic)
	failWrites := func() {
		p.awaitAcks(50)
		runTool(t, "chattr", "+i", p.agent.bufferPath()) // which also holds for a file that is open
		p.agent.awaitStatus("writes to fail", bufferFails)
		p.awaitDevicesHolding()
	}
	p.proxy.Refuse()
	p.agent.start()
	failWrites()
	p.proxy.Heal()
	p.sub.catchUp(p.agent)
	p.wantEachOnce(p.sub.events())

	runTool(t, "chattr", "-i", p.agent.bufferPath())
	p.awaitAcks(400)
	failWrites()
	p.agent.kill()
	runTool(t, "chattr", "-i", p.agent.bufferPath())
	stop()
	p.agent.start()
	p.audit()
}

func TestWriteErrorCountsWhatAReaderCannotKeep(t *testing.T) {
	t.Parallel()
	if runtime.GOOS != "linux" {
		t.Skip("only Linux changes a running process's limits")
	}
	r := startRFly(t)
	pid := fmt.Sprint("--pid=", r.agent.process.Process.Pid)
	runTool(t, "prlimit", pid, "--fsize=0:")
	r.flood("losses", func(s event.Status) bool { return bufferFails(s) && s.Buffer.Lost > 500 })
	runTool(t, "prlimit", pid, "--fsize=unlimited:")
	r.wantTrueCount(event.GapWriteError, 0)
}
