package broker

import (
	"cmp"
	"crypto/tls"
	"time"
)

// DefaultTimeout allows for a slow cellular link.
const DefaultTimeout = 10 * time.Second

// Access is what a connection needs besides an address.
type Access struct {
	Username, Password, PasswordFile string
	CredsFile                        string
	CAFile, CertFile, KeyFile        string
	ClientID                         string
	InboxPrefix                      string // NATS only; default "_INBOX"
	MQTT5                            bool
	Proxy                            Proxy // websockets and HTTP only
	ALPN                             string
}

// login returns the user name and password for an address. A URL's own come
// first, so that each fail-over broker can have different ones.
func (c Access) login(a Address) (user, password string, err error) {
	user = cmp.Or(a.url.User.Username(), c.Username)
	password, inURL := a.url.User.Password()
	switch {
	case inURL:
	case c.PasswordFile != "":
		password, err = ReadPassword(c.PasswordFile)
	default:
		password = c.Password
	}
	return user, password, err
}

func (c Access) tlsConfig(a Address) (*tls.Config, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12, ServerName: a.url.Hostname()}
	if c.ALPN != "" {
		config.NextProtos = []string{c.ALPN}
	}
	if c.CAFile != "" {
		pool, err := ReadAuthorities(c.CAFile)
		if err != nil {
			return nil, err
		}
		config.RootCAs = pool
	}
	if c.CertFile != "" {
		pair, err := ReadKeyPair(c.CertFile, c.KeyFile)
		if err != nil {
			return nil, err
		}
		config.Certificates = []tls.Certificate{pair}
	}
	return config, nil
}
