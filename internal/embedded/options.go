package embedded

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"strconv"

	"github.com/rfid-edge/rfid-edge/internal/broker"
	"github.com/rfid-edge/rfid-edge/publish"
)

// Where the broker listens unless told otherwise.
const (
	DefaultMQTT = "127.0.0.1:1883"
	DefaultNATS = "127.0.0.1:4222"
)

// Options configure the broker.
type Options struct {
	MQTT, NATS         string // host:port; port 0 takes a free one
	Username, Password string // demanded of every client, if set
	Dir                string // the broker's own folder, which no other process may be using
	Prefix, Stream     string // as in publish.Config
	Log                *slog.Logger
}

func (o Options) withDefaults() Options {
	o.MQTT = cmp.Or(o.MQTT, DefaultMQTT)
	o.NATS = cmp.Or(o.NATS, DefaultNATS)
	o.Prefix = cmp.Or(o.Prefix, broker.DefaultPrefix)
	o.Stream = cmp.Or(o.Stream, broker.DefaultStream)
	o.Log = cmp.Or(o.Log, slog.Default())
	return o
}

// Validate reports every fault at once, as joined *publish.FieldError values.
// It leaves Dir to Start.
func (o Options) Validate() error {
	o = o.withDefaults()
	var faults []error
	fault := func(field string, err error) {
		if err != nil {
			faults = append(faults, &publish.FieldError{Field: field, Err: err})
		}
	}
	fault("MQTT", o.checkListener(o.MQTT))
	fault("NATS", o.checkListener(o.NATS))
	if _, port, err := splitAddress(o.NATS); err == nil && port != 0 && o.MQTT == o.NATS {
		fault("NATS", fmt.Errorf("%s is the MQTT address too (give each its own port)", o.NATS))
	}
	if o.Username != "" && o.Password == "" {
		fault("Password", errors.New("the embedded broker needs a password to go with the user name"))
	}
	if o.Username == "" && o.Password != "" {
		fault("Username", errors.New("the embedded broker needs a user name to go with the password"))
	}
	fault("Prefix", broker.CheckPrefix(o.Prefix))
	if !broker.IsLevel(o.Stream) {
		fault("Stream", fmt.Errorf("%q must be %s", o.Stream, broker.LevelRule))
	}
	return errors.Join(faults...)
}

func (o Options) checkListener(address string) error {
	host, _, err := splitAddress(address)
	if err != nil {
		return err
	}
	ip, _ := netip.ParseAddr(host)
	if !ip.IsLoopback() && host != "localhost" && o.Username == "" && o.Password == "" {
		return fmt.Errorf("%s is open to the network (set a broker user name and password, or listen on 127.0.0.1)", address)
	}
	return nil
}

func splitAddress(address string) (host string, port int, err error) {
	host, digits, err := net.SplitHostPort(address)
	number, numberErr := strconv.ParseUint(digits, 10, 16)
	if err != nil || numberErr != nil {
		return "", 0, fmt.Errorf("%q is not host:port, as in %s", address, DefaultMQTT)
	}
	return cmp.Or(host, "0.0.0.0"), int(number), nil
}

// Config says how a program on this machine reaches a broker that runs with
// these options.
func (o Options) Config(gateway string) publish.Config {
	o = o.withDefaults()
	return publish.Config{
		URLs:         []string{"nats://" + reachable(o.NATS)},
		EmbeddedMQTT: "mqtt://" + reachable(o.MQTT),
		Username:     o.Username, Password: o.Password,
		Gateway: gateway, Prefix: o.Prefix, Stream: o.Stream, Log: o.Log,
	}
}

// Serve points an uplink at this broker. A format with topics of its own needs only MQTT.
func (o Options) Serve(uplink publish.Config) publish.Config {
	own := o.Config(uplink.Gateway)
	uplink.URLs, uplink.EmbeddedMQTT = own.URLs, own.EmbeddedMQTT
	if uplink.Username, uplink.Password, uplink.PasswordFile = own.Username, own.Password, ""; uplink.Format == publish.HomeAssistant {
		uplink.URLs, uplink.EmbeddedMQTT = []string{own.EmbeddedMQTT}, ""
	}
	return uplink
}

// reachable turns "every interface" into loopback.
func reachable(address string) string {
	host, port, err := splitAddress(address)
	if ip, _ := netip.ParseAddr(host); err == nil && ip.IsUnspecified() {
		return net.JoinHostPort("127.0.0.1", strconv.Itoa(port))
	}
	return address
}
