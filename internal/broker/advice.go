package broker

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"

	"github.com/eclipse/paho.mqtt.golang/packets"
	"github.com/gorilla/websocket"
	"github.com/nats-io/nats.go"
)

// withAdvice adds what to do about a failed dial.
func withAdvice(err error) error {
	if text := advice(err); text != "" {
		return fmt.Errorf("%w (%s)", err, text)
	}
	return err
}

func advice(err error) string {
	op, _ := errors.AsType[*net.OpError](err)
	switch {
	case errors.Is(err, packets.ErrorRefusedNotAuthorised), errors.Is(err, packets.ErrorRefusedBadUsernameOrPassword),
		errors.Is(err, nats.ErrAuthorization), errors.Is(err, nats.ErrAuthExpired), errors.Is(err, nats.ErrAuthRevoked):
		return "check the user name and password, creds file or client certificate"
	case errors.Is(err, packets.ErrorRefusedIDRejected):
		return "set a client id that the broker accepts"
	case is[x509.UnknownAuthorityError](err):
		return "set the CA file to the authority that signed the broker's certificate"
	case is[x509.HostnameError](err):
		return "use a host name that is in the broker's certificate"
	case is[x509.CertificateInvalidError](err):
		return "check the broker's certificate and this machine's clock"
	case is[tls.RecordHeaderError](err), errors.Is(err, nats.ErrSecureConnWanted):
		return "this port does not speak TLS: check the port and the scheme"
	case strings.Contains(err.Error(), "remote error: tls"): // nats.go passes on only the text
		return "the broker refused the TLS session: check the client certificate"
	case errors.Is(err, websocket.ErrBadHandshake):
		return "check the URL's path, which is often /mqtt"
	case is[*net.DNSError](err):
		return "check the host name and this machine's DNS"
	case op != nil && op.Op == "dial":
		return "check that the broker is running and listens on this address"
	case op != nil, errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return "the broker hung up: check that the scheme suits the port, and any client certificate"
	case errors.Is(err, packets.ErrorNetworkError):
		return "this port does not speak MQTT: check the port and the scheme"
	}
	return ""
}

func is[E error](err error) bool {
	var target E
	return errors.As(err, &target)
}
