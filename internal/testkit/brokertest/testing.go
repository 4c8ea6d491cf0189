package brokertest

import (
	"context"
	"fmt"
	"net"
	"os"
	"sync"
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

// Leaf is StartLeaf for the length of a test.
func Leaf(t testing.TB, domain string) (hub, leaf *Broker) {
	t.Helper()
	hub, leaf, err := StartLeaf(t.TempDir(), domain)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(hub.Stop)
	t.Cleanup(leaf.Stop)
	return hub, leaf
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

// Serve calls handle for each connection to a new loopback port, and returns its
// address. Connections are closed when handle returns or the test ends.
func Serve(t testing.TB, handle func(net.Conn)) string {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	var serving sync.WaitGroup
	serving.Go(func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			serving.Go(func() {
				defer conn.Close()
				defer context.AfterFunc(t.Context(), func() { conn.Close() })()
				handle(conn)
			})
		}
	})
	t.Cleanup(func() {
		listener.Close()
		serving.Wait()
	})
	return listener.Addr().String()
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
