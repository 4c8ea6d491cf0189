package e2e

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"net"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim"
	"github.com/rfid-edge/rfid-edge/internal/sim/a0sim"
	"github.com/rfid-edge/rfid-edge/internal/sim/gatesim"
	"github.com/rfid-edge/rfid-edge/internal/sim/nrpsim"
	"github.com/rfid-edge/rfid-edge/internal/sim/rflysim"
	"github.com/rfid-edge/rfid-edge/internal/testkit/brokertest"
	"github.com/rfid-edge/rfid-edge/internal/testkit/readertest"
	"github.com/rfid-edge/rfid-edge/publish"
)

// The tag upload of the NRP manual (5.2.23), and the fields of its event.
const (
	manualUpload = "5A00011200002B000CE2801160600002094ED74AA6300001014B020003000CE2801160200062A6DAE9092908000E1A5A09645EFC"
	manualFields = `"gateway":"gw","reader":"dock","epc":"E2801160600002094ED74AA6","pc":"3000","tid":"E2801160200062A6DAE90929",` +
		`"antenna":1,"rssi_raw":75,"frequency_khz":924250,"phase_deg":281.25,"zone":"dock","chip":"Monza R6","chip_maker":"Impinj"}`
)

func onEachLink(t *testing.T, test func(*testing.T, *sim.Line)) {
	t.Parallel()
	t.Run("tcp", func(t *testing.T) {
		t.Parallel()
		test(t, serve(t, nrpsim.New(nrpsim.Options{})))
	})
	t.Run("pty", func(t *testing.T) {
		t.Parallel()
		if runtime.GOOS == "windows" {
			t.Skip("no pseudo-terminals")
		}
		line, err := sim.Pty("", nrpsim.New(nrpsim.Options{}))
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(line.Close)
		test(t, line)
	})
}

func sendManualUpload(t *testing.T, line *sim.Line) {
	line.SetFaults(sim.Faults{Chunk: 3, Pace: time.Millisecond})
	_, _ = line.Write(readertest.Bytes(t, "005A5A"+manualUpload+"FF"))
}

func TestTheManualsUploadReachesMosquittoSub(t *testing.T) {
	onEachLink(t, func(t *testing.T, line *sim.Line) {
		broker := brokertest.Mosquitto(t, brokertest.Options{})
		host, port, _ := net.SplitHostPort(broker.MQTTAddr)
		sub := exec.Command(brokertest.Need(t, "mosquitto_sub"), "-h", host, "-p", port, "-q", "1", "-v", "-W", "60", "-t", "rfid/gw/status", "-t", "rfid/gw/events/dock/tag")
		out, _ := sub.StdoutPipe()
		if err := sub.Start(); err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = sub.Process.Kill(); _ = sub.Wait() })
		startAgent(t, settings{"RFID_BROKER": broker.MQTTURL}.withReader("dock", "nrp", line.Link())).awaitReady()

		lines := bufio.NewScanner(out)
		lines.Scan() // the retained status shows that it has subscribed
		sendManualUpload(t, line)
		for lines.Scan() && strings.HasPrefix(lines.Text(), "rfid/gw/status ") {
			continue
		}
		if got := lines.Text(); !strings.HasPrefix(got, `rfid/gw/events/dock/tag {"id":"gw-`) || !strings.HasSuffix(got, manualFields) {
			t.Errorf("got %s", got)
		}
	})
}

func streamAt(t *testing.T, url string) jetstream.Stream {
	t.Helper()
	conn, err := nats.Connect(url)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(conn.Close)
	js, _ := jetstream.New(conn)
	stream, err := js.Stream(context.Background(), "RFID")
	if err != nil {
		t.Fatal(err)
	}
	return stream
}

func TestTheManualsUploadReachesAStream(t *testing.T) {
	for name, start := range map[string]func(testing.TB, brokertest.Options) *brokertest.Broker{"new": brokertest.InProcess, "installed": brokertest.NATSServer} {
		t.Run(name, func(t *testing.T) {
			onEachLink(t, func(t *testing.T, line *sim.Line) {
				broker := start(t, brokertest.Options{})
				startAgent(t, settings{"RFID_BROKER": broker.NATSURL}.withReader("dock", "nrp", line.Link())).awaitReady()
				sendManualUpload(t, line)
				stream := streamAt(t, broker.NATSURL)
				var stored *jetstream.RawStreamMsg
				eventually(t, "the event in the stream", func() bool {
					stored, _ = stream.GetLastMsgForSubject(context.Background(), "rfid.gw.events.dock.tag")
					return stored != nil
				})
				id := stored.Header.Get(jetstream.MsgIDHeader)
				if got := string(stored.Data); !strings.HasPrefix(got, `{"id":"`+id+`"`) || !strings.HasSuffix(got, manualFields) {
					t.Errorf("got %s with id %s", got, id)
				}
			})
		})
	}
}

func series(from, n int) (epcs [][]byte) {
	for i := range n {
		epcs = append(epcs, numbered(from+i))
	}
	return epcs
}

func TestRepeatedReadsMakeOneEventAndAreAllAcknowledged(t *testing.T) {
	onEachUplink(t, func(t *testing.T, u uplink) {
		reader, sub := nrpsim.New(nrpsim.Options{}), u.subscribe(t)
		a := startAgent(t, settings{"RFID_BROKER": u.url, "RFID_DEDUP_WINDOW": "10m"}.withReader("dock", "nrp", serve(t, reader).Link()))
		read := func(total int) event.Status {
			a.awaitReady()
			for range 50 {
				reader.Flood(series(0, 20), 1, -50)
			}
			eventually(t, "every ack", func() bool { return reader.Counts().Acked == total })
			sub.catchUp(a)
			return a.awaitReady()
		}
		first, folded := read(1000), read(2000)
		if folded.Buffer.Commits != first.Buffer.Commits {
			t.Errorf("folded reads made %d commits", folded.Buffer.Commits-first.Buffer.Commits)
		}
		a.kill()
		a.start()
		if read(3000); sub.count(event.Tag) != 20 {
			t.Errorf("%d events", sub.count(event.Tag))
		}
	})
}

func TestReadsOutlastAStoppedBrokerAndAKilledAgent(t *testing.T) {
	onEachUplink(t, func(t *testing.T, u uplink) {
		reader, proxy := nrpsim.New(nrpsim.Options{}), brokertest.NewProxy(t, u.url[strings.Index(u.url, "//")+2:])
		a := startAgent(t, settings{"RFID_BROKER": proxy.URL(u.url), "RFID_DEDUP": "off"}.withReader("dock", "nrp", serve(t, reader).Link()))
		a.awaitReady()
		u.Stop()
		reader.Flood(series(0, 300), 1, -50)
		eventually(t, "acks with no broker", func() bool { return reader.Counts().Acked == 300 })
		reader.Flood(series(300, 300), 1, -50) // killed with these in hand
		a.kill()
		reader.Flood(series(600, 300), 1, -50) // read while the agent is down

		if err := u.Start(); err != nil {
			t.Fatal(err)
		}
		sub := u.subscribe(t)
		a.start()
		sub.await(event.Tag, 900)
		a.awaitReady()
		sub.catchUp(a)
		seen := map[string]bool{}
		tags := sub.events(event.Tag)
		for _, e := range tags {
			seen[e.EPC.String()] = true
		}
		if len(tags) != 900 || len(seen) != 900 || !tags[899].Cached {
			t.Errorf("%d events of %d tags", len(tags), len(seen))
		}
	})
}

func TestTheStatusGoesOfflineOnAStopAndOnAKill(t *testing.T) {
	onEachUplink(t, func(t *testing.T, u uplink) {
		sub := u.subscribe(t)
		a := newAgent(t, settings{"RFID_BROKER": u.url}.withReader("dock", "nrp", serve(t, nrpsim.New(nrpsim.Options{})).Link()))
		ends := []func(){a.stop, a.kill}
		if strings.HasPrefix(u.url, "nats") {
			ends = ends[:1] // NATS has no wills
		}
		for _, end := range ends {
			a.start()
			sub.awaitStatus("an online reader", func(s event.Status) bool { return s.State == event.Online && s.Readers["dock"].State == event.Online })
			end()
			sub.awaitStatus("the offline status", func(s event.Status) bool { return s.State == event.Offline })
		}
	})
}

func TestTheEmbeddedBrokerServesBothKindsOfClient(t *testing.T) {
	t.Parallel()
	reader := nrpsim.New(nrpsim.Options{})
	a := startAgent(t, settings{}.withReader("dock", "nrp", serve(t, reader).Link()))
	a.awaitReady()
	var subs []*subscriber
	for _, url := range []string{"mqtt://" + a.settings["RFID_EMBEDDED_MQTT"], "nats://" + a.settings["RFID_EMBEDDED_NATS"]} {
		subs = append(subs, subscribe(t, publish.Config{URLs: []string{url}, Gateway: gateway}))
	}
	reader.Flood(series(0, 3), 1, -50)
	for _, sub := range subs {
		sub.await(event.Tag, 3)
		if got := sub.must("dock", "info", ""); !strings.Contains(got, `"protocol":"nrp"`) {
			t.Errorf("info: %s", got)
		}
	}
}

func TestReadFiltersDropAndStillAcknowledge(t *testing.T) {
	t.Parallel()
	u, reader := startUplink(t, "nats"), nrpsim.New(nrpsim.Options{})
	sub := u.subscribe(t)
	a := startAgent(t, settings{"RFID_BROKER": u.url}.withReader("dock", "nrp", serve(t, reader).Link(), "MIN_RSSI=-60", "EPC_PREFIXES=307,aa"))
	a.awaitReady()
	sgtin := readertest.Bytes(t, "3074257BF7194E4000001A85")
	reader.Flood([][]byte{{0xAA, 1}}, 1, -61)
	reader.Flood([][]byte{{0x30, 0x80}, sgtin, {0xAB, 0}, {0xAA, 2}}, 1, -60)
	eventually(t, "every ack", func() bool { return reader.Counts().Acked == 5 })
	sub.catchUp(a)
	tags := sub.events(event.Tag)
	if len(tags) != 2 || tags[0].GTIN != "80614141123458" || tags[0].Serial != "6789" || tags[1].EPC.String() != "AA02" || tags[1].EPCURI != "" {
		t.Errorf("%+v", tags)
	}
}

// site is one device of every protocol and dialect, each with a tag of its own.
type site struct {
	settings settings
	gate     *gatesim.Device
	fields   map[string]*sim.Field
	tags     map[string]*sim.Tag
}

func newSite(t *testing.T, broker string) *site {
	s := &site{settings: settings{"RFID_BROKER": broker}, fields: map[string]*sim.Field{}, tags: map[string]*sim.Tag{}}
	add := func(name, protocol string, device func(*sim.Field) sim.Device) {
		field := &sim.Field{}
		s.fields[name], s.tags[name] = field, sim.NewTag(numbered(len(s.tags)))
		field.Put(s.tags[name], 1, -50)
		s.settings.withReader(name, protocol, serve(t, device(field)).Link())
	}
	add("nrp", "nrp", func(f *sim.Field) sim.Device { return nrpsim.New(nrpsim.Options{Field: f}) })
	add("rfly", "rfly", func(f *sim.Field) sim.Device { return rflysim.New(rflysim.Options{Field: f}) })
	add("gate", "gate", func(f *sim.Field) sim.Device { s.gate = gatesim.New(gatesim.Options{Field: f}); return s.gate })
	for _, dialect := range []string{a0sim.R2000, a0sim.UCchip, a0sim.Draft} {
		add(dialect, "a0", func(f *sim.Field) sim.Device { return a0sim.New(a0sim.Options{Field: f, Dialect: dialect}) })
	}
	return s
}

func TestAllFamiliesRunAtOnce(t *testing.T) {
	onEachUplink(t, func(t *testing.T, u uplink) {
		site, sub := newSite(t, u.url), u.subscribe(t)
		site.gate.SetQuirks(gatesim.Quirks{LoseEveryAck: 3})
		site.settings["RFID_DEDUP_WINDOW"] = "10m"
		a := startAgent(t, site.settings)
		for _, e := range sub.await(event.Tag, len(site.tags)) {
			if want := event.Hex(site.tags[e.Reader].EPC()); !slices.Equal(e.EPC, want) {
				t.Errorf("%s read %s, want %s", e.Reader, e.EPC, want)
			}
		}

		const walks = 12
		site.fields["gate"].Take(site.tags["gate"])
		for range walks {
			site.gate.Walk(event.In)
		}
		sub.await(event.Passage, walks)
		eventually(t, "the gate to be drained", func() bool { return site.gate.Queued() == 0 })
		sub.must("gate", "set_mode", `{"mode":"eas"}`)
		site.gate.Alarm(site.tags["gate"])
		alarm := sub.await(event.Alarm, 1)[0]
		eventually(t, "the gate to be drained", func() bool { return site.gate.Queued() == 0 })
		sub.catchUp(a)
		var totals, want []string
		for i, e := range sub.events(event.Passage) {
			totals, want = append(totals, fmt.Sprint(e.Direction, e.TotalIn.Value, e.Missed)), append(want, fmt.Sprint("in", i+1, 0))
		}
		if !slices.Equal(totals, want) || len(totals) != walks || len(alarm.EPC) != 12 || site.gate.Stats().LostAcks == 0 {
			t.Errorf("passages %v, alarm %+v", totals, alarm)
		}
		var status event.Status
		if err := json.Unmarshal([]byte(sub.must("_gateway", "status", "")), &status); err != nil || status.Readers["gate"].PeopleIn != walks {
			t.Errorf("%+v, %v", status, err)
		}
	})
}
