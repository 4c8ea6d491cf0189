// Package broker opens single, non-reconnecting connections to MQTT and NATS
// brokers, and to webhooks. The agent's uplink and the command-line client share it, so that
// they agree on addresses, credentials and topic names.
package broker

import (
	"errors"
	"fmt"
	"net"
	"net/url"
	"regexp"
	"strconv"
	"strings"
)

// Kind is a broker's protocol.
type Kind string

// The protocols.
const (
	MQTT Kind = "MQTT"
	NATS Kind = "NATS"
	HTTP Kind = "HTTP"
)

type scheme struct {
	kind Kind
	port string
	tls  bool
}

var schemes = map[string]scheme{
	"mqtt":     {MQTT, "1883", false},
	"tcp":      {MQTT, "1883", false},
	"mqtts":    {MQTT, "8883", true},
	"ssl":      {MQTT, "8883", true},
	"ws":       {MQTT, "80", false},
	"wss":      {MQTT, "443", true},
	"nats":     {NATS, "4222", false},
	"nats+tls": {NATS, "4222", true},
	"http":     {HTTP, "80", false},
	"https":    {HTTP, "443", true},
}

const schemeList = "mqtt://, mqtts://, ws://, wss://, nats://, nats+tls:// or, for a webhook, https://"

// Address is a checked broker URL.
type Address struct {
	Kind Kind
	TLS  bool
	url  url.URL // always has a port
}

// ParseAddress checks a broker URL and fills in the default port. Its errors
// do not quote the URL, which may hold a password.
func ParseAddress(raw string) (Address, error) {
	name, _, found := strings.Cut(strings.TrimSpace(raw), "://")
	if !found {
		return Address{}, errors.New("has no scheme (start it with " + schemeList + ")")
	}
	s, known := schemes[strings.ToLower(name)]
	if !known {
		return Address{}, errors.New("has an unknown scheme (use " + schemeList + ")")
	}
	u, err := url.Parse(strings.TrimSpace(raw))
	// An unescaped / ? or # in a password moves the @ out of the authority.
	if err != nil || strings.Contains(u.EscapedPath()+u.RawQuery+u.Fragment, "@") {
		return Address{}, errors.New("is not a URL (write scheme://host:port, and percent-encode a password in it)")
	}
	if u.Hostname() == "" {
		return Address{}, errors.New("has no host")
	}
	if HoldsSeed(u.User.String()) {
		return Address{}, errors.New("holds an NKey's seed, which must not be sent (put it in a file, and name that as the creds file)")
	}
	if u.Port() == "" {
		u.Host = net.JoinHostPort(u.Hostname(), s.port)
	} else if port, err := strconv.ParseUint(u.Port(), 10, 16); err != nil || port == 0 {
		return Address{}, errors.New("has a port outside 1 to 65535")
	}
	a := Address{Kind: s.kind, TLS: s.tls, url: *u}
	if !a.Web() && (strings.Trim(u.Path, "/") != "" || u.RawQuery != "") {
		return Address{}, fmt.Errorf("has a path or query, which %s:// does not take", u.Scheme)
	}
	return a, nil
}

// longLevel is a part of a path that may be a token.
var longLevel = regexp.MustCompile(`[^/]{20,}`)

// String leaves out the user, the password, the query and long parts of the path, any of which may be secret.
func (a Address) String() string {
	return a.url.Scheme + "://" + a.url.Host + longLevel.ReplaceAllString(a.url.EscapedPath(), "***")
}

// Host returns the host's name or address.
func (a Address) Host() string { return a.url.Hostname() }

// Web reports whether the address is one that a proxy can carry.
func (a Address) Web() bool { return a.Websocket() || a.Kind == HTTP }

// Websocket reports whether MQTT goes through one.
func (a Address) Websocket() bool { return a.url.Scheme == "ws" || a.url.Scheme == "wss" }

// HasUser reports whether the URL carries its own user name.
func (a Address) HasUser() bool { return a.url.User.Username() != "" }
