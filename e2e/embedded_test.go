package e2e

import (
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	paho "github.com/eclipse/paho.mqtt.golang"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/rfid-edge/rfid-edge/buffer"
	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim/nrpsim"
	"github.com/rfid-edge/rfid-edge/internal/testkit/brokertest"
)

// appliance is an agent with the embedded broker and one reader.
type appliance struct {
	*agent
	dock *nrpsim.Device
	sent int // distinct tags
}

func newAppliance(t *testing.T, s settings) *appliance {
	dock := nrpsim.New(nrpsim.Options{Resume: true})
	return &appliance{agent: newAgent(t, s.withReader("dock", "nrp", serve(t, dock).Link())), dock: dock}
}

// newApplianceWithBrokerOn keeps the buffer on another disk, so that events surely reach the broker.
func newApplianceWithBrokerOn(d *loopDisk) *appliance {
	a := newAppliance(d.t, settings{})
	noError(d.t, os.MkdirAll(a.settings["RFID_DATA_DIR"], 0o700))
	noError(d.t, os.Symlink(d.dir, a.brokerDir()))
	return a
}

func (a *appliance) brokerDir() string { return filepath.Join(a.settings["RFID_DATA_DIR"], "broker") }

// begin starts the agent, and has the broker keep some events for an MQTT session that is away.
func (a *appliance) begin() {
	a.start()
	a.awaitReady()
	a.session(func([]byte) {}).Close()
	a.read(30)
	a.awaitDelivery()
}

func (a *appliance) read(n int) {
	eventually(a.t, "the reader to take tags", func() bool { return a.dock.Flood(series(a.sent, n), 1, -50) })
	a.sent += n
}

func (a *appliance) awaitDelivery() {
	a.t.Helper()
	a.awaitStatus("every event to be delivered", func(s event.Status) bool {
		n := a.dock.Counts()
		return n.Unacked+n.Cached == 0 && s.Buffer.LastSeq > uint64(a.sent) && s.Buffer.Backlog == 0 && s.Uplink.State == event.Online
	})
}

// session connects as the one persistent MQTT subscriber.
func (a *appliance) session(take func(payload []byte)) *brokertest.Peer {
	a.t.Helper()
	p, err := brokertest.DialMQTTPeer(paho.NewClientOptions().AddBroker(a.settings["RFID_EMBEDDED_MQTT"]).SetClientID("platform").
		SetCleanSession(false).SetDefaultPublishHandler(func(_ paho.Client, m paho.Message) { take(m.Payload()) }))
	noError(a.t, err)
	noError(a.t, brokertest.Await(p.MQTT.Subscribe("rfid/+/events/dock/tag", 1, nil)))
	return p
}

func (a *agent) probe(path string) (code int, text string) {
	response, err := http.Get("http://" + a.settings["RFID_HTTP"] + path)
	noError(a.t, err)
	defer response.Body.Close()
	body, _ := io.ReadAll(response.Body)
	return response.StatusCode, string(body)
}

// awaitTrouble waits until the status, /readyz and the log all give the cause.
func (a *appliance) awaitTrouble(cause string) {
	a.t.Helper()
	told := func(text string) bool {
		_, why, found := strings.Cut(text, "the embedded broker cannot store events")
		return found && strings.Contains(why, cause)
	}
	a.awaitStatus("the cause in the status", func(s event.Status) bool { return told(s.Uplink.LastError) && allReading(s) })
	if code, text := a.probe("/readyz"); code != http.StatusServiceUnavailable || !told(text) {
		a.t.Errorf("/readyz says %d %s", code, text)
	}
	if code, text := a.probe("/healthz"); code != http.StatusOK {
		a.t.Errorf("/healthz says %d %s", code, text)
	}
	eventually(a.t, "the cause in the log", func() bool { return told(a.logs.String()) })
}

// storedTags returns how often the event stream has each EPC.
func (a *appliance) storedTags() map[string]int {
	a.t.Helper()
	conn, err := nats.Connect(a.settings["RFID_EMBEDDED_NATS"], nats.Timeout(30*time.Second))
	noError(a.t, err)
	defer conn.Close()
	js, err := jetstream.New(conn)
	noError(a.t, err)
	stream, err := js.Stream(a.t.Context(), "RFID")
	noError(a.t, err)
	tags, state := map[string]int{}, stream.CachedInfo().State
	for seq := max(state.FirstSeq, 1); seq <= state.LastSeq; seq++ {
		m, err := stream.GetMsg(a.t.Context(), seq)
		noError(a.t, err)
		if e := (event.Event{}); json.Unmarshal(m.Data, &e) == nil && e.Type == event.Tag {
			tags[string(e.EPC)]++
		}
	}
	return tags
}

func (a *appliance) wantCommandsAndStoredEvents() {
	a.t.Helper()
	platform, err := nats.Connect(a.settings["RFID_EMBEDDED_NATS"], nats.NoReconnect(), nats.Timeout(30*time.Second))
	noError(a.t, err)
	defer platform.Close()
	var reply *nats.Msg
	eventually(a.t, "the agent to answer between its reconnects", func() bool {
		reply, err = platform.Request("rfid."+gateway+".commands._gateway", []byte(`{"id":"1","command":"commands"}`), 2*time.Second)
		return err == nil
	})
	if !strings.Contains(string(reply.Data), `"ok":true`) {
		a.t.Errorf("a command: %s", reply.Data)
	}
	if stored := len(a.storedTags()); stored < 30 {
		a.t.Errorf("%d events can be read", stored)
	}
}

// wantEverything demands every tag in the stream and for the session, after one restart of the broker at most.
func (a *appliance) wantEverything() {
	a.t.Helper()
	a.read(5)
	a.awaitDelivery()
	eventually(a.t, "/readyz to say 200", func() bool { code, _ := a.probe("/readyz"); return code == http.StatusOK })
	var queued sync.Map
	defer a.session(func(payload []byte) {
		var e event.Event
		_ = json.Unmarshal(payload, &e)
		queued.Store(string(e.EPC), true)
	}).Close()
	stored := a.storedTags()
	for _, epc := range series(0, a.sent) {
		if n := stored[string(epc)]; n != 1 {
			a.t.Fatalf("the stream has %X %d times", epc, n)
		}
		eventually(a.t, fmt.Sprintf("the session to get %X", epc), func() bool { _, ok := queued.Load(string(epc)); return ok })
	}
	if n := strings.Count(a.logs.String(), "the embedded broker has restarted"); n > 1 || anyExists(a.brokerDir(), []string{"damaged"}) {
		a.t.Errorf("%d restarts, or the store was set aside", n)
	}
}

// fillUp also takes the blocks that a large write leaves, or that come free just after it.
func (d *loopDisk) fillUp() (ballast string) {
	ballast = d.fill(0)
	f, err := os.OpenFile(ballast, os.O_WRONLY|os.O_APPEND|os.O_SYNC, 0)
	noError(d.t, err)
	defer f.Close()
	for _, size := range []int{64 << 10, 4096} {
		for err = nil; err == nil; {
			_, err = f.Write(make([]byte, size))
		}
	}
	return ballast
}

func TestEmbeddedBrokerRecoversUnaided(t *testing.T) {
	t.Parallel()
	product(t)
	together(t, map[string]func(*testing.T){
		"a disk that was full":         fullDiskUnderTheBroker,
		"a start on a full disk":       startOnAFullDisk,
		"a first start on a full disk": firstStartOnAFullDisk,
		"writes that failed":           failingWritesOfTheBroker,
		"a deleted data folder":        dataFolderDeletedUnderTheBroker,
	}, func(t *testing.T, test func(*testing.T)) { test(t) })
}

func fullDiskUnderTheBroker(t *testing.T) {
	d := newLoopDisk(t)
	a := newApplianceWithBrokerOn(d)
	a.begin()
	ballast := d.fillUp()
	a.read(100)
	a.awaitTrouble("no space left on device")
	a.wantCommandsAndStoredEvents()
	noError(t, os.Remove(ballast))
	a.wantEverything()
}

// Whether the broker can store more depends on the room that is left in its files' last blocks.
func startOnAFullDisk(t *testing.T) {
	d := newLoopDisk(t)
	a := newAppliance(t, settings{"RFID_DATA_DIR": d.dataDir()})
	a.begin()
	a.stop()
	ballast := d.fillUp()
	a.start()
	a.awaitReading()
	a.read(100)
	eventually(t, "/readyz to give the cause", func() bool { _, text := a.probe("/readyz"); return strings.Contains(text, "no space left") })
	a.awaitStatus("the uplink", func(s event.Status) bool { return s.Uplink.Connects > 0 })
	a.wantCommandsAndStoredEvents()
	noError(t, os.Remove(ballast))
	a.wantEverything()
}

func firstStartOnAFullDisk(t *testing.T) {
	d := newLoopDisk(t)
	a := newApplianceWithBrokerOn(d)
	ballast := d.fillUp()
	a.start()
	a.awaitTrouble("no space left on device")
	a.read(30)
	noError(t, os.Remove(ballast))
	a.awaitDelivery()
	if stored := len(a.storedTags()); stored != a.sent {
		t.Errorf("%d of %d tags are stored", stored, a.sent)
	}
}

func failingWritesOfTheBroker(t *testing.T) {
	needProc(t)
	a := newAppliance(t, settings{})
	a.begin()
	pid := fmt.Sprint("--pid=", a.process.Process.Pid)
	runTool(t, "prlimit", pid, "--fsize=0:")
	// The buffer fails too, so it takes a client to make the broker write: its session is stored.
	client := paho.NewClient(paho.NewClientOptions().AddBroker(a.settings["RFID_EMBEDDED_MQTT"]).SetProtocolVersion(4).SetAutoReconnect(false))
	connecting := client.Connect()
	a.awaitTrouble("file too large")
	runTool(t, "prlimit", pid, "--fsize=unlimited:")
	if brokertest.Await(connecting) == nil {
		t.Error("a session that was not stored was accepted")
	}
	a.wantEverything()
}

func dataFolderDeletedUnderTheBroker(t *testing.T) {
	needProc(t)
	a := newAppliance(t, settings{})
	a.begin()
	dir := a.settings["RFID_DATA_DIR"]
	// In one step, or the agent may be making files while they are being deleted.
	noError(t, os.Rename(dir, dir+".old"))
	noError(t, os.RemoveAll(dir+".old"))
	eventually(t, "the restart", func() bool { return strings.Contains(a.logs.String(), "the embedded broker has restarted") })
	a.read(20)
	eventually(t, "the new events to be stored", func() bool { return a.storedTags()[string(numbered(a.sent-1))] == 1 })
	if !strings.Contains(a.logs.String(), "was deleted or replaced") {
		t.Error("the log does not say what happened")
	}
	eventually(t, "crashes to be recorded again", func() bool {
		files, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", a.process.Process.Pid))
		for _, file := range files {
			if path, _ := os.Readlink(file); path == filepath.Join(dir, buffer.CrashFile) {
				return true
			}
		}
		return false
	})
}

func TestALogThatNobodyReadsHoldsUpNothing(t *testing.T) {
	t.Parallel()
	needProc(t)
	together(t, map[string]bool{"a full pipe": false, "a closed pipe": true}, func(t *testing.T, closed bool) {
		out, in, err := os.Pipe()
		noError(t, err)
		defer out.Close()
		defer in.Close()
		noError(t, in.SetWriteDeadline(time.Now().Add(100*time.Millisecond)))
		for err == nil {
			_, err = in.Write(make([]byte, 4096))
		}
		if closed {
			noError(t, out.Close())
		}
		dock := nrpsim.New(nrpsim.Options{})
		line := serve(t, dock)
		a := newAgent(t, settings{}.withReader("dock", "nrp", line.Link()))
		a.process, a.exited = a.command("run"), make(chan struct{})
		a.process.Stderr = in
		noError(t, a.process.Start())
		go func() {
			_ = a.process.Wait()
			close(a.exited)
		}()
		a.awaitReady()
		line.Drop()
		a.awaitStatus("the reader to be connected again", func(s event.Status) bool { return s.Readers["dock"].Connects == 2 && allReading(s) })
		a.stop()
	})
}

// The broker is on the disk that loses power. Its one session is connected before every other cut.
func TestEmbeddedBrokersSubscribersMissNothingThroughPowerCuts(t *testing.T) {
	t.Parallel()
	d, random := newLoopDisk(t), seeded()
	a := newAppliance(t, settings{"RFID_DATA_DIR": d.dataDir(), "RFID_BUFFER_SIZE": "2MiB"})
	var mu sync.Mutex
	got := map[string]string{} // ids by EPC
	take := func(payload []byte) {
		var e event.Event
		_ = json.Unmarshal(payload, &e) // then its tag is missing
		mu.Lock()
		defer mu.Unlock()
		if id, repeat := got[e.EPC.String()]; repeat && id != e.ID {
			t.Errorf("%s has the ids %s and %s", e.EPC, id, e.ID)
		}
		got[e.EPC.String()] = e.ID
	}
	a.begin()
	for cut := range max(*killCount/10, 6) {
		if cut%2 == 0 {
			defer a.session(take).Close()
		}
		// More bursts than the broker syncs at once, so that the last ones are only in the cache.
		for range 8 + random.IntN(8) {
			a.read(1 + random.IntN(20))
			time.Sleep(time.Duration(random.IntN(60)) * time.Millisecond)
		}
		d.cutPower(a.agent)
		a.start()
		a.awaitReady()
	}
	a.awaitDelivery()
	defer a.session(take).Close()
	eventually(t, fmt.Sprint("the session to get all of ", a.sent), func() bool {
		mu.Lock()
		defer mu.Unlock()
		return len(got) == a.sent
	})
	stored := a.storedTags()
	if len(stored) != a.sent || slices.Max(slices.Collect(maps.Values(stored))) > 1 {
		t.Errorf("the stream has %d of %d tags, or one twice", len(stored), a.sent)
	}
}
