package publish_test

import (
	"strings"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/internal/testkit/brokertest"
	"github.com/rfid-edge/rfid-edge/publish"
)

func TestStatusAndWillAreRetained(t *testing.T) {
	each(t, mqttUplinks, brokertest.Options{}, func(t *testing.T, cfg publish.Config) {
		through, proxy := proxied(t, cfg)
		conn, _ := dial(t, through)
		must(t, conn.Status(t.Context(), []byte(online)))
		awaitRetained(t, cfg, online)
		status := newPeer(t, cfg).subscribe("rfid/gw1/status")
		expect(t, status, "rfid/gw1/status", online)
		proxy.Cut()
		expect(t, status, "rfid/gw1/status", will)
		awaitRetained(t, cfg, will)
	})
}

// awaitRetained subscribes again and again, as nats-server starts to hand out a
// retained message a moment after it has acknowledged it.
func awaitRetained(t *testing.T, cfg publish.Config, want string) {
	t.Helper()
	eventually(t, func() bool {
		p := newPeer(t, cfg)
		defer p.MQTT.Disconnect(100)
		select {
		case got := <-p.subscribe("rfid/gw1/status"):
			return got.payload == want
		case <-time.After(200 * time.Millisecond):
			return false
		}
	})
}

func TestNoRetainLeavesNothingBehind(t *testing.T) {
	each(t, mqttUplinks, brokertest.Options{}, func(t *testing.T, cfg publish.Config) {
		cfg.NoRetain = true
		early := newPeer(t, cfg).subscribe("rfid/gw1/status")
		conn, _ := dial(t, cfg)
		must(t, conn.Status(t.Context(), []byte(online)))
		conn.Close()
		expect(t, early, "rfid/gw1/status", online)
		expect(t, early, "rfid/gw1/status", will)
		p := newPeer(t, cfg)
		late := p.subscribe("rfid/gw1/status")
		p.publish("rfid/gw1/status", "marker")
		expect(t, late, "rfid/gw1/status", "marker")
	})
}

func TestRetainedCommandIsIgnored(t *testing.T) {
	each(t, mqttUplinks, brokertest.Options{}, func(t *testing.T, cfg publish.Config) {
		p := newPeer(t, cfg)
		p.await(p.MQTT.Publish("rfid/gw1/commands/dock", 1, true, "retained"))
		_, commands := dial(t, cfg)
		p.publish("rfid/gw1/commands/dock", "live")
		if got := next(t, commands).Payload; string(got) != "live" {
			t.Fatalf("got %s", got)
		}
	})
}

func TestHugeRetainedCommandOnASlowLinkOnlyDelaysEvents(t *testing.T) {
	t.Parallel()
	cfg := overMQTT(brokertest.Mosquitto)(t, brokertest.Options{})
	p := newPeer(t, cfg)
	p.await(p.MQTT.Publish("rfid/gw1/commands/dock", 1, true, strings.Repeat("x", 8<<20)))
	cfg, proxy := proxied(t, cfg)
	proxy.Throttle(4 << 20) // 2 s, which is over the timeout
	must(t, dialImpatient(t, cfg).Send(event(1)).Wait(t.Context()))
}

func TestMQTTBrokerHangsUpOnAnOversizedEvent(t *testing.T) {
	t.Parallel()
	conn, _ := dial(t, overMQTT(brokertest.Mosquitto)(t, brokertest.Options{Extra: "max_packet_size 1000"}))
	wantError(t, conn.Send(sized(1, 2000)).Wait(t.Context()), "broker")
	next(t, conn.Lost())
}

func TestEventsFlowWhenCommandsAreDenied(t *testing.T) {
	rules := `authorization { users: [{user: gw1, password: pw, permissions: {subscribe: {deny: "rfid.gw1.commands.>"}}}] }`
	each(t, []uplink{natsUplinks[0], mqttUplinks[0]}, brokertest.Options{Extra: rules}, func(t *testing.T, cfg publish.Config) {
		cfg.Username, cfg.Password = "gw1", "pw"
		warnings := logTo(&cfg)
		conn, _ := dial(t, cfg)
		must(t, conn.Send(event(1)).Wait(t.Context()))
		if got := next(t, warnings); !strings.Contains(got, "commands") || !strings.Contains(got, "deny") {
			t.Fatalf("warned %q", got)
		}
	})
}
