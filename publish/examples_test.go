package publish_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	paho "github.com/eclipse/paho.mqtt.golang"

	"github.com/rfid-edge/rfid-edge/internal/testkit/brokertest"
	"github.com/rfid-edge/rfid-edge/publish"
)

// example reads a shipped file and moves it to the test's ports and folders.
func example(t *testing.T, name string, oldNew ...string) string {
	t.Helper()
	content, err := os.ReadFile(filepath.Join("..", "examples", name))
	must(t, err)
	text := string(content)
	for pair := range slices.Chunk(oldNew, 2) {
		if !strings.Contains(text, pair[0]) {
			t.Fatalf("%s no longer has %q", name, pair[0])
		}
		text = strings.ReplaceAll(text, pair[0], pair[1])
	}
	return text
}

func as(user string, cfg publish.Config) publish.Config {
	cfg.Username, cfg.Password = user, "pw"
	return cfg
}

func startExampleMosquitto(t *testing.T) (*brokertest.Broker, publish.Config) {
	passwords := filepath.Join(t.TempDir(), "passwd")
	must(t, os.WriteFile(passwords, []byte(brokertest.MosquittoPassword("gw1", "pw")+brokertest.MosquittoPassword("platform", "pw")), 0o600))
	b := brokertest.Mosquitto(t, brokertest.Options{
		ACL: example(t, "mosquitto/acl"),
		Template: example(t, "mosquitto/mosquitto.conf", "listener 1883", "listener {mqtt} 127.0.0.1",
			"/etc/mosquitto/passwd", passwords, "/etc/mosquitto/acl", "{dir}/acl", "/var/lib/mosquitto", "{dir}"),
	})
	return b, b.Config(b.MQTTURL, "gw1")
}

// wholeExchange checks all that a gateway and the platform need of access rules.
func wholeExchange(t *testing.T, cfg publish.Config) {
	platform := newPeer(t, as("platform", cfg))
	events, status, replies := platform.subscribe("rfid/+/events/#"), platform.subscribe("rfid/+/status"), platform.subscribe("rfid/+/replies/#")
	conn, commands := dial(t, as("gw1", cfg))
	must(t, conn.Status(t.Context(), []byte(online)))
	expect(t, status, "rfid/gw1/status", online)
	must(t, conn.Send(event(1)).Wait(t.Context()))
	expect(t, events, "rfid/gw1/events/dock/tag", `{"seq":1}`)
	platform.publish("rfid/gw1/commands/dock", "{}")
	must(t, conn.Reply(t.Context(), next(t, commands), []byte("done")))
	expect(t, replies, "rfid/gw1/replies/dock", "done")
	if platform.NATS != nil {
		inbox := platform.subscribe("_INBOX/1")
		must(t, platform.NATS.PublishRequest("rfid.gw1.commands.dock", "_INBOX.1", []byte("{}")))
		must(t, conn.Reply(t.Context(), next(t, commands), []byte("done")))
		expect(t, inbox, "_INBOX/1", "done")
	}
	conn.Close()
	expect(t, status, "rfid/gw1/status", will)
	wantError(t, dialError(t, cfg), "check the user name")
}

func TestExampleMosquittoCarriesEverything(t *testing.T) {
	t.Parallel()
	_, cfg := startExampleMosquitto(t)
	wholeExchange(t, cfg)
	_, cfg = startExampleMosquitto(t)
	cfg.MQTT5 = true
	wholeExchange(t, cfg)
}

func TestMosquittoAcknowledgesADeniedEvent(t *testing.T) {
	t.Parallel()
	_, cfg := startExampleMosquitto(t)
	events := newPeer(t, as("platform", cfg)).subscribe("rfid/+/events/#")
	for i, gateway := range []string{"not-gw1", "gw1"} {
		cfg.Gateway = gateway
		conn, _ := dial(t, as("gw1", cfg))
		must(t, conn.Send(event(i)).Wait(t.Context()))
	}
	expect(t, events, "rfid/gw1/events/dock/tag", `{"seq":1}`)
}

func TestExampleMosquittoKeepsALongQueueOverARestart(t *testing.T) {
	t.Parallel()
	const count = 3000 // the default queue holds 1,000
	b, cfg := startExampleMosquitto(t)
	got := make(chan received, count)
	session := paho.NewClientOptions().AddBroker(b.MQTTURL).SetUsername("platform").SetPassword("pw").
		SetClientID("platform").SetCleanSession(false).
		SetDefaultPublishHandler(func(_ paho.Client, m paho.Message) { got <- received{m.Topic(), string(m.Payload())} })
	away := mqttPeer(t, session)
	away.subscribe("rfid/+/events/#")
	away.MQTT.Disconnect(1000)

	conn, _ := dial(t, as("gw1", cfg))
	sendAll(t, conn, count, event)
	b.Stop()
	must(t, b.Start())
	mqttPeer(t, session)
	for i := range count {
		expect(t, got, "rfid/gw1/events/dock/tag", string(event(i).Payload))
	}
}

func exampleNATS(t *testing.T, name string, oldNew ...string) brokertest.Options {
	users := example(t, "nats/users.conf", "$PLATFORM_PASSWORD", "pw", "$GW1_PASSWORD", "pw", "$GW2_PASSWORD", "pw")
	return brokertest.Options{Template: example(t, name, append(oldNew,
		"0.0.0.0:4222", "127.0.0.1:{nats}", "/var/lib/nats", "{dir}", "include users.conf", users)...)}
}

func TestExampleNATSCarriesEverything(t *testing.T) {
	each(t, natsUplinks[:1], exampleNATS(t, "nats/nats-server.conf"), wholeExchange)
}

func TestExampleNATSWorksOnAnOldServerWithoutSyncing(t *testing.T) {
	each(t, natsUplinks[1:], exampleNATS(t, "nats/nats-server.conf", "sync_interval: always", ""), wholeExchange)
}

func TestFleetLosesNothingWhenTheStreamsLeaderStops(t *testing.T) {
	t.Parallel()
	const count = 200
	nodes := brokertest.Cluster(t, exampleNATS(t, "nats/cluster.conf", "$NODE_NAME", "{name}", "0.0.0.0:6222", "127.0.0.1:{route}",
		`"nats://nats1.example:6222", "nats://nats2.example:6222", "nats://nats3.example:6222"`, "{routes}"))
	cfg := publish.Config{URLs: []string{nodes[0].NATSURL, nodes[1].NATSURL, nodes[2].NATSURL}}
	var fleet sync.WaitGroup
	run := func(from, to int) {
		for _, gateway := range []string{"gw1", "gw2"} {
			cfg := as(gateway, cfg)
			cfg.Gateway, cfg.Timeout = gateway, 2*shortTimeout
			fleet.Go(func() { deliver(t, cfg, from, to) })
		}
	}
	run(0, count/2) // both create the stream at once
	fleet.Wait()
	stream := newPeer(t, as("platform", cfg)).stream("RFID")
	if stream.Config.Replicas != 3 {
		t.Fatalf("got %d replicas", stream.Config.Replicas)
	}
	leader := slices.Index([]string{"n1", "n2", "n3"}, stream.Cluster.Leader)
	cfg.URLs = slices.Concat(cfg.URLs[leader:], cfg.URLs[:leader])
	run(0, count) // from the start, as after lost acknowledgements
	nodes[leader].Stop()
	fleet.Wait()

	js := newPeer(t, as("platform", cfg)).jetStream()
	eventually(t, func() bool {
		s, err := js.Stream(t.Context(), "RFID")
		return err == nil && s.CachedInfo().State.Msgs == 2*count
	})
}

// deliver does what the bridge does: after any failure it dials and resends.
func deliver(t *testing.T, cfg publish.Config, from, to int) {
	var err error
	for deadline := time.Now().Add(2 * patience); from < to; time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Errorf("%s is stuck at event %d: %v", cfg.Gateway, from, err)
			return
		}
		var conn publish.Conn
		if conn, err = publish.Dial(t.Context(), cfg, nil, nil); err != nil {
			continue
		}
		for ; from < to; from++ {
			m := event(from)
			m.ID = fmt.Sprint(cfg.Gateway, "-x-", from)
			if err = conn.Send(m).Wait(t.Context()); err != nil {
				break
			}
		}
		conn.Close()
	}
}
