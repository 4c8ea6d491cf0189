package e2e

import (
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim"
	"github.com/rfid-edge/rfid-edge/internal/sim/nrpsim"
	"github.com/rfid-edge/rfid-edge/internal/testkit/brokertest"
	"github.com/rfid-edge/rfid-edge/publish"
)

// startWithReads starts an agent with one reader, which reads n tags.
func startWithReads(t *testing.T, s settings, n int) *agent {
	t.Helper()
	dock := nrpsim.New(nrpsim.Options{})
	a := startAgent(t, s.withReader("dock", "nrp", serve(t, dock).Link()))
	a.awaitReading()
	for i := range n {
		dock.Read(sim.NewTag(numbered(i)), 1, -50)
	}
	a.awaitStatus("the reads to be stored", func(s event.Status) bool { return s.Buffer.LastSeq > uint64(n) })
	return a
}

// wantOutput runs a subcommand beside the agent.
func (a *agent) wantOutput(want string, args ...string) {
	a.t.Helper()
	if out, err := a.command(args...).CombinedOutput(); err != nil || !strings.Contains(string(out), want) {
		a.t.Fatalf("%v: %v, and no %s in:\n%s", args, err, want, out)
	}
}

func TestRefusedEventsWaitWhileCommandsGoOn(t *testing.T) {
	t.Parallel()
	type refusal struct {
		uplink
		settings settings
		cause    string
		mend     func() error
	}
	stream := func(cause string, change func(*jetstream.StreamConfig)) func(*testing.T) refusal {
		return func(t *testing.T) refusal {
			u, config := startUplink(t, "nats"), eventStream()
			js := openJetStream(t, u.url)
			change(&config)
			_, err := js.CreateStream(t.Context(), config)
			noError(t, err)
			return refusal{u, settings{}, cause, func() error {
				_, err := js.UpdateStream(t.Context(), eventStream())
				return err
			}}
		}
	}
	together(t, map[string]func(*testing.T) refusal{
		"Mosquitto's ACL": func(t *testing.T) refusal {
			b := brokertest.Mosquitto(t, brokertest.Options{ACL: "topic read rfid/#\ntopic rfid/gw/status\ntopic rfid/gw/commands/#\ntopic rfid/gw/replies/#\n"})
			return refusal{uplink{b, b.MQTTURL}, settingsFor(mqtt5), "rfid/gw/events/dock/reader: the broker's access rules deny it",
				func() error { return b.Reload("acl", "topic read rfid/#", "topic rfid/#") }}
		},
		"a full stream":     stream("maximum messages", func(c *jetstream.StreamConfig) { c.MaxMsgs, c.Discard = 20, jetstream.DiscardNew }),
		"a stream for tags": stream("but not rfid.gw.events.dock.reader", func(c *jetstream.StreamConfig) { c.Subjects = []string{"rfid.*.events.*.tag"} }),
	}, func(t *testing.T, start func(*testing.T) refusal) {
		const reads = 300
		r := start(t)
		// On NATS the stream is the judge, as a plain subscriber also gets what it refuses.
		arrived := func(a *agent) []event.Event { return storedEvents(t, r.url, a) }
		if r.url == r.MQTTURL {
			sub := r.subscribe(t)
			arrived = func(a *agent) []event.Event { sub.catchUp(a); return sub.events() }
		}
		r.settings["RFID_BROKER"] = r.url
		a := startWithReads(t, r.settings, reads)
		a.awaitStatus("the cause", func(s event.Status) bool { return strings.Contains(s.Uplink.LastError, r.cause) })
		a.wantOutput(`"ok":true`, "send", "dock", "info")
		if s := a.awaitReading(); s.Buffer.Backlog < reads-20 || s.Uplink.Connects != 1 || !strings.Contains(a.logs.String(), r.cause) {
			t.Errorf("%d events wait after %d connections, or the log lacks the cause", s.Buffer.Backlog, s.Uplink.Connects)
		}
		noError(t, r.mend())
		if tags := slices.DeleteFunc(arrived(a), func(e event.Event) bool { return e.Type != event.Tag }); len(tags) != reads {
			t.Errorf("%d of %d reads arrived", len(tags), reads)
		}
	})
}

func TestFussyBrokersGetEveryEvent(t *testing.T) {
	t.Parallel()
	mosquitto := func(extra string, s settings) func(*testing.T) (publish.Config, settings) {
		return func(t *testing.T) (publish.Config, settings) {
			b := brokertest.Mosquitto(t, brokertest.Options{Extra: extra})
			s["RFID_BROKER"] = b.MQTTURL
			return b.Config(b.MQTTURL, gateway), s
		}
	}
	together(t, map[string]func(*testing.T) (publish.Config, settings){
		"message_size_limit": mosquitto("message_size_limit 4096", settings{"RFID_BROKER_MQTT_VERSION": "5", "RFID_BATCH": "100"}),
		"max_packet_size":    mosquitto("max_packet_size 4096", settings{"RFID_BROKER_MQTT_VERSION": "5", "RFID_BATCH": "100"}),
		"no retained":        mosquitto("retain_available false", settings{}),
		"inbox prefix": func(t *testing.T) (publish.Config, settings) {
			b := brokertest.InProcess(t, brokertest.Options{Extra: `authorization { users: [{user: gw, password: pw, permissions: {subscribe: ["rfid.>", "_INBOX_g.>"]}}] }`})
			url := strings.Replace(b.NATSURL, "://", "://gw:pw@", 1)
			return b.Config(url, gateway), settings{"RFID_BROKER": url, "RFID_BROKER_INBOX": "_INBOX_g"}
		},
		"leaf node": func(t *testing.T) (publish.Config, settings) {
			_, leaf := brokertest.Leaf(t, "hub")
			return leaf.Config(leaf.NATSURL, gateway), settings{"RFID_BROKER": leaf.NATSURL, "RFID_BROKER_DOMAIN": "hub"}
		},
		"proxy": func(t *testing.T) (publish.Config, settings) {
			b := brokertest.Mosquitto(t, brokertest.Options{Websocket: true})
			proxy := brokertest.NewHTTPProxy(t, b.WebsocketAddr, "gw", "s3cret", nil)
			return b.Config(b.MQTTURL, gateway), settings{
				"RFID_BROKER": "ws://" + brokertest.FreeAddress(t) + "/mqtt", "RFID_BROKER_MQTT_VERSION": "5", "RFID_PROXY": "http://gw:s3cret@" + proxy.Addr,
			}
		},
	}, func(t *testing.T, start func(*testing.T) (publish.Config, settings)) {
		const reads = 300
		platform, s := start(t)
		sub := subscribe(t, platform)
		a := startWithReads(t, s, reads)
		sub.await(event.Tag, reads)
		sub.catchUp(a)
		a.wantOutput(`"ok":true`, "send", "dock", "info")
		a.wantOutput("following gateway", "tail", "--for=2s")
		a.wantOutput("ok    broker: connected", "check", "--connect")
		if u := a.awaitReady().Uplink; u.Connects != 1 || sub.count(event.Gap) > 0 {
			t.Errorf("%d connections and %d gaps: %s", u.Connects, sub.count(event.Gap), u.LastError)
		}
	})
}

func TestProxyInTheEnvFileThatRefusesIsNamedWhileReadersGoOn(t *testing.T) {
	t.Parallel()
	proxy := brokertest.Serve(t, func(c net.Conn) {
		_, _ = c.Read(make([]byte, 1024))
		_, _ = c.Write([]byte("HTTP/1.1 403\r\n\r\n"))
	})
	file := filepath.Join(t.TempDir(), "env")
	noError(t, os.WriteFile(file, []byte("HTTP_PROXY=http://gw:s3cret@"+proxy+"\n"), 0o600))
	a := newAgent(t, settings{"RFID_BROKER": "ws://broker.test/mqtt"}.withReader("dock", "nrp", serve(t, nrpsim.New(nrpsim.Options{})).Link()))
	a.launch(a.command("run", "--env-file", file))
	a.awaitReading()
	cause := a.awaitUplink(event.Offline).LastError
	checked, _ := a.command("check", "--connect", "--env-file", file).CombinedOutput() // it fails
	if !strings.Contains(cause, proxy) || !strings.Contains(cause, "403") || strings.Contains(cause+a.logs.String()+string(checked), "s3cret") {
		t.Errorf("the status says %q, and the check:\n%s", cause, checked)
	}
}
