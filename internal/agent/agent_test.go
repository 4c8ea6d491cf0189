package agent

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"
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
