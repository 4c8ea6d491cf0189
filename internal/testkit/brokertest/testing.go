package brokertest

import (
	"fmt"
	"os"
	"testing"
)

// Need returns a program's path. Without the program the test is skipped, or
// fails if EDGE_TEST_FULL is 1.
func Need(t testing.TB, program string) string {
	t.Helper()
	path, err := Find(program)
	if err != nil {
		if os.Getenv("EDGE_TEST_FULL") == "1" {
			t.Fatalf("%v, and EDGE_TEST_FULL=1 allows no skip", err)
		}
		t.Skip(err)
	}
	return path
}

// FreeAddress is FreePort as a loopback address.
func FreeAddress(t testing.TB) string {
	t.Helper()
	port, err := FreePort()
	if err != nil {
		t.Fatal(err)
	}
	return fmt.Sprintf("127.0.0.1:%d", port)
}

// InProcess is StartInProcess for the length of a test.
func InProcess(t testing.TB, o Options) *Broker {
	t.Helper()
	return during(t, StartInProcess, o)
}

// Mosquitto is StartMosquitto for the length of a test, which needs the program.
func Mosquitto(t testing.TB, o Options) *Broker {
	t.Helper()
	Need(t, "mosquitto")
	return during(t, StartMosquitto, o)
}

// NATSServer is StartNATSServer for the length of a test, which needs the program.
func NATSServer(t testing.TB, o Options) *Broker {
	t.Helper()
	Need(t, "nats-server")
	return during(t, StartNATSServer, o)
}

func during(t testing.TB, start func(string, Options) (*Broker, error), o Options) *Broker {
	t.Helper()
	b, err := start(t.TempDir(), o)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(b.Stop)
	return b
}

// Cluster is StartCluster for the length of a test.
func Cluster(t testing.TB, o Options) []*Broker {
	t.Helper()
	nodes, err := StartCluster(t.TempDir(), o)
	if err != nil {
		t.Fatal(err)
	}
	for _, b := range nodes {
		t.Cleanup(b.Stop)
	}
	return nodes
}

// NewProxy is StartProxy for the length of a test.
func NewProxy(t testing.TB, target string) *Proxy {
	t.Helper()
	p, err := StartProxy(target)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(p.Close)
	return p
}

// NewCerts is WriteCerts in a test's own folder.
func NewCerts(t testing.TB) *Certs {
	t.Helper()
	c, err := WriteCerts(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	return c
}
