package remote_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/cmd/rfid-edge/internal/remote"
	"github.com/rfid-edge/rfid-edge/internal/embedded"
	"github.com/rfid-edge/rfid-edge/internal/testkit/brokertest"
	"github.com/rfid-edge/rfid-edge/publish"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func onEveryBroker(t *testing.T, test func(context.Context, *testing.T, publish.Config)) {
	t.Parallel()
	for name, start := range map[string]func(*testing.T) publish.Config{
		"nats": func(t *testing.T) publish.Config {
			b := brokertest.InProcess(t, brokertest.Options{})
			return b.Config(b.NATSURL, "gw1")
		},
		"nats-mqtt": func(t *testing.T) publish.Config {
			b := brokertest.InProcess(t, brokertest.Options{})
			return b.Config(b.MQTTURL, "gw1")
		},
		"mosquitto": func(t *testing.T) publish.Config {
			b := brokertest.Mosquitto(t, brokertest.Options{Username: "u", Password: "p", TLS: brokertest.NewCerts(t)})
			return b.Config(b.MQTTURL, "gw1")
		},
		"mosquitto-5": func(t *testing.T) publish.Config {
			b := brokertest.Mosquitto(t, brokertest.Options{})
			return publish.Config{URLs: []string{b.MQTTURL}, Gateway: "gw1", MQTT5: true}
		},
		"embedded": func(t *testing.T) publish.Config {
			b, err := embedded.Start(embedded.Options{MQTT: "127.0.0.1:0", NATS: "127.0.0.1:0", Dir: t.TempDir(), Log: slog.New(slog.DiscardHandler)})
			must(t, err)
			t.Cleanup(b.Close)
			return b.Config("gw1")
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			cfg := start(t)
			cfg.ClientID = "the-agent"
			ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
			defer cancel()
			test(ctx, t, cfg)
		})
	}
}

func connect(ctx context.Context, t *testing.T, cfg publish.Config) *remote.Client {
	t.Helper()
	c, err := remote.Dial(ctx, cfg)
	must(t, err)
	t.Cleanup(c.Close)
	return c
}

// agent answers each command with somebody else's reply and then with the command itself.
func agent(ctx context.Context, t *testing.T, cfg publish.Config) publish.Conn {
	t.Helper()
	commands := make(chan publish.Request, 100)
	conn, err := publish.Dial(ctx, cfg, nil, func(r publish.Request) { commands <- r })
	must(t, err)
	var answering sync.WaitGroup
	answering.Go(func() {
		for {
			select {
			case r := <-commands:
				// A reply that fails shows as a command without one.
				_ = conn.Reply(ctx, r, []byte(`{"id":"other"}`))
				_ = conn.Reply(ctx, r, r.Payload)
			case <-conn.Lost():
				return
			}
		}
	})
	t.Cleanup(func() { conn.Close(); answering.Wait() })
	return conn
}

type inbox chan string

func (in inbox) handle(topic string, payload []byte) { in <- topic + " " + string(payload) }

func (in inbox) expect(ctx context.Context, t *testing.T, want ...string) {
	t.Helper()
	for _, w := range want {
		select {
		case got := <-in:
			if got != w {
				t.Fatalf("got %q, want %q", got, w)
			}
		case <-ctx.Done():
			t.Fatalf("no %q", w)
		}
	}
}

func TestFollowsEventsAndStatusBesideTheAgent(t *testing.T) {
	onEveryBroker(t, func(ctx context.Context, t *testing.T, cfg publish.Config) {
		conn := agent(ctx, t, cfg)
		all, some, status := make(inbox, 10), make(inbox, 10), make(inbox, 10)
		c := connect(ctx, t, cfg)
		must(t, c.Events(ctx, remote.Filter{Reader: "door", Type: "tag"}, some.handle))
		must(t, c.Status(ctx, status.handle))
		cfg.Gateway = ""
		must(t, connect(ctx, t, cfg).Events(ctx, remote.Filter{}, all.handle))

		for i, m := range []publish.Message{{Reader: "dock", Type: "tag"}, {Reader: "door", Type: "input"}, {Reader: "door", Type: "tag"}} {
			m.ID, m.Payload = fmt.Sprint(i), fmt.Append(nil, i)
			must(t, conn.Send(m).Wait(ctx))
		}
		must(t, conn.Status(ctx, []byte("online")))
		all.expect(ctx, t, "rfid/gw1/events/dock/tag 0", "rfid/gw1/events/door/input 1", "rfid/gw1/events/door/tag 2")
		some.expect(ctx, t, "rfid/gw1/events/door/tag 2")
		status.expect(ctx, t, "rfid/gw1/status online")
	})
}

func TestEachCommandGetsItsOwnReply(t *testing.T) {
	onEveryBroker(t, func(ctx context.Context, t *testing.T, cfg publish.Config) {
		agent(ctx, t, cfg)
		c := connect(ctx, t, cfg)
		var sending sync.WaitGroup
		for _, command := range []string{`{"id":"a"}`, `{"id":7}`, `{"id":9007199254740993}`, `{"id":9007199254740992}`, "\uFEFF" + `{"id":"b"}`, `not JSON`} {
			sending.Go(func() {
				if reply, err := c.Send(ctx, "dock", []byte(command)); err != nil || string(reply) != command {
					t.Errorf("%s got %s, %v", command, reply, err)
				}
			})
		}
		sending.Wait()
	})
}

func TestCommandWithoutAnAgentEnds(t *testing.T) {
	onEveryBroker(t, func(ctx context.Context, t *testing.T, cfg publish.Config) {
		c := connect(ctx, t, cfg)
		if _, err := c.Send(ctx, "dock/#", []byte("{}")); err == nil || !strings.Contains(err.Error(), "dock/#") {
			t.Fatalf("got %v", err)
		}
		want := remote.ErrNoAgent
		if strings.HasPrefix(cfg.URLs[0], "mqtt") {
			var cancel context.CancelFunc
			ctx, cancel = context.WithTimeout(ctx, 100*time.Millisecond)
			defer cancel()
			want = context.DeadlineExceeded
		}
		if _, err := c.Send(ctx, "dock", []byte("{}")); !errors.Is(err, want) {
			t.Fatalf("got %v, want %v", err, want)
		}
	})
}
