package agent

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/buffer"
	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/config"
	"github.com/rfid-edge/rfid-edge/internal/embedded"
	"github.com/rfid-edge/rfid-edge/internal/testkit/brokertest"
)

const patience = 30 * time.Second

func settings(t *testing.T, pairs ...string) config.Settings {
	t.Helper()
	own := []string{"RFID_GATEWAY=gw", "RFID_DATA_DIR=" + t.TempDir(), "RFID_HTTP=0", "RFID_EMBEDDED_MQTT=0", "RFID_EMBEDDED_NATS=0"}
	s, err := config.Parse(append(own, pairs...))
	if err != nil {
		t.Fatal(err)
	}
	s.Bridge.Log = slog.New(slog.DiscardHandler)
	return s
}

func heldPort(t *testing.T) net.Listener {
	t.Helper()
	listener, err := net.Listen("tcp", brokertest.FreeAddress(t))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = listener.Close() })
	return listener
}

func start(t *testing.T, s config.Settings) *Agent {
	t.Helper()
	a, err := Open(s)
	if err != nil {
		t.Fatal(err)
	}
	ctx, stop := context.WithCancel(context.Background())
	done := make(chan error, 1)
	go func() { done <- a.Run(ctx) }()
	t.Cleanup(func() {
		stop()
		if err := errors.Join(<-done, a.Close()); err != nil {
			t.Error(err)
		}
	})
	return a
}

func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("gave up waiting for", what)
		}
	}
}

func TestABusyPageAddressDoesNotStopBridging(t *testing.T) {
	t.Parallel()
	held := heldPort(t)
	a := start(t, settings(t, "RFID_HTTP="+held.Addr().String()))
	eventually(t, "the uplink", func() bool { return a.Bridge.Status().Uplink.State == event.Online })
	_ = held.Close()
	eventually(t, "the page", func() bool {
		response, err := http.Get(URL(held.Addr().String()) + "/healthz")
		return err == nil && response.Body.Close() == nil && response.StatusCode == http.StatusOK
	})
}

func TestASecondAgentOnTheFolderIsRefused(t *testing.T) {
	t.Parallel()
	s := settings(t)
	start(t, s)
	if _, err := Open(s); !errors.Is(err, buffer.ErrLocked) {
		t.Errorf("got %v", err)
	}
}

func TestABusyBrokerPortGivesTheFolderBack(t *testing.T) {
	t.Parallel()
	s := settings(t, "RFID_EMBEDDED_MQTT="+heldPort(t).Addr().String())
	if _, err := Open(s); !errors.Is(err, embedded.ErrListen) {
		t.Fatalf("got %v", err)
	}
	start(t, settings(t, "RFID_DATA_DIR="+s.Bridge.DataDir))
}

func TestEveryInterfaceIsReachedOnLoopback(t *testing.T) {
	t.Parallel()
	for address, want := range map[string]string{":1": "127.0.0.1:1", "0.0.0.0:1": "127.0.0.1:1", "[::]:1": "127.0.0.1:1", "[::1]:1": "[::1]:1", "box:1": "box:1"} {
		if got := URL(address); got != "http://"+want {
			t.Errorf("%s gives %s", address, got)
		}
	}
}

func TestHealthIsAnsweredWhileOtherRequestsWait(t *testing.T) {
	t.Parallel()
	salvaged := make(chan struct{})
	var waiting atomic.Int32
	p := openPage("127.0.0.1:0", http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/healthz" {
			waiting.Add(1)
			<-salvaged
		}
	}), slog.New(slog.DiscardHandler))
	address := p.listener.Addr().String()
	defer inBackground(t.Context(), p.run)()
	defer close(salvaged)
	// Each client gives up and leaves.
	for range maxPageClients + 1 {
		conn, err := net.Dial("tcp", address)
		if err != nil {
			t.Fatal(err)
		}
		fmt.Fprint(conn, "GET /api/status HTTP/1.1\r\nHost: localhost\r\n\r\n")
		_ = conn.Close()
	}
	eventually(t, "the requests to wait", func() bool { return waiting.Load() >= maxPageRequests })
	for path, want := range map[string]int{"/healthz": http.StatusOK, "/readyz": http.StatusServiceUnavailable} {
		eventually(t, path, func() bool {
			response, err := (&http.Client{Timeout: patience}).Get(URL(address) + path)
			return err == nil && response.Body.Close() == nil && response.StatusCode == want
		})
	}
}
