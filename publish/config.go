package publish

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/rfid-edge/rfid-edge/internal/broker"
)

// Config says where and how to connect. Its files are read at every Dial, so a
// new password or certificate needs no restart.
type Config struct {
	URLs []string // all MQTT or all NATS, tried in turn; or one webhook

	Username     string
	Password     string
	PasswordFile string
	CredsFile    string // NATS only
	CAFile       string // trusted in place of the system's authorities
	CertFile     string
	KeyFile      string

	ClientID string // default "rfid-edge-" and the gateway
	Gateway  string
	Prefix   string // one or more levels, separated by "/" or "."; default "rfid"
	Stream   string // the JetStream stream to create if none covers the events; default "RFID"
	NoRetain bool   // for MQTT brokers that refuse retained messages

	MQTT5  bool   // speak MQTT 5 in place of 3.1.1, so that a refused event is known
	Domain string // NATS: the JetStream domain in which to look for the stream, and to create it
	Inbox  string // NATS: the prefix of the subjects that acknowledgements come on; default "_INBOX"
	Proxy  Proxy  // for websockets and webhooks
	ALPN   string // MQTT over TLS: the protocol name that some clouds want on port 443

	Format string // one of the constants; none for events as they are
	// Topic is where events go, with {gateway}, {reader} and {type} filled in. The status and commands stay under Prefix.
	Topic string
	// Secret is a webhook's signing secret, a ThingsBoard access token or an IoT Hub device's key.
	Secret, SecretFile string
	Headers            map[string]string // of each HTTP request
	Discovery          string            // Home Assistant's prefix; default "homeassistant"
	// EPCIS: each is a value, or a list such as "receiving,exit=shipping" with one for some zones or readers.
	ReadPoint, BizStep, Disposition string

	// Timeout bounds each URL's dial, and how long the broker may go without
	// acknowledging anything. The default is 10 s.
	Timeout time.Duration

	// EmbeddedMQTT is the MQTT URL of the embedded broker whose NATS URL is in
	// URLs. Leave it empty for any other broker.
	EmbeddedMQTT string
	// Sync, if set, makes durable all that the broker has acknowledged. It is for a
	// broker on this box, which loses power together with the sender. No Conn calls it.
	Sync func() error

	// Log gets faults that do not stop events, such as a refused subscription
	// to commands. The default is slog.Default().
	Log *slog.Logger
}

// Proxy says which proxy to use. Its URLs start with http://, https:// or socks5://,
// and may hold a login. The zero value follows the environment.
type Proxy struct {
	// URL is the proxy for every host that NoProxy does not list, or "off" for none.
	URL string
	// These stand in for the variables HTTP_PROXY, HTTPS_PROXY and NO_PROXY, where set.
	HTTP, HTTPS, NoProxy string
}

// FieldError is a fault in one field of a Config.
type FieldError struct {
	Field string // the field's name in Go, such as "CAFile"
	Err   error
}

func (e *FieldError) Error() string { return e.Field + ": " + e.Err.Error() }
func (e *FieldError) Unwrap() error { return e.Err }

// Validate reports every fault at once, as joined *FieldError values.
func (c Config) Validate() error {
	var faults []error
	fault := func(field string, err error) {
		if err != nil {
			faults = append(faults, &FieldError{field, err})
		}
	}
	addresses := c.checkURLs(fault)
	c.checkCredentials(addresses, fault)
	c.checkTLS(addresses, fault)
	c.checkProtocol(addresses, fault)

	c.checkFormat(addresses, fault)

	c = c.withDefaults()
	if !broker.IsLevel(c.Gateway) {
		fault("Gateway", fmt.Errorf("%q must be %s", c.Gateway, broker.LevelRule))
	}
	fault("Prefix", broker.CheckPrefix(c.Prefix))
	if !broker.IsLevel(c.Stream) {
		fault("Stream", fmt.Errorf("%q must be %s", c.Stream, broker.LevelRule))
	}
	if !clientID.MatchString(c.ClientID) || len(c.ClientID) > 256 {
		fault("ClientID", fmt.Errorf("%q must be at most 256 printable ASCII characters, without spaces", c.ClientID))
	}
	if c.Timeout < 0 {
		fault("Timeout", errors.New("must not be negative"))
	}
	return errors.Join(faults...)
}

var clientID = regexp.MustCompile(`^[!-~]+$`)

func (c Config) checkURLs(fault func(string, error)) []broker.Address {
	if len(c.URLs) == 0 {
		fault("URLs", errors.New("no broker URL is given"))
	}
	var addresses []broker.Address
	for i, raw := range c.URLs {
		a, err := broker.ParseAddress(raw)
		switch {
		case err != nil && len(c.URLs) == 1:
			fault("URLs", fmt.Errorf("the URL %w", err))
		case err != nil:
			fault("URLs", fmt.Errorf("URL %d %w", i+1, err))
		case len(addresses) > 0 && a.Kind != addresses[0].Kind:
			fault("URLs", fmt.Errorf("%s is %s but %s is %s (list brokers of one kind)", addresses[0], addresses[0].Kind, a, a.Kind))
		default:
			addresses = append(addresses, a)
		}
	}
	if c.EmbeddedMQTT != "" {
		if a, err := broker.ParseAddress(c.EmbeddedMQTT); err != nil || a.Kind != broker.MQTT {
			fault("EmbeddedMQTT", errors.New("is not an MQTT URL"))
		}
	}
	return addresses
}

func (c Config) checkCredentials(addresses []broker.Address, fault func(string, error)) {
	mqtt := len(addresses) > 0 && addresses[0].Kind == broker.MQTT
	if c.PasswordFile != "" {
		_, err := broker.ReadPassword(c.PasswordFile)
		fault("PasswordFile", err)
		if c.Password != "" {
			fault("PasswordFile", errors.New("a password is set as well (keep one of the two)"))
		}
	}
	fault("Password", broker.CheckPassword(c.Password))
	if mqtt && c.Format != AzureIoTHub && c.Username == "" && !addresses[0].HasUser() && c.Password+c.PasswordFile != "" {
		fault("Username", errors.New("MQTT sends a password only with a user name"))
	}
	switch {
	case c.CredsFile == "":
	case len(addresses) > 0 && addresses[0].Kind != broker.NATS:
		fault("CredsFile", fmt.Errorf("a creds file is for NATS, but the broker is %s", addresses[0].Kind))
	default:
		fault("CredsFile", broker.CheckCreds(c.CredsFile))
	}
}

func (c Config) checkTLS(addresses []broker.Address, fault func(string, error)) {
	for _, file := range []struct{ field, path string }{{"CAFile", c.CAFile}, {"CertFile", c.CertFile}, {"KeyFile", c.KeyFile}} {
		for _, a := range addresses {
			if file.path != "" && !a.TLS {
				fault(file.field, fmt.Errorf("is a TLS setting, but %s is not encrypted (use mqtts://, wss://, nats+tls:// or https://)", a))
				break
			}
		}
	}
	if c.CAFile != "" {
		_, err := broker.ReadAuthorities(c.CAFile)
		fault("CAFile", err)
	}
	switch {
	case c.CertFile == "" && c.KeyFile == "":
	case c.KeyFile == "":
		fault("KeyFile", errors.New("a client certificate needs its key"))
	case c.CertFile == "":
		fault("CertFile", errors.New("a client key needs its certificate"))
	default:
		if _, err := broker.ReadAuthorities(c.CertFile); err != nil {
			fault("CertFile", err)
			return
		}
		_, err := broker.ReadKeyPair(c.CertFile, c.KeyFile)
		fault("KeyFile", err)
	}
}

func (c Config) checkProtocol(addresses []broker.Address, fault func(string, error)) {
	isNot := func(kind broker.Kind) bool { return len(addresses) > 0 && addresses[0].Kind != kind }
	if c.MQTT5 && isNot(broker.MQTT) {
		fault("MQTT5", fmt.Errorf("is for MQTT, but the broker is %s", addresses[0].Kind))
	}
	for _, name := range []struct {
		field, value, rule string
		levels             []string
	}{
		{"Domain", c.Domain, broker.LevelRule, []string{c.Domain}},
		{"Inbox", c.Inbox, "levels separated by '.', each of " + broker.LevelRule, strings.Split(c.Inbox, ".")},
	} {
		switch {
		case name.value == "":
		case isNot(broker.NATS):
			fault(name.field, fmt.Errorf("is for NATS, but the broker is %s", addresses[0].Kind))
		case slices.ContainsFunc(name.levels, func(level string) bool { return !broker.IsLevel(level) }):
			fault(name.field, fmt.Errorf("%q must be %s", name.value, name.rule))
		}
	}
	if url := c.Proxy.URL; url != "" && url != broker.ProxyOff {
		_, err := broker.ParseProxy(url)
		fault("Proxy", err)
	}
}

// String lists the URLs without their credentials.
func (c Config) String() string {
	shown := make([]string, len(c.URLs))
	for i, raw := range c.URLs {
		shown[i] = "(invalid URL)"
		if a, err := broker.ParseAddress(raw); err == nil {
			shown[i] = a.String()
		}
	}
	return strings.Join(shown, ",")
}

// Paced reports whether subscribers are fed through MQTT. A broker drops what a
// slow MQTT subscriber cannot take, so a backlog must be sent at a limited rate.
func (c Config) Paced() bool {
	return c.EmbeddedMQTT != "" || c.kind() == broker.MQTT
}

func (c Config) withDefaults() Config {
	if c.Format == AzureIoTHub {
		c.ClientID = cmp.Or(c.ClientID, c.Gateway)
	}
	c.ClientID = cmp.Or(c.ClientID, "rfid-edge-"+broker.SafeLevel(c.Gateway))
	c.Prefix = cmp.Or(c.Prefix, broker.DefaultPrefix)
	c.Stream = cmp.Or(c.Stream, broker.DefaultStream)
	c.Timeout = cmp.Or(c.Timeout, broker.DefaultTimeout)
	c.Log = cmp.Or(c.Log, slog.Default())
	return c
}

func (c Config) topics(kind broker.Kind) broker.Topics {
	return broker.NewTopics(kind, c.Prefix, c.Gateway).WithEvents(c.Topic)
}

func (c Config) access() broker.Access {
	access := broker.Access{
		Username: c.Username, Password: c.Password, PasswordFile: c.PasswordFile, CredsFile: c.CredsFile,
		CAFile: c.CAFile, CertFile: c.CertFile, KeyFile: c.KeyFile, ClientID: c.ClientID,
		InboxPrefix: c.Inbox, MQTT5: c.MQTT5, Proxy: broker.Proxy(c.Proxy), ALPN: c.ALPN,
	}
	if c.EmbeddedMQTT != "" {
		access.InboxPrefix = embeddedInbox
	}
	return access
}
