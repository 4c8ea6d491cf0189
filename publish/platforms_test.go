package publish_test

import (
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	paho "github.com/eclipse/paho.mqtt.golang"

	"github.com/rfid-edge/rfid-edge/internal/testkit/brokertest"
	"github.com/rfid-edge/rfid-edge/publish"
)

func TestThingsBoardKeepsEveryEventOfOneMillisecondOnce(t *testing.T) {
	t.Parallel()
	board, cfg := newThingsBoard(t)
	const count = 2500
	at := time.UnixMilli(1772361045123)
	for _, size := range []int{100, 73} { // the second time on a new connection, and cut differently
		conn, _ := dial(t, cfg)
		for first := 1; first <= count; first += size {
			var reads []publish.Message
			for n := first; n < first+size && n <= count; n++ {
				reads = append(reads, readAt(n, at))
			}
			m := batchOf(reads...)
			m.Earlier = func(seq uint64) []byte { return readAt(int(seq), at).Payload }
			must(t, conn.Send(m).Wait(t.Context()))
		}
		conn.Close()
	}
	stored := board.stored()
	if got := stored["gw1-dock tag 1772361045001"]; len(stored) != count || string(got) != string(readAt(1, at).Payload) || stored["gw1-dock tag_3 1772361044500"] == nil {
		t.Errorf("%d values are stored, the first as %s", len(stored), got)
	}
}

func TestThingsBoardsAcknowledgementIsNotTrusted(t *testing.T) {
	t.Parallel()
	board, cfg := newThingsBoard(t)
	board.do(func() { board.maxDevices = 0 })
	conn := dialImpatient(t, cfg)
	wantRefused(t, conn, conn.Send(read(1)).Wait(t.Context()), "gw1-dock", "limit on devices")

	board.do(func() { board.maxDevices, board.quota = 1, 1 })
	must(t, conn.Send(read(1)).Wait(t.Context()))
	if err := conn.Send(read(2)).Wait(t.Context()); err == nil || !slices.Equal(board.ids(), []string{"gw1-x-1"}) {
		t.Errorf("over the quota: %v, with %v stored", err, board.ids())
	}

	board.do(func() { board.notGateway = true })
	wantError(t, dialImpatient(t, cfg).Status(t.Context(), []byte(fullStatus)), "Is gateway")
}

func TestThingsBoardsLimitsAreKept(t *testing.T) {
	t.Parallel()
	board, cfg := newThingsBoard(t)
	board.do(func() {
		board.limits = `{"maxPayloadSize":1000,"gatewayRateLimits":{"messages":null,"telemetryMessages":"10:1,3000:60","telemetryDataPoints":"24:1"}}`
	})
	conn, _ := dial(t, cfg)
	long := read(1)
	long.Payload = fmt.Appendf(nil, `{"zone":%q,%s`, strings.Repeat("z", 1000), long.Payload[1:])
	for _, m := range []publish.Message{long, batchOf(event(1), event(2), event(3), event(4), event(5), event(6), event(7))} {
		if err := conn.Send(m).Wait(t.Context()); !errors.Is(err, publish.ErrRejected) {
			t.Errorf("got %v", err)
		}
	}
	sendAll(t, conn, 11, read)
	board.do(func() {
		if took := board.arrivals[10].Sub(board.arrivals[0]); took < time.Second {
			t.Errorf("11 messages came within %v", took)
		}
	})
}

func TestAnOldThingsBoardThatStatesNoLimitsGetsEvents(t *testing.T) {
	t.Parallel()
	board, cfg := newThingsBoard(t)
	board.do(func() { board.limits = "" })
	if sendAll(t, dialImpatient(t, cfg), 2, read); len(board.ids()) != 2 {
		t.Errorf("got %v", board.ids())
	}
}

func wantRequest(t *testing.T, requests <-chan publish.Request, reader, payload string) publish.Request {
	t.Helper()
	r := next(t, requests)
	if r.Reader != reader || string(r.Payload) != payload {
		t.Fatalf("got %s for %s, want %s", r.Payload, r.Reader, payload)
	}
	return r
}

func TestThingsBoardsRPCsAreCommandsWithoutTheirNumbers(t *testing.T) {
	t.Parallel()
	board, cfg := newThingsBoard(t)
	conn, requests := dial(t, cfg)
	must(t, conn.Status(t.Context(), []byte(fullStatus)))
	board.do(func() {
		if board.devices["gw1-lobby"] != "rfid-reader" || board.attributes[`{"gw1-dock":{"state":"online","reason":"","device":{"model":"R8008","serial_number":"00123"}}}`] == "" {
			t.Errorf("the devices are %v, with %v", board.devices, board.attributes)
		}
		board.latest.send("v1/gateway/rpc", `{"device":"gw1-dock","data":{"id":0,"method":"set_power","params":{"dbm":25}}}`)
		board.latest.send("v1/devices/me/rpc/request/0", `{"method":"replay","params":{"id":"r1","from_seq":5}}`)
	})
	must(t, conn.Reply(t.Context(), wantRequest(t, requests, "dock", `{"args":{"dbm":25},"command":"set_power"}`), []byte(`{"ok":true}`)))
	expect(t, board.replies, "v1/gateway/rpc", `{"data":{"ok":true},"device":"gw1-dock","id":0}`)
	must(t, conn.Reply(t.Context(), wantRequest(t, requests, "_gateway", `{"args":{"from_seq":5},"command":"replay","id":"r1"}`), []byte(`{"ok":true}`)))
	expect(t, board.replies, "v1/devices/me/rpc/response/0", `{"ok":true}`)
}

func TestAzureGetsEventsTheTwinAndMethodsAnswers(t *testing.T) {
	t.Parallel()
	hub, cfg := newIoTHub(t)
	conn, requests := dial(t, cfg)
	for range 2 {
		must(t, conn.Status(t.Context(), []byte(fullStatus)))
	}
	must(t, conn.Send(event(1)).Wait(t.Context()))
	must(t, conn.Send(read(2)).Wait(t.Context()))
	hub.do(func() {
		if got := hub.events[1].topic; got != "devices/box7/messages/events/$.mid=gw1-x-2&$.ct=application%2Fjson&$.ce=utf-8&reader=dock&type=tag" {
			t.Errorf("the topic is %s", got)
		}
		if len(hub.twin) != 1 || !strings.Contains(hub.twin[0], `"lobby":{"state":"offline","reason":"no answer"}`) {
			t.Errorf("the twin got %q", hub.twin)
		}
		hub.latest.send("$iothub/methods/POST/set_power/?$rid=1", `{"reader":"dock","dbm":25}`)
		hub.latest.send("$iothub/methods/POST/status/?$rid=2", ``)
	})
	must(t, conn.Reply(t.Context(), wantRequest(t, requests, "dock", `{"args":{"dbm":25},"command":"set_power"}`), []byte(`{"ok":false,"error":{"code":"forbidden"}}`)))
	expect(t, hub.replies, "$iothub/methods/res/403/?$rid=1", `{"ok":false,"error":{"code":"forbidden"}}`)
	must(t, conn.Reply(t.Context(), wantRequest(t, requests, "_gateway", `{"command":"status"}`), []byte(`{"ok":true}`)))
	expect(t, hub.replies, "$iothub/methods/res/200/?$rid=2", `{"ok":true}`)

	cfg.Secret = strings.Replace(cfg.Secret, "AAEC", "s3cr", 1)
	if err := dialError(t, cfg); !strings.Contains(err.Error(), "clock") || strings.Contains(err.Error(), "s3cr") {
		t.Errorf("with a wrong key: %v", err)
	}
}

func TestAzuresTokenIsRenewedBeforeItRunsOut(t *testing.T) {
	t.Parallel()
	hub, cfg := newIoTHub(t)
	cfg.Timeout = 40 * time.Millisecond // so a token lasts 14.4 s
	eventually(t, func() bool {         // on a busy machine an answer may take longer than that
		conn, err := publish.Dial(t.Context(), cfg, nil, nil)
		if err != nil {
			return false
		}
		defer conn.Close()
		for conn.Send(read(1)).Wait(t.Context()) == nil {
			time.Sleep(time.Second / 2)
		}
		return errors.Is(conn.Err(), publish.ErrRenew)
	})
	hub.do(func() {
		if left := time.Until(hub.expiry); left > 2*time.Second {
			t.Errorf("the token had %v left", left)
		}
	})
}

func TestEPCISCountsOnlyWhatTheJobHasStored(t *testing.T) {
	t.Parallel()
	for _, rollsBack := range []bool{false, true} {
		repo, cfg := newRepository(t)
		repo.rollsBack, repo.refuse = rollsBack, "gw1-x-9"
		conn, _ := dial(t, cfg)
		must(t, conn.Send(batchOf(read(1), read(2))).Wait(t.Context()))
		must(t, conn.Send(batchOf(read(1), read(2))).Wait(t.Context()))
		if err := conn.Send(batchOf(read(2), read(3))).Wait(t.Context()); errors.Is(err, publish.ErrObjected) != rollsBack || (len(repo.ids()) == 3) == rollsBack {
			t.Errorf("one known event and one new: %v, with %v stored", err, repo.ids())
		}
		err := conn.Send(read(9)).Wait(t.Context())
		if wantRefused(t, conn, err, "unknown read point"); !errors.Is(err, publish.ErrObjected) {
			t.Errorf("got %v", err)
		}
	}
}

func TestEPCISFollowsNoJobToAnotherServer(t *testing.T) {
	t.Parallel()
	other := webhook(t, func(http.ResponseWriter, *http.Request) { t.Error("the token went to another server") })
	for location, want := range map[string]string{other.URLs[0]: "another server", "": "no Location"} {
		cfg := webhook(t, func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Location", location)
			w.WriteHeader(http.StatusAccepted)
		})
		cfg.Format, cfg.Password = publish.EPCIS, "token"
		conn, _ := dial(t, cfg)
		wantRefused(t, conn, conn.Send(read(1)).Wait(t.Context()), want)
	}
}

// homeAssistant is what a new subscriber finds retained, and all that comes after.
func homeAssistant(t *testing.T, b *brokertest.Broker) (peer, func(topic string) string) {
	latest := make(chan map[string]string, 1)
	latest <- map[string]string{}
	p := mqttPeer(t, paho.NewClientOptions().AddBroker(b.MQTTURL))
	must(t, p.Subscribe("#", func(topic string, payload []byte) {
		all := <-latest
		all[topic] = string(payload)
		latest <- all
	}))
	return p, func(topic string) string {
		all := <-latest
		defer func() { latest <- all }()
		return all[topic]
	}
}

func TestHomeAssistantFindsTheDevicesAndSwitchesAnOutput(t *testing.T) {
	t.Parallel()
	b := brokertest.Mosquitto(t, brokertest.Options{})
	cfg := b.Config(b.MQTTURL, "gw1")
	cfg.Format = publish.HomeAssistant
	const root, lobby = "rfid/gw1/homeassistant/", "homeassistant/device/rfid_gw1_lobby/config"
	early := newPeer(t, cfg)
	early.await(early.MQTT.Publish(root+"dock/output/2/set", 1, true, "ON")) // which must not run at each connection
	conn, requests := dial(t, cfg)
	must(t, conn.Status(t.Context(), []byte(fullStatus)))
	p, holds := homeAssistant(t, b)
	eventually(t, func() bool { return holds(root+"availability") == "online" && holds(lobby) != "" })
	var config struct {
		Components map[string]struct {
			Command string `json:"command_topic"`
			State   string `json:"state_topic"`
		}
	}
	must(t, json.Unmarshal([]byte(holds(lobby)), &config))
	relay := config.Components["output1"]
	p.publish(relay.Command, "ON")
	must(t, conn.Reply(t.Context(), wantRequest(t, requests, "lobby", `{"args":{"on":true,"port":1},"command":"set_output"}`), []byte(`{"ok":true}`)))
	eventually(t, func() bool { return holds(relay.State) == "ON" })

	conn.Close()
	eventually(t, func() bool { return holds(root+"availability") == "offline" })
	conn, _ = dial(t, cfg)
	must(t, conn.Status(t.Context(), []byte(strings.Replace(fullStatus, "lobby", "hall", 1))))
	eventually(t, func() bool { return holds(lobby) == "" && holds(strings.Replace(lobby, "lobby", "hall", 1)) != "" })
}

func TestALPNIsOffered(t *testing.T) {
	t.Parallel()
	certs, offered := brokertest.NewCerts(t), make(chan []string, 10)
	listener, err := tls.Listen("tcp", "127.0.0.1:0", &tls.Config{GetCertificate: func(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
		offered <- hello.SupportedProtos
		return nil, errors.ErrUnsupported
	}})
	must(t, err)
	defer listener.Close()
	go func() {
		if conn, err := listener.Accept(); err == nil {
			_ = conn.(*tls.Conn).Handshake()
			conn.Close()
		}
	}()
	_ = dialError(t, publish.Config{URLs: []string{"mqtts://" + listener.Addr().String()}, Gateway: "gw1", CAFile: certs.CA, ALPN: "x-amzn-mqtt-ca"})
	if got := next(t, offered); !slices.Equal(got, []string{"x-amzn-mqtt-ca"}) {
		t.Errorf("it offered %q", got)
	}
}
