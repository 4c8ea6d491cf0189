package demo

import (
	"log/slog"
	"net"
	"strings"
	"testing"

	"github.com/rfid-edge/rfid-edge/internal/config"
)

func TestBusyDefaultPortsAreExchangedForFreeOnes(t *testing.T) {
	t.Parallel()
	held, err := net.Listen("tcp", anyPort)
	if err != nil {
		t.Fatal(err)
	}
	defer held.Close()
	s, err := config.Parse([]string{"RFID_DATA_DIR=" + t.TempDir()})
	if err != nil {
		t.Fatal(err)
	}
	// The held port stands in for each default.
	taken := held.Addr().String()
	s.HTTP, s.Embedded.MQTT, s.Embedded.NATS, s.Bridge.Log = taken, taken, taken, slog.New(slog.DiscardHandler)
	a, err := openOnFreePorts(&s)
	if err != nil {
		t.Fatal(err)
	}
	defer a.Close()
	for _, address := range []string{a.PageURL(), a.Broker.MQTTAddr(), a.Broker.NATSAddr()} {
		if !strings.Contains(address, "127.0.0.1:") || strings.HasSuffix(address, taken) {
			t.Errorf("listening on %q", address)
		}
	}
}
