package main

import (
	"strings"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/rfid-edge/rfid-edge/internal/testkit/brokertest"
)

func TestCheckFindsWhatAnMQTTBrokerLacks(t *testing.T) {
	t.Parallel()
	for _, tc := range []struct {
		extra, version string
		code           int
		want           string
	}{
		{"", "3.1.1", 0, "RFID_BROKER_MQTT_VERSION=5 is safer"},
		{"retain_available false", "3.1.1", 0, "RFID_RETAIN=off"},
		{"retain_available false", "5", 0, "RFID_RETAIN=off"},
		{"max_packet_size 4096", "3.1.1", 0, "only 4096 bytes"},
		{"max_qos 0", "5", exitFailure, "allow QoS 1"},
	} {
		b := brokertest.Mosquitto(t, brokertest.Options{Extra: tc.extra})
		c := start(t, "check", "--connect", envFile(t, "RFID_BROKER="+b.MQTTURL, "RFID_BROKER_MQTT_VERSION="+tc.version)).exits(tc.code, tc.want)
		if tc.version == "5" && strings.Contains(c.stdout.String(), "safer") {
			t.Errorf("advised what is set: %s", c)
		}
	}
	old := "RFID_BROKER=" + brokertest.InProcess(t, brokertest.Options{}).MQTTURL
	if c := start(t, "check", "--connect", envFile(t, old)).exits(0, "ok    broker: connected"); strings.Contains(c.stdout.String(), "safer") {
		t.Errorf("advised what the broker lacks: %s", c)
	}
	start(t, "check", "--connect", envFile(t, old, "RFID_BROKER_MQTT_VERSION=5")).exits(exitFailure, "does not speak MQTT 5")
}

func TestCheckFindsWhatANATSServerLacks(t *testing.T) {
	t.Parallel()
	user := func(permissions string) brokertest.Options {
		return brokertest.Options{Extra: `authorization { users: [{user: gw, password: pw, permissions: {` + permissions + `}}] }`}
	}
	for _, tc := range []struct {
		server brokertest.Options
		stream jetstream.StreamConfig
		code   int
		want   string
	}{
		{want: "the agent will create stream RFID"},
		{stream: jetstream.StreamConfig{Name: "OURS", Subjects: []string{"rfid.*.events.>"}}, want: "stream OURS takes the events"},
		{stream: jetstream.StreamConfig{Name: "TAGS", Subjects: []string{"rfid.*.events.*.tag"}}, code: exitFailure, want: "but not rfid.gw.events._gateway.gap"},
		{stream: jetstream.StreamConfig{Name: "MUTE", Subjects: []string{"rfid.*.events.>"}, NoAck: true}, code: exitFailure, want: "no_ack"},
		{stream: jetstream.StreamConfig{Name: "RFID", Subjects: []string{"other"}}, code: exitFailure, want: "choose another stream name"},
		{server: brokertest.Options{NoJetStream: true}, code: exitFailure, want: "JetStream is off"},
		{server: user(`subscribe: "rfid.>"`), code: exitFailure, want: "subscribe to _INBOX.>"},
		{server: user(`subscribe: "_INBOX.>"`), want: "commands will not arrive"},
		{server: user(`publish: "$JS.API.STREAM.NAMES"`), code: exitFailure, want: "may not create"},
		{server: user(`publish: "rfid.>"`), want: "cannot tell"},
	} {
		url := strings.Replace(brokertest.InProcess(t, tc.server).NATSURL, "://", "://gw:pw@", 1)
		conn, err := nats.Connect(url, nats.Timeout(patience))
		if err != nil {
			t.Fatal(err)
		}
		defer conn.Close()
		js, _ := jetstream.New(conn)
		if tc.stream.Name != "" {
			if _, err := js.CreateStream(t.Context(), tc.stream); err != nil {
				t.Fatal(err)
			}
		}
		start(t, "check", "--connect", envFile(t, "RFID_BROKER="+url)).exits(tc.code, tc.want)
		if strings.Contains(tc.want, "will create") {
			if _, err := js.Stream(t.Context(), "RFID"); err == nil {
				t.Error("the check made a stream")
			}
		}
	}
	_, leaf := brokertest.Leaf(t, "hub")
	start(t, "check", "--connect", envFile(t, "RFID_BROKER="+leaf.NATSURL)).exits(0, "cannot tell")
	start(t, "check", "--connect", envFile(t, "RFID_BROKER="+leaf.NATSURL, "RFID_BROKER_DOMAIN=hub")).exits(0, "will create stream RFID")
}
