package publish_test

import (
	"bytes"
	"io"
	"net"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/rfid-edge/rfid-edge/internal/testkit/brokertest"
	"github.com/rfid-edge/rfid-edge/publish"
)

// hangingUp puts a broker behind a relay that hangs up on the packets that refuse picks.
func hangingUp(t *testing.T, cfg publish.Config, refuse func(packet []byte) bool) publish.Config {
	target := strings.TrimPrefix(cfg.URLs[0], "mqtt://")
	cfg.URLs = []string{"mqtt://" + brokertest.Serve(t, func(c net.Conn) {
		brokertest.Relay(c, target, func(packet []byte) bool { return !refuse(packet) })
	})}
	return cfg
}

const connectPacket, subscribePacket = 0x10, 0x82

func TestEventsFlowWhenTheBrokerHangsUpOnTheSubscription(t *testing.T) {
	each(t, mosquittoVersions, brokertest.Options{}, func(t *testing.T, direct publish.Config) {
		var mended atomic.Bool
		cfg := hangingUp(t, direct, func(packet []byte) bool { return packet[0] == subscribePacket && !mended.Load() })
		log := logTo(&cfg)
		conn, commands := dialImpatiently(t, cfg)
		wantLine(t, log, "commands will not arrive", "rfid/gw1/commands/#")
		sendAll(t, conn, 10, event)

		mended.Store(true)
		wantLine(t, log, "commands arrive again")
		newPeer(t, direct).publish("rfid/gw1/commands/dock", "{}")
		next(t, commands)
		must(t, conn.Err())
	})
}

func TestFlakyHangUpsCostNoCommands(t *testing.T) {
	each(t, mosquittoVersions, brokertest.Options{}, func(t *testing.T, direct publish.Config) {
		var subscriptions atomic.Int32
		cfg := hangingUp(t, direct, func(packet []byte) bool { return packet[0] == subscribePacket && subscriptions.Add(1) <= 2 })
		log := logTo(&cfg)
		_, commands := dial(t, cfg)
		newPeer(t, direct).publish("rfid/gw1/commands/dock", "{}")
		if next(t, commands); len(log) > 0 {
			t.Fatalf("logged %s", <-log)
		}
	})
}

func TestBrokerThatHangsUpOnEverythingIsNotTakenForDenying(t *testing.T) {
	each(t, mosquittoVersions, brokertest.Options{}, func(t *testing.T, cfg publish.Config) {
		cfg = hangingUp(t, cfg, func(packet []byte) bool { return packet[0] != connectPacket })
		log := logTo(&cfg)
		if _, err := publish.Dial(t.Context(), cfg, nil, func(publish.Request) {}); err == nil || len(log) > 0 {
			t.Fatalf("got %v and %d warnings", err, len(log))
		}
	})
}

// nats-server does this for a second after one client has taken an id from another.
func TestHangUpOnOneClientIDIsNotBlamedOnThePort(t *testing.T) {
	each(t, append(mosquittoVersions, mqttUplinks[0]), brokertest.Options{}, func(t *testing.T, cfg publish.Config) {
		err := dialError(t, hangingUp(t, cfg, func(packet []byte) bool { return bytes.Contains(packet, []byte("rfid-edge-gw1")) }))
		if wantError(t, err, `client id "rfid-edge-gw1"`); strings.Contains(err.Error(), "scheme") {
			t.Fatalf("got %v", err)
		}
	})
}

func TestAnyCodeInConnackIsARefusal(t *testing.T) {
	t.Parallel()
	for code, want := range map[string]string{
		"\x87": "not authorized, code 0x87 (check the user name", "\x05": "check the user name", "\x02": "client id",
		"\x06": "code 0x06", "\x97": "quota", "\x9A": "RETAIN", "\x9B": "QoS",
	} {
		address := brokertest.Serve(t, func(c net.Conn) {
			_, _ = c.Read(make([]byte, 1024))
			_, _ = io.WriteString(c, "\x20\x02\x00"+code)
		})
		for _, mqtt5 := range []bool{false, true} {
			wantError(t, dialError(t, publish.Config{URLs: []string{"mqtt://" + address}, Gateway: "gw1", MQTT5: mqtt5}), want)
		}
	}
}
