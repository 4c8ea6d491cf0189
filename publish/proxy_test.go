package publish_test

import (
	"bufio"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/rfid-edge/rfid-edge/internal/testkit/brokertest"
	"github.com/rfid-edge/rfid-edge/publish"
)

func TestWebsocketGoesThroughAProxy(t *testing.T) {
	t.Parallel()
	certs := brokertest.NewCerts(t)
	b := brokertest.InProcess(t, brokertest.Options{Websocket: true, TLS: certs})
	for scheme, certs := range map[string]*brokertest.Certs{"": nil, "http://": nil, "https://": certs} {
		proxy := brokertest.NewHTTPProxy(t, b.WebsocketAddr, "gw", "s3cret/@", certs)
		cfg := b.Config(b.WebsocketURL, "gw1")
		cfg.Proxy = publish.Proxy{URL: scheme + "gw:wrong-s3cret@" + proxy.Addr, NoProxy: "other.test"}
		wantProxyError(t, cfg, proxy.Addr, "407", "password")

		cfg.Proxy.URL = scheme + "gw:s3cret%2F%40@" + proxy.Addr
		for i, noProxy := range []string{"other.test", "other.test, 127.0.0.1"} {
			cfg.Proxy.NoProxy, cfg.ClientID = noProxy, "via-"+scheme+string(rune('a'+i))
			conn, _ := dial(t, cfg)
			sendAll(t, conn, 5, event)
			if n := proxy.Tunnels.Load(); n != 1 {
				t.Fatalf("%s with NO_PROXY=%s: %d tunnels", scheme, noProxy, n)
			}
		}
	}
}

// The broker's name is one that only the proxy resolves.
func TestProxyOfTheUsualVariablesAndSOCKS(t *testing.T) {
	t.Parallel()
	b := brokertest.InProcess(t, brokertest.Options{Websocket: true})
	socks := brokertest.Serve(t, func(c net.Conn) {
		for _, answer := range []string{"\x05\x00", "\x05\x00\x00\x01\x00\x00\x00\x00\x00\x00"} {
			_, _ = c.Read(make([]byte, 512))
			_, _ = io.WriteString(c, answer)
		}
		brokertest.Relay(c, b.WebsocketAddr, func([]byte) bool { return true })
	})
	for _, proxy := range []string{brokertest.NewHTTPProxy(t, b.WebsocketAddr, "", "", nil).Addr, "socks5://" + socks} {
		conn, _ := dial(t, publish.Config{
			URLs: []string{"ws://broker.test/mqtt"}, Gateway: "gw1", ClientID: strings.ReplaceAll(proxy, ".", "-"),
			Proxy: publish.Proxy{HTTP: proxy, HTTPS: "off", NoProxy: "other.test"},
		})
		sendAll(t, conn, 5, event)
	}
}

func TestProxyFaultsNameTheProxy(t *testing.T) {
	t.Parallel()
	answering := func(text string) string {
		return brokertest.Serve(t, func(c net.Conn) {
			if _, err := http.ReadRequest(bufio.NewReader(c)); err == nil {
				_, _ = io.WriteString(c, text)
			}
		})
	}
	silent := brokertest.Serve(t, func(net.Conn) { <-t.Context().Done() })
	untrusted := brokertest.NewHTTPProxy(t, silent, "", "", brokertest.NewCerts(t)).Addr
	for _, tc := range []struct{ scheme, address, want string }{
		{"http", answering("HTTP/1.1 403\r\n\r\n"), "403 Forbidden"},
		{"http", answering("HTTP/1.0 502 no route for gw:s3cret\r\n\r\n"), "can reach broker.test:80"},
		{"http", answering("gw:s3cret\r\n\r\n"), "no HTTP answer"},
		{"http", answering(""), "no HTTP answer"},
		{"http", brokertest.FreeAddress(t), "that it runs"},
		{"http", silent, "no answer"},
		{"https", untrusted, "its certificate"},
	} {
		cfg := publish.Config{URLs: []string{"ws://broker.test"}, Gateway: "gw1"}
		if cfg.Proxy = (publish.Proxy{URL: tc.scheme + "://gw:s3cret@" + tc.address, NoProxy: "other.test"}); tc.address == silent {
			cfg.Timeout = shortTimeout
		}
		wantProxyError(t, cfg, tc.address, tc.want)
	}
}

func wantProxyError(t *testing.T, cfg publish.Config, parts ...string) {
	t.Helper()
	err := dialError(t, cfg)
	for _, part := range append(parts, "proxy") {
		wantError(t, err, part)
	}
	if strings.Contains(err.Error(), "s3cret") || strings.Contains(err.Error(), "that the broker is running") {
		t.Fatalf("got %v", err)
	}
}
