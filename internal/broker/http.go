package broker

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"net/url"
	"strings"
)

// HTTPClient makes requests to one address. It follows no redirect, as a login page's 200 would pass for delivery.
type HTTPClient struct {
	client         http.Client
	address        Address
	user, password string
}

// DialHTTP shows that the address, or its proxy, can be reached, and makes no request. The client lives as long as l.
func DialHTTP(ctx context.Context, l *Link, a Address, access Access) (c *HTTPClient, err error) {
	c = &HTTPClient{address: a}
	if c.user, c.password, err = access.login(a); err != nil {
		return nil, err
	}
	config, err := access.tlsConfig(a)
	if err != nil {
		return nil, err
	}
	via, err := access.Proxy.choose(a)
	if err != nil {
		return nil, err
	}
	transport := &http.Transport{TLSClientConfig: config, IdleConnTimeout: 3 * l.timeout, MaxResponseHeaderBytes: 64 << 10}
	reach := func(ctx context.Context) (net.Conn, error) { return dialProxied(ctx, l, a, access) }
	transport.DialContext = func(ctx context.Context, _, _ string) (net.Conn, error) { return reach(ctx) }
	if via != nil && via.Scheme == "http" && !a.TLS {
		// Such a proxy is handed the request itself: few allow a tunnel to a plain port.
		transport.Proxy = http.ProxyURL(via)
		reach = func(ctx context.Context) (net.Conn, error) { return l.dial(ctx, via.Host) }
	}
	c.client = http.Client{Transport: transport, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	l.onClose(transport.CloseIdleConnections)
	l.mayIdle()

	socket, err := reach(ctx)
	if err != nil {
		return nil, err
	}
	defer socket.Close()
	if a.TLS {
		err = tls.Client(socket, config).HandshakeContext(ctx)
	}
	return c, err
}

// Resolve returns the URL that a reference in an answer stands for. With "" that is the address itself.
// It must be at the same host and port, which alone may see the credentials.
func (c *HTTPClient) Resolve(reference string) (string, error) {
	u, err := c.address.url.Parse(reference)
	if err != nil || u.Scheme != c.address.url.Scheme || !strings.EqualFold(u.Hostname(), c.address.url.Hostname()) ||
		cmp.Or(u.Port(), schemes[u.Scheme].port) != c.address.url.Port() {
		return "", errors.New("it points to another server")
	}
	// A default port stays out of the Host header, where some servers stumble over it.
	u.User, u.Host = nil, strings.TrimSuffix(u.Host, ":"+schemes[u.Scheme].port)
	return u.String(), nil
}

// Do adds the login: Basic with a user name, and else the password as a bearer token. Its errors hold no URL.
func (c *HTTPClient) Do(request *http.Request) (*http.Response, error) {
	if c.user != "" {
		request.SetBasicAuth(c.user, c.password)
	} else if c.password != "" {
		request.Header.Set("Authorization", "Bearer "+c.password)
	}
	response, err := c.client.Do(request)
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		err = withAdvice(wrapped.Err)
	}
	return response, err
}

// Secrets returns what the login and the URL hold that must not be shown.
func (c *HTTPClient) Secrets() []string {
	secrets := []string{c.password}
	for _, values := range c.address.url.Query() {
		secrets = append(secrets, values...)
	}
	return append(secrets, longLevel.FindAllString(c.address.url.EscapedPath(), -1)...)
}
