package e2e

import (
	"io"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/eclipse/paho.mqtt.golang/packets"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim/nrpsim"
	"github.com/rfid-edge/rfid-edge/internal/testkit/brokertest"
)

// hangingUp stands before an MQTT broker, and closes a connection that publishes
// under a topic for as long as denying is set. RabbitMQ and aedes refuse so.
func hangingUp(t *testing.T, broker, topic string, denying *atomic.Bool) (url string) {
	port, err := net.Listen("tcp", "127.0.0.1:0")
	noError(t, err)
	t.Cleanup(func() { _ = port.Close() })
	relay := func(client net.Conn) {
		defer client.Close()
		server, err := net.Dial("tcp", broker)
		if err != nil {
			return
		}
		defer server.Close()
		go func() { _, _ = io.Copy(client, server); _ = client.Close() }()
		for {
			packet, err := packets.ReadPacket(client)
			if p, ok := packet.(*packets.PublishPacket); err != nil || ok && denying.Load() && strings.HasPrefix(p.TopicName, topic) || packet.Write(server) != nil {
				return
			}
		}
	}
	go func() {
		for client, err := port.Accept(); err == nil; client, err = port.Accept() {
			go relay(client)
		}
	}()
	return "mqtt://" + port.Addr().String()
}

// awaitStall waits until the agent is connected and not ready, for a cause.
func (a *agent) awaitStall(cause string) event.Status {
	a.t.Helper()
	status := a.awaitStatus("a stall for "+cause, func(s event.Status) bool { return s.Uplink.Stalled && strings.Contains(s.Uplink.LastError, cause) })
	if code, causes := a.probe("/readyz"); code != http.StatusServiceUnavailable || !strings.Contains(causes, cause) {
		a.t.Errorf("/readyz says %d %s", code, causes)
	}
	return status
}

func TestABrokerThatRefusesOneThingStopsNothingElse(t *testing.T) {
	t.Parallel()
	start := func(t *testing.T, u uplink, s settings) (*agent, *subscriber) {
		sub, dock := u.subscribe(t), nrpsim.New(nrpsim.Options{})
		a := startAgent(t, s.withReader("dock", "nrp", serve(t, dock).Link()))
		readNumbered(t, dock, 0, 50)
		return a, sub
	}
	denied := func(t *testing.T, topic string) (*agent, *subscriber, *atomic.Bool) {
		u, denying := startUplink(t, "mosquitto"), new(atomic.Bool)
		denying.Store(true)
		a, sub := start(t, u, settings{"RFID_BROKER": hangingUp(t, u.MQTTAddr, topic, denying)})
		return a, sub, denying
	}
	together(t, map[string]func(*testing.T){
		"a denied topic": func(t *testing.T) {
			a, sub, denying := denied(t, "rfid/gw/events/dock/tag")
			a.awaitStall("hangs up on each message to rfid/gw/events/dock/tag")
			sub.must("dock", "info", "")
			denying.Store(false)
			sub.await(event.Tag, 50)
			if sub.catchUp(a); sub.count(event.Gap) > 0 || !strings.Contains(a.logs.String(), "rfid/gw/events/dock/tag") {
				t.Errorf("there is a gap, or the log does not name the topic: %+v", sub.events(event.Gap))
			}
		},
		"a denied status": func(t *testing.T) {
			a, sub, _ := denied(t, "rfid/gw/status")
			sub.await(event.Tag, 50)
			eventually(t, "the log to name the topic", func() bool { return strings.Contains(a.logs.String(), "events go on without it") })
		},
		"a full stream": func(t *testing.T) {
			u, config := startUplink(t, "nats"), eventStream()
			config.MaxMsgs, config.Discard = 20, jetstream.DiscardNew
			_, err := openJetStream(t, u.url).CreateStream(t.Context(), config)
			noError(t, err)
			a, sub := start(t, u, settings{"RFID_BROKER": u.url})
			a.awaitStall("maximum messages")
			for range 5 {
				sub.must("dock", "info", "")
			}
			if s := a.awaitStall("maximum messages"); s.Uplink.Connects != 1 {
				t.Errorf("%+v", s.Uplink)
			}
		},
		"a replay in batches that are too large": func(t *testing.T) {
			b := brokertest.Mosquitto(t, brokertest.Options{Extra: "max_packet_size 6000"})
			a, sub := start(t, uplink{b, b.MQTTURL}, settings{"RFID_BROKER": "mqtt://" + refusedAddress(t), "RFID_BATCH": "1"})
			a.stop()
			a.settings["RFID_BROKER"] = b.MQTTURL
			a.start()
			sub.catchUp(a)
			a.stop()
			a.settings["RFID_BATCH"] = "100"
			a.start()
			a.awaitReady()
			second := uplink{b, b.MQTTURL}.subscribe(t)
			second.must("_gateway", "replay", `{"from_seq":1}`)
			second.await(event.Tag, 50)
		},
	}, func(t *testing.T, test func(*testing.T)) { test(t) })
}
