package publish_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/internal/testkit/brokertest"
	"github.com/rfid-edge/rfid-edge/publish"
)

// TestContract is what the bridge relies on, whatever the broker.
func TestContract(t *testing.T) {
	t.Parallel()
	clauses := map[string]func(*testing.T, publish.Config){
		"EventsArriveOnceAndInOrder":         eventsArriveOnceAndInOrder,
		"PrefixMayHaveSeveralLevels":         prefixMayHaveSeveralLevels,
		"CommandGetsItsReplyDuringAFlood":    commandGetsItsReplyDuringAFlood,
		"StrangeReaderGetsASafeReplyTopic":   strangeReaderGetsASafeReplyTopic,
		"LongCommandIsCutAndEmptyOneIgnored": longCommandIsCutAndEmptyOneIgnored,
		"CloseWithoutLastWordSendsWill":      closeWithoutLastWordSendsWill,
		"CloseAfterOfflineStatusSendsNoWill": closeAfterOfflineStatusSendsNoWill,
		"CutLinkFailsAcks":                   cutLinkFailsAcks,
		"CloseUnblocksEverything":            closeUnblocksEverything,
		"FailsOverToTheNextURL":              failsOverToTheNextURL,
		"DialStopsWithItsContext":            dialStopsWithItsContext,
		"SilentLinkTimesOut":                 silentLinkTimesOut,
		"WithheldAcksTimeOut":                withheldAcksTimeOut,
		"SlowLinkIsNotDead":                  slowLinkIsNotDead,
	}
	// These mostly wait, so they all run at once whatever -parallel says.
	var running sync.WaitGroup
	defer running.Wait()
	for name, clause := range clauses {
		running.Go(func() {
			for _, u := range allUplinks {
				t.Run(name+"/"+u.name, func(t *testing.T) { clause(t, u.start(t, brokertest.Options{})) })
			}
		})
	}
}

func sendAll(t *testing.T, conn publish.Conn, n int, message func(int) publish.Message) {
	t.Helper()
	acks := make([]publish.Ack, n)
	for i := range acks {
		acks[i] = conn.Send(message(i))
	}
	// The last first: its time must not run while those before it get through.
	must(t, acks[n-1].Wait(t.Context()))
	for _, ack := range acks {
		must(t, ack.Wait(t.Context()))
	}
}

func eventsArriveOnceAndInOrder(t *testing.T, cfg publish.Config) {
	got := newPeer(t, cfg).subscribe("rfid/gw1/events/#")
	conn, _ := dial(t, cfg)
	sendAll(t, conn, 200, event)
	for i := range 200 {
		expect(t, got, "rfid/gw1/events/dock/tag", string(event(i).Payload))
	}
	must(t, conn.Send(publish.Message{ID: "odd", Reader: "a+b", Type: "", Payload: []byte("{}")}).Wait(t.Context()))
	expect(t, got, "rfid/gw1/events/a_b/_", "{}")
	must(t, conn.Err())
}

func prefixMayHaveSeveralLevels(t *testing.T, cfg publish.Config) {
	cfg.Prefix, cfg.Stream = "acme/site1.doors", "DOORS"
	p := newPeer(t, cfg)
	got := p.subscribe("acme/site1/doors/gw1/events/#")
	conn, commands := dial(t, cfg)
	must(t, conn.Send(event(1)).Wait(t.Context()))
	expect(t, got, "acme/site1/doors/gw1/events/dock/tag", `{"seq":1}`)
	p.publish("acme/site1/doors/gw1/commands/dock", "{}")
	if r := next(t, commands); r.Reader != "dock" {
		t.Fatalf("command for %q", r.Reader)
	}
}

func commandGetsItsReplyDuringAFlood(t *testing.T, cfg publish.Config) {
	p := newPeer(t, cfg)
	replies := p.subscribe("rfid/gw1/replies/#")
	conn, commands := dial(t, cfg)
	ctx, stop := context.WithCancel(t.Context())
	var flood sync.WaitGroup
	flood.Go(func() {
		for i := 0; conn.Send(event(i)).Wait(ctx) == nil && ctx.Err() == nil; i++ {
			runtime.Gosched()
		}
	})
	defer flood.Wait()
	defer stop()
	for i := range 5 {
		p.publish("rfid/gw2/commands/dock", "for another gateway")
		p.publish("rfid/gw1/commands/dock", fmt.Sprint("command ", i))
		r := next(t, commands)
		must(t, conn.Reply(t.Context(), r, append([]byte("reply to "), r.Payload...)))
		expect(t, replies, "rfid/gw1/replies/dock", fmt.Sprint("reply to command ", i))
	}
}

func strangeReaderGetsASafeReplyTopic(t *testing.T, cfg publish.Config) {
	p := newPeer(t, cfg)
	replies := p.subscribe("rfid/gw1/replies/#")
	conn, commands := dial(t, cfg)
	p.publish("rfid/gw1/commands/Dock/tür", "{}")
	r := next(t, commands)
	if r.Reader != "Dock/tür" {
		t.Fatalf("command for %q", r.Reader)
	}
	must(t, conn.Reply(t.Context(), r, []byte("no")))
	expect(t, replies, "rfid/gw1/replies/Dock_t_r", "no")
	must(t, conn.Reply(t.Context(), publish.Request{Reader: "# +" + strings.Repeat("x", 5000)}, []byte("no")))
	expect(t, replies, "rfid/gw1/replies/___"+strings.Repeat("x", 125), "no")
}

func longCommandIsCutAndEmptyOneIgnored(t *testing.T, cfg publish.Config) {
	p := newPeer(t, cfg)
	_, commands := dial(t, cfg)
	p.publish("rfid/gw1/commands/dock", "")
	text := strings.Repeat("0123456789", 34_000)
	for _, size := range []int{70_000, len(text), 2} {
		p.publish("rfid/gw1/commands/dock", text[:size])
		if got := next(t, commands).Payload; string(got) != text[:min(size, publish.MaxCommand)] {
			t.Fatalf("a command of %d bytes arrived as %d", size, len(got))
		}
	}
}

func closeWithoutLastWordSendsWill(t *testing.T, cfg publish.Config) {
	status := newPeer(t, cfg).subscribe("rfid/gw1/status")
	conn, _ := dial(t, cfg)
	must(t, conn.Status(t.Context(), []byte(online)))
	expect(t, status, "rfid/gw1/status", online)
	conn.Close()
	expect(t, status, "rfid/gw1/status", will)
}

func closeAfterOfflineStatusSendsNoWill(t *testing.T, cfg publish.Config) {
	status := newPeer(t, cfg).subscribe("rfid/gw1/status")
	for _, payload := range []string{offline, online} {
		conn, _ := dial(t, cfg)
		must(t, conn.Status(t.Context(), []byte(payload)))
		conn.Close()
		expect(t, status, "rfid/gw1/status", payload)
	}
}

func cutLinkFailsAcks(t *testing.T, cfg publish.Config) {
	cfg, proxy := proxied(t, cfg)
	conn, _ := dial(t, cfg)
	acked := conn.Send(event(0))
	must(t, acked.Wait(t.Context()))
	proxy.Withhold()
	pending := conn.Send(event(1))
	proxy.Cut()
	next(t, conn.Lost())
	for _, err := range []error{conn.Err(), pending.Wait(t.Context()), conn.Send(event(2)).Wait(t.Context()), conn.Status(t.Context(), []byte(online))} {
		if err == nil || errors.Is(err, publish.ErrTimeout) || errors.Is(err, publish.ErrRejected) {
			t.Errorf("got %v, want a closed connection", err)
		}
	}
	must(t, acked.Wait(t.Context()))
}

func closeUnblocksEverything(t *testing.T, cfg publish.Config) {
	cfg, proxy := proxied(t, cfg)
	cfg.Timeout = time.Hour
	conn, _ := dial(t, cfg)
	proxy.Silence()
	var last publish.Ack
	for i := range 400 { // more than the sockets and the proxy hold
		last = conn.Send(sized(i, 64<<10))
	}
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	if err := last.Wait(cancelled); !errors.Is(err, context.Canceled) {
		t.Fatalf("Wait with an ended context: %v", err)
	}
	results := make(chan error, 2)
	go func() { results <- last.Wait(t.Context()) }()
	go func() { results <- conn.Send(event(0)).Wait(t.Context()) }()
	closed := make(chan struct{})
	go func() { conn.Close(); close(closed) }()
	next(t, closed)
	next(t, conn.Lost())
	for range cap(results) {
		wantError(t, next(t, results), "closed")
	}
}

func failsOverToTheNextURL(t *testing.T, cfg publish.Config) {
	dead, proxy := proxied(t, cfg)
	proxy.Refuse()
	cfg.URLs = append(dead.URLs, cfg.URLs...)
	conn, _ := dial(t, cfg)
	must(t, conn.Send(event(1)).Wait(t.Context()))
}

func dialStopsWithItsContext(t *testing.T, cfg publish.Config) {
	cfg, proxy := proxied(t, cfg)
	cfg.Timeout = time.Hour
	proxy.Silence()
	ctx, cancel := context.WithCancel(t.Context())
	defer time.AfterFunc(50*time.Millisecond, cancel).Stop()
	if _, err := publish.Dial(ctx, cfg, nil, nil); !errors.Is(err, context.Canceled) {
		t.Fatalf("got %v", err)
	}
}

func silentLinkTimesOut(t *testing.T, cfg publish.Config) {
	timesOut(t, cfg, (*brokertest.Proxy).Silence)
}

func withheldAcksTimeOut(t *testing.T, cfg publish.Config) {
	timesOut(t, cfg, (*brokertest.Proxy).Withhold)
}

func timesOut(t *testing.T, cfg publish.Config, fault func(*brokertest.Proxy)) {
	cfg, proxy := proxied(t, cfg)
	conn := dialImpatient(t, cfg)
	fault(proxy)
	if err := conn.Send(event(1)).Wait(t.Context()); !errors.Is(err, publish.ErrTimeout) {
		t.Fatalf("got %v", err)
	}
	next(t, conn.Lost())
	proxy.Cut()
	proxy.Heal()
	conn, _ = dial(t, cfg)
	must(t, conn.Send(event(1)).Wait(t.Context()))
}

// dialImpatient uses shortTimeout, which a dial on a busy machine may exceed.
func dialImpatient(t *testing.T, cfg publish.Config) publish.Conn {
	t.Helper()
	conn, _ := dialImpatiently(t, cfg)
	return conn
}

func dialImpatiently(t *testing.T, cfg publish.Config) (publish.Conn, <-chan publish.Request) {
	t.Helper()
	cfg.Timeout = shortTimeout
	commands := make(chan publish.Request, 100)
	for deadline := time.Now().Add(patience); ; {
		conn, err := publish.Dial(t.Context(), cfg, []byte(will), func(r publish.Request) { commands <- r })
		if err == nil {
			t.Cleanup(conn.Close)
			return conn, commands
		}
		if !errors.Is(err, publish.ErrTimeout) || time.Now().After(deadline) {
			t.Fatal(err)
		}
	}
}

func slowLinkIsNotDead(t *testing.T, cfg publish.Config) {
	cfg, proxy := proxied(t, cfg)
	conn := dialImpatient(t, cfg)
	const count, size, rate = 40, 5000, 100_000 // 2 s, which is over the timeout
	proxy.Throttle(rate)
	sendAll(t, conn, count, func(i int) publish.Message { return sized(i, size) })
}

func TestIdleLinkLivesUntilItGoesSilent(t *testing.T) {
	each(t, []uplink{natsUplinks[0], mqttUplinks[0], mqttUplinks[4]}, brokertest.Options{}, func(t *testing.T, cfg publish.Config) {
		healthy := dialImpatient(t, cfg)
		cfg, proxy := proxied(t, cfg)
		cfg.Gateway = "gw2"
		silenced := dialImpatient(t, cfg)
		proxy.Silence()
		next(t, silenced.Lost())
		if !errors.Is(silenced.Err(), publish.ErrTimeout) {
			t.Fatalf("got %v", silenced.Err())
		}
		must(t, healthy.Send(event(1)).Wait(t.Context()))
	})
}

func TestWrongPasswordThenRightOneFromTheFile(t *testing.T) {
	each(t, allUplinks, brokertest.Options{Username: "gw1", Password: "right-s3cret"}, func(t *testing.T, cfg publish.Config) {
		cfg.Password, cfg.PasswordFile = "", filepath.Join(t.TempDir(), "password")
		must(t, os.WriteFile(cfg.PasswordFile, []byte("wrong-s3cret\n"), 0o600))
		inURL := cfg
		inURL.URLs = []string{strings.Replace(cfg.URLs[0], "://", "://gw1:url-s3cret@", 1)}
		for _, err := range []error{dialError(t, cfg), dialError(t, inURL)} {
			wantError(t, err, "check the user name and password")
			if strings.Contains(err.Error(), "s3cret") {
				t.Fatalf("a secret in %q", err)
			}
		}
		must(t, os.WriteFile(cfg.PasswordFile, []byte("right-s3cret\r\n"), 0o600))
		conn, _ := dial(t, cfg)
		must(t, conn.Send(event(1)).Wait(t.Context()))
	})
}

// Not parallel: it looks at every goroutine of the process.
func TestCloseLeavesNoGoroutine(t *testing.T) {
	for _, u := range []uplink{allUplinks[0], natsUplinks[0], mqttUplinks[0], mqttUplinks[1], mqttUplinks[4]} {
		cfg, proxy := proxied(t, u.start(t, brokertest.Options{}))
		for n, fault := range []func(){func() {}, proxy.Cut, proxy.Silence} {
			// nats-server turns an id away for a second after it has replaced a connection that was still closing.
			cfg.ClientID = fmt.Sprint("closing-", n)
			conn, _ := dial(t, cfg)
			for i := range 50 {
				if conn.Send(event(i)); i == 25 {
					fault()
				}
			}
			conn.Close()
		}
		proxy.Refuse()
		wantError(t, dialError(t, cfg), proxy.Addr)
	}
	stacks := make([]byte, 8<<20)
	for deadline := time.Now().Add(5 * time.Second); ; time.Sleep(10 * time.Millisecond) {
		all := string(stacks[:runtime.Stack(stacks, true)])
		if !strings.Contains(all, "paho.mqtt") && !strings.Contains(all, "nats%2ego") && !strings.Contains(all, "internal/broker.") {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("goroutines remain:\n%s", all)
		}
	}
}
