package broker

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"

	"github.com/gorilla/websocket"
	"github.com/nats-io/nats.go"
)

// advisedError is an error that says what to do.
type advisedError struct {
	error
	advice string
}

func (e advisedError) Error() string { return e.error.Error() + " (" + e.advice + ")" }
func (e advisedError) Unwrap() error { return e.error }

func advise(err error, advice string) error { return advisedError{err, advice} }

// withAdvice adds what to do about a failed dial, unless the error says so already.
func withAdvice(err error) error {
	if text := advice(err); text != "" && !is[advisedError](err) {
		return advise(err, text)
	}
	return err
}

func advice(err error) string {
	op, _ := errors.AsType[*net.OpError](err)
	wrongHost, isWrongHost := errors.AsType[x509.HostnameError](err)
	switch {
	case errors.Is(err, nats.ErrAuthorization), errors.Is(err, nats.ErrAuthExpired), errors.Is(err, nats.ErrAuthRevoked):
		return checkLogin
	case errors.Is(err, nats.ErrNkeysNotSupported):
		return "the creds file holds an NKey, and the server lists no user by one"
	case is[x509.UnknownAuthorityError](err):
		return "set the CA file to the authority that signed the broker's certificate"
	case isWrongHost && len(wrongHost.Certificate.DNSNames)+len(wrongHost.Certificate.IPAddresses) == 0:
		return "a Common Name does not count: have the broker's certificate issued again with a subjectAltName for " + wrongHost.Host
	case isWrongHost:
		return "use a host name that is in the broker's certificate, or have it issued again with a subjectAltName for " + wrongHost.Host
	case is[x509.CertificateInvalidError](err):
		return "check the broker's certificate and this machine's clock"
	case is[tls.RecordHeaderError](err), errors.Is(err, nats.ErrSecureConnWanted):
		return "this port does not speak TLS: check the port and the scheme"
	case refusedTLS(err):
		return "the broker refused the TLS session: check the client certificate"
	case errors.Is(err, websocket.ErrBadHandshake):
		return "check the URL's path, which is often /mqtt"
	case is[*net.DNSError](err):
		return "check the host name and this machine's DNS"
	case op != nil && op.Op == "dial":
		return "check that the broker is running and listens on this address"
	case hungUp(err):
		return "the broker hung up: check that the scheme suits the port, and any client certificate"
	case errors.Is(err, errNotMQTT):
		return "this port does not speak MQTT: check the port and the scheme"
	}
	return ""
}

// refusedTLS looks at the text, which is all that nats.go passes on.
func refusedTLS(err error) bool { return strings.Contains(err.Error(), "remote error: tls") }

// hungUp reports whether the other end closed an open connection without a word.
func hungUp(err error) bool {
	return !refusedTLS(err) &&
		(is[*net.OpError](err) || is[*websocket.CloseError](err) || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF))
}

func connectionLost(cause error) error {
	if cause == nil || errors.Is(cause, io.EOF) {
		return errors.New("the broker closed the connection (its log says why)")
	}
	return fmt.Errorf("the connection to the broker broke: %w", cause)
}

func is[E error](err error) bool {
	var target E
	return errors.As(err, &target)
}
