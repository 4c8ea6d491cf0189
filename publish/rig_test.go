package publish_test

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"net/url"
	"strings"
	"testing"
	"time"

	paho "github.com/eclipse/paho.mqtt.golang"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/rfid-edge/rfid-edge/internal/embedded"
	"github.com/rfid-edge/rfid-edge/internal/testkit/brokertest"
	"github.com/rfid-edge/rfid-edge/publish"
)

const (
	patience = 30 * time.Second
	// shortTimeout is for tests that wait for it to run out.
	shortTimeout = 1500 * time.Millisecond

	will    = `{"state":"offline","reason":"will"}`
	online  = `{"state":"online"}`
	offline = `{"state":"offline","reason":"stopped"}`
)

// TestMain runs more tests at once than there are cores, as most wait for a timeout.
func TestMain(m *testing.M) {
	if err := flag.Set("test.parallel", "6"); err != nil {
		panic(err)
	}
	m.Run()
}

type startBroker func(testing.TB, brokertest.Options) *brokertest.Broker

// uplink is one way to reach one kind of broker.
type uplink struct {
	name  string
	start func(testing.TB, brokertest.Options) publish.Config
}

func overMQTT(start startBroker) func(testing.TB, brokertest.Options) publish.Config {
	return func(t testing.TB, o brokertest.Options) publish.Config {
		b := start(t, o)
		return b.Config(b.MQTTURL, "gw1")
	}
}

func overNATS(start startBroker) func(testing.TB, brokertest.Options) publish.Config {
	return func(t testing.TB, o brokertest.Options) publish.Config {
		b := start(t, o)
		return b.Config(b.NATSURL, "gw1")
	}
}

func overWebsocket(start startBroker) func(testing.TB, brokertest.Options) publish.Config {
	return func(t testing.TB, o brokertest.Options) publish.Config {
		o.Websocket = true
		b := start(t, o)
		return b.Config(b.WebsocketURL, "gw1")
	}
}

func inMQTT5(start func(testing.TB, brokertest.Options) publish.Config) func(testing.TB, brokertest.Options) publish.Config {
	return func(t testing.TB, o brokertest.Options) publish.Config {
		cfg := start(t, o)
		cfg.MQTT5 = true
		return cfg
	}
}

func startEmbedded(t testing.TB, o brokertest.Options) publish.Config {
	b, err := embedded.Start(embedded.Options{
		MQTT: "127.0.0.1:0", NATS: "127.0.0.1:0", Dir: t.TempDir(),
		Username: o.Username, Password: o.Password, Log: slog.New(slog.DiscardHandler),
	})
	must(t, err)
	t.Cleanup(b.Close)
	return b.Config("gw1")
}

var (
	natsUplinks = []uplink{
		{"nats", overNATS(brokertest.InProcess)},
		{"installed-nats", overNATS(brokertest.NATSServer)},
	}
	mqttUplinks = []uplink{
		{"nats-mqtt", overMQTT(brokertest.InProcess)},
		{"nats-websocket", overWebsocket(brokertest.InProcess)},
		{"mosquitto", overMQTT(brokertest.Mosquitto)},
		{"mosquitto-websocket", overWebsocket(brokertest.Mosquitto)},
		{"mosquitto-5", inMQTT5(overMQTT(brokertest.Mosquitto))},
		{"mosquitto-5-websocket", inMQTT5(overWebsocket(brokertest.Mosquitto))},
	}
	mosquittoVersions = []uplink{mqttUplinks[2], mqttUplinks[4]}
	outsideUplinks    = append(natsUplinks, mqttUplinks...)
	allUplinks        = append([]uplink{{"embedded", startEmbedded}}, outsideUplinks...)
)

// each runs a test on its own broker of every kind in uplinks.
func each(t *testing.T, uplinks []uplink, o brokertest.Options, test func(*testing.T, publish.Config)) {
	t.Parallel()
	for _, u := range uplinks {
		t.Run(u.name, func(t *testing.T) {
			t.Parallel()
			test(t, u.start(t, o))
		})
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err error, part string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), part) {
		t.Fatalf("got error %v, want one with %q", err, part)
	}
}

// wantRefused demands an error that keeps both the message and the connection.
func wantRefused(t *testing.T, conn publish.Conn, err error, parts ...string) {
	t.Helper()
	if !errors.Is(err, publish.ErrRefused) || errors.Is(err, publish.ErrRejected) || conn.Err() != nil {
		t.Fatalf("got %v and the connection's %v, want a refusal", err, conn.Err())
	}
	for _, part := range parts {
		wantError(t, err, part)
	}
}

// wantLine waits for a line of the log that has the first part, and demands the others of it.
func wantLine(t *testing.T, log <-chan string, parts ...string) {
	t.Helper()
	line := next(t, log)
	for !strings.Contains(line, parts[0]) {
		line = next(t, log)
	}
	for _, part := range parts {
		if !strings.Contains(line, part) {
			t.Fatalf("logged %q, want %q", line, part)
		}
	}
}

func next[T any](t *testing.T, c <-chan T) T {
	t.Helper()
	select {
	case v := <-c:
		return v
	case <-time.After(patience):
		t.Fatal("nothing arrived")
		panic("unreachable")
	}
}

func dial(t testing.TB, cfg publish.Config) (publish.Conn, <-chan publish.Request) {
	t.Helper()
	commands := make(chan publish.Request, 100)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel() // the connection must outlive it
	conn, err := publish.Dial(ctx, cfg, []byte(will), func(r publish.Request) { commands <- r })
	must(t, err)
	t.Cleanup(conn.Close)
	return conn, commands
}

func dialError(t *testing.T, cfg publish.Config) error {
	t.Helper()
	conn, err := publish.Dial(t.Context(), cfg, []byte(will), nil)
	if err == nil {
		conn.Close()
		t.Fatal("the dial succeeded")
	}
	return err
}

func event(n int) publish.Message {
	return publish.Message{ID: fmt.Sprint("gw1-x-", n), Reader: "dock", Type: "tag", Payload: fmt.Appendf(nil, `{"seq":%d}`, n)}
}

func sized(n, size int) publish.Message {
	m := event(n)
	m.Payload = []byte(strings.Repeat("x", size))
	return m
}

// proxied leads cfg through a proxy.
func proxied(t *testing.T, cfg publish.Config) (publish.Config, *brokertest.Proxy) {
	u, err := url.Parse(cfg.URLs[0])
	must(t, err)
	p := brokertest.NewProxy(t, u.Host)
	cfg.URLs = []string{p.URL(cfg.URLs[0])}
	return cfg, p
}

type received struct{ topic, payload string }

// peer is the other end, which fails the test on any error.
type peer struct {
	t *testing.T
	*brokertest.Peer
}

func newPeer(t *testing.T, cfg publish.Config) peer {
	t.Helper()
	p, err := brokertest.DialPeer(cfg)
	must(t, err)
	t.Cleanup(p.Close)
	return peer{t, p}
}

func mqttPeer(t *testing.T, o *paho.ClientOptions) peer {
	t.Helper()
	p, err := brokertest.DialMQTTPeer(o)
	must(t, err)
	t.Cleanup(p.Close)
	return peer{t, p}
}

func (p peer) await(token paho.Token) {
	p.t.Helper()
	must(p.t, brokertest.Await(token))
}

func (p peer) subscribe(filter string) <-chan received {
	p.t.Helper()
	got := make(chan received, 5000)
	must(p.t, p.Subscribe(filter, func(topic string, payload []byte) { got <- received{topic, string(payload)} }))
	return got
}

func (p peer) publish(topic, payload string) {
	p.t.Helper()
	must(p.t, p.Publish(topic, payload))
}

func (p peer) jetStream() jetstream.JetStream {
	js, err := jetstream.New(p.NATS)
	must(p.t, err)
	return js
}

func (p peer) createStream(config jetstream.StreamConfig) {
	p.t.Helper()
	_, err := p.jetStream().CreateOrUpdateStream(p.t.Context(), config)
	must(p.t, err)
}

func (p peer) stream(name string) *jetstream.StreamInfo {
	p.t.Helper()
	s, err := p.jetStream().Stream(p.t.Context(), name)
	must(p.t, err)
	return s.CachedInfo()
}

func expect(t *testing.T, c <-chan received, topic, payload string) {
	t.Helper()
	if got := next(t, c); got != (received{topic, payload}) {
		t.Fatalf("got %.200v, want %s %s", got, topic, payload)
	}
}

func eventually(t *testing.T, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("gave up waiting")
		}
	}
}

type lines chan string

func (l lines) Write(p []byte) (int, error) {
	l <- string(p)
	return len(p), nil
}

func logTo(cfg *publish.Config) <-chan string {
	l := make(lines, 100)
	cfg.Log = slog.New(slog.NewTextHandler(l, nil))
	return l
}
