package broker

import (
	"bufio"
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/net/http/httpproxy"
	"golang.org/x/net/proxy"
)

// ProxyOff as a Proxy's URL means a direct connection, whatever the environment says.
const ProxyOff = "off"

// Proxy has the fields of publish.Proxy, which describes them.
type Proxy struct{ URL, HTTP, HTTPS, NoProxy string }

var proxyPorts = map[string]string{"http": "80", "https": "443", "socks5": "1080", "socks5h": "1080"}

// ParseProxy checks a proxy's URL and fills in the scheme and the port. Its
// errors do not quote the URL, which may hold a password.
func ParseProxy(raw string) (*url.URL, error) {
	if raw = strings.TrimSpace(raw); !strings.Contains(raw, "://") {
		raw = "http://" + raw
	}
	u, err := url.Parse(raw)
	if err != nil || u.Hostname() == "" || strings.Trim(u.Path, "/")+u.RawQuery+u.Fragment != "" {
		return nil, errors.New("is not a proxy's URL (write http://host:port, and percent-encode a password in it)")
	}
	if proxyPorts[u.Scheme] == "" {
		return nil, errors.New("has an unknown scheme (use http://, https:// or socks5://)")
	}
	port := cmp.Or(u.Port(), proxyPorts[u.Scheme])
	if n, err := strconv.ParseUint(port, 10, 16); err != nil || n == 0 {
		return nil, errors.New("has a port outside 1 to 65535")
	}
	return &url.URL{Scheme: u.Scheme, User: u.User, Host: net.JoinHostPort(u.Hostname(), port)}, nil
}

// ShowProxy leaves out the user and the password.
func ShowProxy(u *url.URL) string { return u.Scheme + "://" + u.Host }

// choose returns the proxy for an address, or nil for none.
func (p Proxy) choose(a Address) (*url.URL, error) {
	env := httpproxy.FromEnvironment()
	raw := cmp.Or(p.URL, p.HTTP, env.HTTPProxy)
	if a.TLS {
		raw = cmp.Or(p.URL, p.HTTPS, env.HTTPSProxy)
	}
	if raw == "" || raw == ProxyOff || p.exempts(a, cmp.Or(p.NoProxy, env.NoProxy)) {
		return nil, nil
	}
	u, err := ParseProxy(raw)
	if err != nil {
		return nil, fmt.Errorf("the proxy setting %w", err)
	}
	return u, nil
}

func (p Proxy) exempts(a Address, noProxy string) bool {
	// The library exempts loopback always, as suits a proxy that the whole machine is given.
	if host := a.url.Hostname(); p.URL != "" && (host == "localhost" || net.ParseIP(host).IsLoopback()) {
		listed := strings.Split(strings.ReplaceAll(noProxy, " ", ""), ",")
		return slices.Contains(listed, "*") || slices.Contains(listed, host) || slices.Contains(listed, a.url.Host)
	}
	config := httpproxy.Config{HTTPProxy: "proxy", NoProxy: noProxy}
	chosen, err := config.ProxyFunc()(&url.URL{Scheme: "http", Host: a.url.Host})
	return chosen == nil && err == nil
}

// dialProxied returns a stream to a's host, through the proxy if it has one.
func dialProxied(ctx context.Context, l *Link, a Address, access Access) (net.Conn, error) {
	via, err := access.Proxy.choose(a)
	if err != nil {
		return nil, err
	}
	if via == nil {
		return l.dial(ctx, a.url.Host)
	}
	if l.proxy == "" { // an HTTP client dials again, from goroutines of its own
		l.proxy = ShowProxy(via)
	}
	socket, err := l.dial(ctx, via.Host)
	if err == nil {
		socket, err = openTunnel(ctx, socket, via, a.url.Host, access.CAFile)
	}
	if err != nil {
		if !is[advisedError](err) {
			err = advise(err, "check the proxy's address and scheme, and that it runs")
		}
		return nil, fmt.Errorf("proxy %s: %w", l.proxy, err)
	}
	return socket, nil
}

func openTunnel(ctx context.Context, socket net.Conn, via *url.URL, target, caFile string) (net.Conn, error) {
	switch via.Scheme {
	case "http":
		return socket, requestTunnel(socket, via.User, target)
	case "https":
		secure := tls.Client(socket, &tls.Config{MinVersion: tls.VersionTLS12, ServerName: via.Hostname(), RootCAs: proxyAuthorities(caFile)})
		if err := secure.HandshakeContext(ctx); is[*tls.CertificateVerificationError](err) {
			return nil, advise(err, "its certificate must name this host, and come from an authority of the system or of the CA file")
		} else if err != nil {
			return nil, err
		}
		return secure, requestTunnel(secure, via.User, target)
	}
	socks, err := proxy.FromURL(via, dialed{socket})
	if err != nil {
		return nil, err
	}
	return socks.Dial("tcp", target)
}

// proxyAuthorities adds the broker's to the system's, as the two certificates seldom share one.
func proxyAuthorities(caFile string) *x509.CertPool {
	pool, err := x509.SystemCertPool()
	if err != nil {
		pool = x509.NewCertPool()
	}
	if caFile != "" {
		text, _ := readLines(caFile) // it was read for the broker a moment ago
		pool.AppendCertsFromPEM(text)
	}
	return pool
}

// requestTunnel quotes nothing that the proxy says, which might repeat the password.
func requestTunnel(socket net.Conn, user *url.Userinfo, target string) error {
	request := &http.Request{Method: http.MethodConnect, URL: &url.URL{Opaque: target}, Host: target, Header: http.Header{}}
	if user != nil {
		password, _ := user.Password()
		request.Header.Set("Proxy-Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(user.Username()+":"+password)))
	}
	if err := request.Write(socket); err != nil {
		return err
	}
	// The reader can hold nothing of the tunnel, where we speak first.
	const maxAnswer = 64 << 10
	response, err := http.ReadResponse(bufio.NewReader(io.LimitReader(socket, maxAnswer)), request) //nolint:bodyclose // the body is the tunnel
	if err != nil {
		return errors.New("it gave no HTTP answer")
	}
	code := response.StatusCode
	err = fmt.Errorf("it answered %s", strings.TrimSpace(fmt.Sprint(code, " ", http.StatusText(code))))
	switch {
	case code/100 == 2:
		return nil
	case code == http.StatusProxyAuthRequired:
		return advise(err, "check the user name and password in the proxy's URL; only Basic login is supported")
	case code/100 == 5:
		return advise(err, "check that it can reach "+target)
	}
	return advise(err, "have it allow CONNECT to "+target)
}
