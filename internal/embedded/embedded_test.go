package embedded

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	paho "github.com/eclipse/paho.mqtt.golang"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/rfid-edge/rfid-edge/internal/logs"
	"github.com/rfid-edge/rfid-edge/publish"
)

var quiet = slog.New(slog.DiscardHandler)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func next[T any](t *testing.T, c <-chan T) T {
	t.Helper()
	select {
	case v := <-c:
		return v
	case <-time.After(30 * time.Second):
		t.Fatal("nothing arrived")
		panic("unreachable")
	}
}

func expect(t *testing.T, c <-chan string, want ...string) {
	t.Helper()
	for _, w := range want {
		if got := next(t, c); got != w {
			t.Fatalf("got %q, want %q", got, w)
		}
	}
}

func testOptions(t *testing.T) Options {
	return Options{MQTT: "127.0.0.1:0", NATS: "127.0.0.1:0", Dir: t.TempDir(), Log: quiet}
}

func start(t *testing.T, o Options) *Broker {
	t.Helper()
	b, err := Start(o)
	must(t, err)
	t.Cleanup(b.Close)
	must(t, b.Err())
	return b
}

func agent(t *testing.T, b *Broker) (publish.Conn, <-chan publish.Request) {
	t.Helper()
	commands := make(chan publish.Request, 10)
	conn, err := publish.Dial(t.Context(), b.Config("gw1"), []byte("offline"), func(r publish.Request) { commands <- r })
	must(t, err)
	t.Cleanup(conn.Close)
	return conn, commands
}

func send(t *testing.T, conn publish.Conn, ids ...string) {
	t.Helper()
	for _, id := range ids {
		must(t, conn.Send(publish.Message{ID: id, Reader: "dock", Type: "tag", Payload: []byte(id)}).Wait(t.Context()))
	}
}

func await(t *testing.T, token paho.Token) {
	t.Helper()
	next(t, token.Done())
	must(t, token.Error())
}

// mqttClient has a persistent session, and reports "topic payload QoS".
func mqttClient(t *testing.T, b *Broker, id string) (paho.Client, <-chan string) {
	t.Helper()
	got := make(chan string, 100)
	c := paho.NewClient(paho.NewClientOptions().AddBroker(b.MQTTAddr()).SetClientID(id).
		SetCleanSession(false).SetAutoReconnect(false).SetLogger(quiet).
		SetDefaultPublishHandler(func(_ paho.Client, m paho.Message) {
			got <- fmt.Sprintf("%s %s q%d", m.Topic(), m.Payload(), m.Qos())
		}))
	await(t, c.Connect())
	t.Cleanup(func() { c.Disconnect(100) })
	return c, got
}

func natsClient(t *testing.T, b *Broker) (*nats.Conn, jetstream.JetStream) {
	t.Helper()
	nc, err := nats.Connect(b.NATSAddr(), nats.NoReconnect(), nats.Timeout(30*time.Second))
	must(t, err)
	t.Cleanup(nc.Close)
	js, err := jetstream.New(nc)
	must(t, err)
	return nc, js
}

func TestBothKindsOfClientGetEverythingOnce(t *testing.T) {
	t.Parallel()
	b := start(t, testOptions(t))
	commander, atQoS1 := mqttClient(t, b, "one")
	await(t, commander.Subscribe("rfid/#", 1, nil))
	watcher, atQoS0 := mqttClient(t, b, "zero")
	await(t, watcher.Subscribe("#", 0, nil))
	nc, _ := natsClient(t, b)
	onNATS := make(chan string, 100)
	_, err := nc.Subscribe("rfid.>", func(m *nats.Msg) { onNATS <- m.Subject + " " + string(m.Data) })
	must(t, err)
	must(t, nc.Flush())
	allGet := func(message, qos string) {
		t.Helper()
		expect(t, atQoS1, message+qos)
		expect(t, atQoS0, message+" q0")
		expect(t, onNATS, strings.ReplaceAll(message, "/", "."))
	}

	conn, commands := agent(t, b)
	send(t, conn, "e1")
	allGet("rfid/gw1/events/dock/tag e1", " q1")
	must(t, conn.Status(t.Context(), []byte("online")))
	allGet("rfid/gw1/status online", " q0")

	await(t, commander.Publish("rfid/gw1/commands/dock", 1, false, "c1"))
	allGet("rfid/gw1/commands/dock c1", " q1")
	must(t, conn.Reply(t.Context(), next(t, commands), []byte("r1")))
	allGet("rfid/gw1/replies/dock r1", " q1")

	inbox := make(chan *nats.Msg, 1)
	_, err = nc.ChanSubscribe("_INBOX.1", inbox)
	must(t, err)
	must(t, nc.PublishRequest("rfid.gw1.commands.dock", "_INBOX.1", []byte("c2")))
	allGet("rfid/gw1/commands/dock c2", " q0")
	await(t, watcher.Unsubscribe("#"))
	request := next(t, commands)
	must(t, conn.Reply(t.Context(), request, []byte("r2")))
	if answer := next(t, inbox); string(request.Payload) != "c2" || string(answer.Data) != "r2" {
		t.Fatalf("%s was answered with %s", request.Payload, answer.Data)
	}
	expect(t, atQoS1, "rfid/gw1/replies/dock r2 q1")
	expect(t, onNATS, "rfid.gw1.replies.dock r2")
}

func TestLateMQTTClientGetsTheStatus(t *testing.T) {
	t.Parallel()
	b := start(t, testOptions(t))
	conn, _ := agent(t, b)
	must(t, conn.Status(t.Context(), []byte("online")))
	c, got := mqttClient(t, b, "late")
	// The server starts to hand out a retained message a moment after it has read it.
	for tries := 0; len(got) == 0 && tries < 1000; tries++ {
		await(t, c.Subscribe("rfid/+/status", 1, nil))
		time.Sleep(10 * time.Millisecond)
	}
	expect(t, got, "rfid/gw1/status online q0")
}

func TestRetainedCommandDoesNotRunAgain(t *testing.T) {
	t.Parallel()
	b := start(t, testOptions(t))
	c, _ := mqttClient(t, b, "sender")
	await(t, c.Publish("rfid/gw1/commands/dock", 1, true, "retained"))
	_, commands := agent(t, b)
	await(t, c.Publish("rfid/gw1/commands/dock", 1, false, "live"))
	if got := next(t, commands).Payload; string(got) != "live" {
		t.Fatalf("got %s", got)
	}
}

func TestSessionAndStreamOutlastARestartAndTheStreamDropsRepeats(t *testing.T) {
	t.Parallel()
	o := testOptions(t)
	b := start(t, o)
	c, _ := mqttClient(t, b, "away")
	await(t, c.Subscribe("rfid/+/events/#", 1, nil))
	c.Disconnect(1000)
	conn, _ := agent(t, b)
	send(t, conn, "e1", "e2")
	b.Close()

	b = start(t, o)
	conn, _ = agent(t, b)
	send(t, conn, "e2", "e3")
	_, got := mqttClient(t, b, "away")
	_, js := natsClient(t, b)
	stream, err := js.Stream(t.Context(), "RFID")
	must(t, err)
	for _, id := range []string{"e1", "e2", "e2", "e3"} {
		expect(t, got, "rfid/gw1/events/dock/tag "+id+" q1")
	}
	for i, id := range []string{"e1", "e2", "e3"} {
		m, err := stream.GetMsg(t.Context(), uint64(i+1))
		must(t, err)
		if m.Header.Get(jetstream.MsgIDHeader) != id {
			t.Fatalf("message %d has the headers %v", i+1, m.Header)
		}
	}
}

func TestEveryStreamIsBounded(t *testing.T) {
	t.Parallel()
	b := start(t, testOptions(t))
	_, js := natsClient(t, b)
	count := 0
	for s := range js.ListStreams(t.Context()).Info() {
		if count++; s.Config.MaxBytes <= 0 {
			t.Errorf("stream %s has no limit", s.Config.Name)
		}
	}
	if count != len(mqttStreams)+1 {
		t.Fatalf("%d streams", count)
	}
}

func TestChangedPrefixKeepsTheStreamAndChangedNameIsRefused(t *testing.T) {
	t.Parallel()
	o := testOptions(t)
	for _, o.Prefix = range []string{"rfid", "acme/site"} {
		b := start(t, o)
		conn, _ := agent(t, b)
		send(t, conn, o.Prefix)
		b.Close()
	}
	renamed := o
	renamed.Stream = "OTHER"
	if _, err := Start(renamed); !errors.Is(err, errStreamConflict) {
		t.Fatalf("got %v", err)
	}
	if got := storedEvents(t, start(t, o)); got != 2 {
		t.Fatalf("got %d events", got)
	}
}

func storedEvents(t *testing.T, b *Broker) uint64 {
	t.Helper()
	_, js := natsClient(t, b)
	stream, err := js.Stream(t.Context(), "RFID")
	must(t, err)
	return stream.CachedInfo().State.Msgs
}

func TestBusyPortIsNamed(t *testing.T) {
	t.Parallel()
	busy, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer busy.Close()
	o := testOptions(t)
	o.MQTT = busy.Addr().String()
	if _, err := Start(o); !errors.Is(err, ErrListen) || !strings.Contains(err.Error(), "RFID_BROKER=mqtt://"+o.MQTT+"; or choose another port with RFID_EMBEDDED_MQTT") {
		t.Fatalf("got %v", err)
	}
	// The port may also be taken between the check and the server's own attempt.
	if _, err := launch(t.Context(), o.withDefaults(), &logs.Limit{}); !errors.Is(err, ErrListen) {
		t.Fatalf("got %v", err)
	}
}

func TestValidateDemandsCredentialsBeyondLoopback(t *testing.T) {
	t.Parallel()
	for _, tc := range []struct {
		options Options
		fields  string
	}{
		{Options{}, ""},
		{Options{MQTT: "localhost:1", NATS: "[::1]:2"}, ""},
		{Options{MQTT: ":1883", NATS: "0.0.0.0:4222", Username: "u", Password: "p"}, ""},
		{Options{MQTT: ":1883", NATS: "box.example:4222"}, "MQTT NATS"},
		{Options{MQTT: "[::]:1883", Username: "u"}, "Password"},
		{Options{Password: "p"}, "Username"},
		{Options{MQTT: "1883", NATS: "127.0.0.1:70000"}, "MQTT NATS"},
		{Options{MQTT: DefaultNATS}, "NATS"},
		{Options{Prefix: "#", Stream: "a.b"}, "Prefix Stream"},
	} {
		var fields []string
		var joined interface{ Unwrap() []error }
		if errors.As(tc.options.Validate(), &joined) {
			for _, err := range joined.Unwrap() {
				fault, _ := errors.AsType[*publish.FieldError](err)
				fields = append(fields, fault.Field)
			}
		}
		if !slices.Equal(fields, strings.Fields(tc.fields)) {
			t.Errorf("%+v: faults in %v, want %q", tc.options, fields, tc.fields)
		}
	}
}

func TestConfigReachesEveryInterfaceThroughLoopback(t *testing.T) {
	t.Parallel()
	cfg := Options{MQTT: ":1884", NATS: "[::]:4223"}.Config("gw1")
	if cfg.String() != "nats://127.0.0.1:4223" || cfg.EmbeddedMQTT != "mqtt://127.0.0.1:1884" || !cfg.Paced() {
		t.Fatalf("got %s and %s", cfg, cfg.EmbeddedMQTT)
	}
}

func TestBothListenersDemandThePassword(t *testing.T) {
	t.Parallel()
	o := testOptions(t)
	o.Username, o.Password = "u", "p"
	b := start(t, o)
	for _, url := range []string{"mqtt://" + b.MQTTAddr(), "nats://" + b.NATSAddr()} {
		_, err := publish.Dial(t.Context(), publish.Config{URLs: []string{url}, Gateway: "gw1"}, nil, nil)
		if err == nil || !strings.Contains(err.Error(), "password") {
			t.Errorf("%s: got %v", url, err)
		}
	}
}
