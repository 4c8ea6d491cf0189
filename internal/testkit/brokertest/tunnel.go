package brokertest

import (
	"bufio"
	"crypto/tls"
	"io"
	"net"
	"net/http"
	"sync/atomic"
	"testing"
)

// HTTPProxy takes CONNECT requests. Whatever host they name, it leads them to one loopback address.
type HTTPProxy struct {
	Addr    string       // host:port
	Tunnels atomic.Int32 // how many it has opened
}

// NewHTTPProxy demands a login unless that is empty, and speaks TLS if it has certs.
func NewHTTPProxy(t testing.TB, target, user, password string, certs *Certs) *HTTPProxy {
	t.Helper()
	var config tls.Config
	if certs != nil {
		pair, err := tls.LoadX509KeyPair(certs.ServerCert, certs.ServerKey)
		if err != nil {
			t.Fatal(err)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	p := &HTTPProxy{}
	p.Addr = Serve(t, func(client net.Conn) {
		if certs != nil {
			client = tls.Server(client, &config)
		}
		request, err := http.ReadRequest(bufio.NewReader(client))
		if err != nil || request.Method != http.MethodConnect {
			return
		}
		request.Header.Set("Authorization", request.Header.Get("Proxy-Authorization"))
		if gotUser, gotPassword, _ := request.BasicAuth(); gotUser != user || gotPassword != password {
			_, _ = io.WriteString(client, "HTTP/1.1 407 Proxy Authentication Required\r\n\r\n")
			return
		}
		p.Tunnels.Add(1)
		_, _ = io.WriteString(client, "HTTP/1.1 200\r\n\r\n")
		Relay(client, target, func([]byte) bool { return true })
	})
	return p
}

// Relay joins a client to target until either hangs up, or pass refuses some bytes of the client's.
func Relay(client net.Conn, target string, pass func([]byte) bool) {
	server, err := net.Dial("tcp", target)
	if err != nil {
		return
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		_, _ = io.Copy(client, server) // any end is a hang-up
		client.Close()
	}()
	for buffer := make([]byte, 32<<10); ; {
		n, err := client.Read(buffer)
		if err != nil || !pass(buffer[:n]) {
			break
		}
		_, _ = server.Write(buffer[:n]) // the copy above notices a failure
	}
	server.Close()
	<-done
}
