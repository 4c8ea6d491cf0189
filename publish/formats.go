package publish

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/broker"
	"github.com/rfid-edge/rfid-edge/publish/internal/format"
)

// The values of Config.Format. With none, events go as they are.
const (
	CloudEvents   = "cloudevents"   // CloudEvents 1.0, on any transport
	ThingsBoard   = "thingsboard"   // its gateway API, over MQTT
	HomeAssistant = "homeassistant" // MQTT discovery
	AzureIoTHub   = "azure-iot-hub" // its device API, over MQTT
	EPCIS         = "epcis"         // EPCIS 2.0 capture, over HTTP
)

// transports has the one that a format needs, if it needs one.
var transports = map[string]broker.Kind{
	"": "", CloudEvents: "", ThingsBoard: broker.MQTT, HomeAssistant: broker.MQTT, AzureIoTHub: broker.MQTT, EPCIS: broker.HTTP,
}

// Flow is what suits a transport and a format.
type Flow struct {
	Batch       int // events in a message, unless the user knows better
	MaxInflight int // the most messages that are worth sending ahead
	// OwnTopics means that the status, commands and replies are on the gateway's usual topics.
	OwnTopics bool
	Types     []event.Type // the only ones that the format has a form for; none means all
}

// Flow returns what suits this uplink.
func (c Config) Flow() Flow {
	switch {
	case c.kind() == broker.HTTP && c.Format == CloudEvents:
		return Flow{Batch: 1, MaxInflight: 1} // a receiver must ask for batches
	case c.Format == EPCIS:
		return Flow{Batch: 100, MaxInflight: 1, Types: []event.Type{event.Tag}}
	case c.kind() == broker.HTTP, c.Format == ThingsBoard:
		return Flow{Batch: 100, MaxInflight: 1}
	case transports[c.Format] != "":
		return Flow{Batch: 1, MaxInflight: 100}
	}
	return Flow{Batch: 1, MaxInflight: math.MaxInt, OwnTopics: true}
}

func (c Config) kind() broker.Kind {
	if len(c.URLs) == 0 {
		return ""
	}
	a, _ := broker.ParseAddress(c.URLs[0]) // one that is at fault has no kind
	return a.Kind
}

func (c Config) secret() (string, error) {
	if c.SecretFile == "" {
		return strings.TrimSpace(c.Secret), nil
	}
	secret, err := broker.ReadPassword(c.SecretFile)
	return strings.TrimSpace(secret), err
}

func (c Config) checkFormat(addresses []broker.Address, fault func(string, error)) {
	kind, flow := c.kind(), c.Flow()
	if needs, known := transports[c.Format]; !known {
		fault("Format", fmt.Errorf("%q is no format", c.Format))
	} else if needs != "" && kind != "" && kind != needs {
		fault("Format", fmt.Errorf("%s goes over %s, but the URL is %s", c.Format, needs, kind))
	}
	if kind == broker.HTTP && len(addresses) > 1 {
		fault("URLs", errors.New("a webhook has one URL (make a second uplink for another)"))
	}
	onlyFor := func(field, value string, applies bool, what string) {
		if value != "" && !applies && kind != "" {
			fault(field, errors.New("is only for "+what))
		}
	}
	onlyFor("Topic", c.Topic, flow.OwnTopics && c.EmbeddedMQTT == "", "events and cloudevents, on an outside broker")
	onlyFor("ALPN", c.ALPN, kind == broker.MQTT && !slices.ContainsFunc(addresses, func(a broker.Address) bool { return !a.TLS }), "mqtts:// and wss://")
	onlyFor("Discovery", c.Discovery, c.Format == HomeAssistant, HomeAssistant)
	for field, value := range map[string]string{"ReadPoint": c.ReadPoint, "BizStep": c.BizStep, "Disposition": c.Disposition} {
		onlyFor(field, value, c.Format == EPCIS, EPCIS)
	}
	for name, value := range c.Headers {
		if onlyFor("Headers", name, kind == broker.HTTP, "http:// and https://"); !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value) {
			fault("Headers", errors.New("has a name or a value that HTTP does not allow"))
		}
	}
	if c.epcis(fault); c.Topic != "" && flow.OwnTopics {
		fault("Topic", broker.NewTopics(kind, c.Prefix, "gateway").CheckEvents(c.Topic))
	}
	if c.Discovery != "" {
		fault("Discovery", broker.CheckPrefix(c.Discovery))
	}
	c.checkSecret(fault)
}

func (c Config) checkSecret(fault func(string, error)) {
	field := "Secret"
	if c.SecretFile != "" {
		field = "SecretFile"
	}
	secret, err := c.secret()
	switch {
	case c.Secret != "" && c.SecretFile != "":
		err = errors.New("a secret is set as well (keep one of the two)")
	case secret == "" && c.Format == AzureIoTHub && c.CertFile+c.Password+c.PasswordFile == "":
		err = cmp.Or(err, errors.New("is missing; set it to the device's key or connection string, or give a client certificate"))
	case secret == "", c.Format == ThingsBoard:
	case c.Format == AzureIoTHub:
		_, err = format.ParseAzureKey(secret)
	case c.kind() == broker.HTTP && c.Format != EPCIS:
		_, err = signingKeys(secret)
	case c.kind() != "":
		err = errors.New("is only for a webhook, ThingsBoard or Azure IoT Hub (a password or a token goes in the password)")
	}
	fault(field, err)
}

// cloudEventsConn wraps each event for a broker.
type cloudEventsConn struct {
	Conn
	link *broker.Link
}

func (c cloudEventsConn) Send(m Message) Ack {
	b, err := m.batch()
	if err != nil {
		return c.link.Refuse(err)
	}
	m.Payload, _ = format.CloudEvents(b)
	return c.Conn.Send(m)
}
