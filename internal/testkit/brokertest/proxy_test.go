package brokertest

import (
	"io"
	"net"
	"testing"
	"time"
)

func echoThroughProxy(t *testing.T) (*Proxy, net.Conn) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	go func() {
		if conn, err := listener.Accept(); err == nil {
			defer conn.Close()
			_, _ = io.Copy(conn, conn) // until the proxy hangs up
		}
	}()
	p := NewProxy(t, listener.Addr().String())
	conn, err := net.Dial("tcp", p.Addr)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	return p, conn
}

func TestProxyFaultsDelayBytesAndLoseNone(t *testing.T) {
	t.Parallel()
	const least = 100 * time.Millisecond
	for name, fault := range map[string]func(*Proxy){
		"delay":    func(p *Proxy) { p.Delay(least) },
		"throttle": func(p *Proxy) { p.Throttle(100) },
		"silence":  func(p *Proxy) { p.Silence(); time.AfterFunc(least, p.Heal) },
		"withhold": func(p *Proxy) { p.Withhold(); time.AfterFunc(least, p.Heal) },
	} {
		p, conn := echoThroughProxy(t)
		began := time.Now()
		fault(p)
		const text = "0123456789"
		if _, err := io.WriteString(conn, text); err != nil {
			t.Fatal(err)
		}
		got := make([]byte, len(text))
		if _, err := io.ReadFull(conn, got); err != nil || string(got) != text || time.Since(began) < least {
			t.Errorf("%s: got %q and %v after %s", name, got, err, time.Since(began))
		}
	}
}
