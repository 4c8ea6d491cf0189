package broker

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/nats-io/nkeys"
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
}

// login returns the user name and password for an address. A URL's own come
// first, so that each fail-over broker can have different ones.
func (c Access) login(a Address) (user, password string, err error) {
	user = cmp.Or(a.url.User.Username(), c.Username)
	if password, ok := a.url.User.Password(); ok {
		return user, password, nil
	}
	if c.PasswordFile != "" {
		password, err = ReadPassword(c.PasswordFile)
		return user, password, err
	}
	return user, c.Password, nil
}

func (c Access) tlsConfig(a Address) (*tls.Config, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12, ServerName: a.url.Hostname()}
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

// ReadPassword returns a file's content without its final line break.
func ReadPassword(path string) (string, error) {
	text, err := readFile(path)
	if err != nil {
		return "", err
	}
	password := strings.TrimRight(string(text), "\r\n")
	if password == "" {
		return "", fmt.Errorf("%s is empty (put the password in it)", path)
	}
	return password, nil
}

// CheckCreds checks that a NATS creds file holds a user's key.
func CheckCreds(path string) error {
	text, err := readFile(path)
	if err != nil {
		return err
	}
	if _, err := nkeys.ParseDecoratedUserNKey(text); err != nil {
		return fmt.Errorf("%s is not a NATS user creds file (make one with nsc generate creds)", path)
	}
	return nil
}

// ReadAuthorities reads a file of PEM certificates.
func ReadAuthorities(path string) (*x509.CertPool, error) {
	text, err := readFile(path)
	if err != nil {
		return nil, err
	}
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM(text) {
		return nil, fmt.Errorf("%s holds no PEM certificate", path)
	}
	return pool, nil
}

// ReadKeyPair reads a client certificate and its key.
func ReadKeyPair(certPath, keyPath string) (tls.Certificate, error) {
	cert, err := readFile(certPath)
	if err != nil {
		return tls.Certificate{}, err
	}
	key, err := readFile(keyPath)
	if err != nil {
		return tls.Certificate{}, err
	}
	pair, err := tls.X509KeyPair(cert, key)
	if err != nil {
		return pair, fmt.Errorf("%s is not an unencrypted PEM key for %s: %w", keyPath, certPath, err)
	}
	return pair, nil
}

// readFile keeps a key that was pasted in place of its path out of the error.
func readFile(path string) ([]byte, error) {
	if strings.Contains(path, "-----BEGIN") {
		return nil, errors.New("holds a file's content (give the file's path)")
	}
	return os.ReadFile(path)
}
