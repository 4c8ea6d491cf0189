package config

import (
	"cmp"
	"errors"
	"os"
	"regexp"
	"strings"
	"unicode/utf8"

	"github.com/rfid-edge/rfid-edge/internal/broker"
	"github.com/rfid-edge/rfid-edge/internal/spelling"
	"github.com/rfid-edge/rfid-edge/publish"
)

// variableOfField names the fields of [publish.Config] and of the embedded broker's options.
var variableOfField = map[string]string{
	"URLs": "RFID_BROKER", "Username": "RFID_BROKER_USERNAME", "Password": "RFID_BROKER_PASSWORD",
	"PasswordFile": "RFID_BROKER_PASSWORD_FILE", "CredsFile": "RFID_BROKER_CREDS", "CAFile": "RFID_BROKER_CA",
	"CertFile": "RFID_BROKER_CERT", "KeyFile": "RFID_BROKER_KEY", "ClientID": "RFID_BROKER_CLIENT_ID",
	"Gateway": "RFID_GATEWAY", "Prefix": "RFID_TOPIC_PREFIX", "Stream": "RFID_STREAM",
	"MQTT5": "RFID_BROKER_MQTT_VERSION", "Domain": "RFID_BROKER_DOMAIN", "Inbox": "RFID_BROKER_INBOX", "Proxy": "RFID_PROXY",
	"MQTT": "RFID_EMBEDDED_MQTT", "NATS": "RFID_EMBEDDED_NATS",
}

// nextURL finds the comma before a further URL. Any other comma may be in a password.
var nextURL = regexp.MustCompile(`[\s,]*,\s*([A-Za-z+]+://)`)

// brokerURLs gives none for the embedded broker. Its errors quote nothing.
func brokerURLs(text string) ([]string, string, error) {
	if strings.EqualFold(text, "embedded") {
		return nil, "embedded", nil
	}
	urls := strings.Split(nextURL.ReplaceAllString(strings.TrimSuffix(text, ","), "\n$1"), "\n")
	for _, raw := range urls {
		if a, err := broker.ParseAddress(raw); err == nil && strings.Contains(a.String(), ",") {
			return urls, "", errors.New("each URL of a list needs its own scheme, as in mqtt://a,mqtt://b")
		}
	}
	if _, edits := spelling.Nearest(text, []string{"embedded"}); edits <= 2 {
		return nil, "", errors.New(`is neither a URL nor a known word (did you mean "embedded"?)`)
	}
	return urls, publish.Config{URLs: urls}.String(), nil
}

// mqttVersion is true for MQTT 5.
func mqttVersion(text string) (bool, string, error) {
	switch strings.TrimLeft(strings.ToLower(text), "mqtv ") {
	case "5", "5.0":
		return true, "5", nil
	case "3.1.1", "311", "3", "4": // 4 is its number in a CONNECT packet
		return false, "3.1.1", nil
	}
	return refuse[bool](text, "is not 3.1.1 or 5")
}

// inboxPrefix also takes the prefix as the server's permissions spell it.
func inboxPrefix(text string) (string, string, error) {
	return verbatim(cmp.Or(strings.TrimRight(text, ".>*"), text))
}

// finishGateway works out the defaults that depend on the box, and checks the
// settings that depend on each other.
func (l *loader) finishGateway(g *gateway, src Source) {
	if g.Bridge.Gateway == "" {
		host, err := os.Hostname()
		if err != nil {
			l.fail("RFID_GATEWAY", "is needed, as the host name is unknown: %v", err)
		}
		g.Bridge.Gateway = broker.SafeLevel(host)
		l.settle("RFID_GATEWAY", g.Bridge.Gateway)
	}
	if !l.has("RFID_DATA_DIR") {
		dir, err := stateDir(src)
		if err != nil {
			l.fail("RFID_DATA_DIR", "is needed, as this user has no state folder: %v", err)
		}
		g.Bridge.DataDir = dir
		l.settle("RFID_DATA_DIR", dir)
	}
	if !l.has("RFID_INFLIGHT") {
		g.Bridge.MaxInflight = maxInflight
	}
	g.Bridge.Uplink.Gateway, g.Bridge.Uplink.NoRetain = g.Bridge.Gateway, !g.retain
	l.finishProxy(&g.Bridge.Uplink)
	l.doubtPassword(g.Bridge.Uplink.PasswordFile)
	switch {
	case l.failed("RFID_BROKER"):
	case g.embeds():
		l.finishEmbedded(g)
	default:
		l.failFields(g.Bridge.Uplink.Validate())
		for _, name := range []string{"RFID_EMBEDDED_MQTT", "RFID_EMBEDDED_NATS"} {
			if l.has(name) {
				l.warn(name, "has no effect, as RFID_BROKER names an outside broker")
			}
		}
	}
}

// doubtPassword warns of what an editor may have done to a password, and which may as well be meant.
func (l *loader) doubtPassword(file string) {
	password, _ := broker.ReadPassword(file) // a fault in the file is reported with the others
	switch {
	case !utf8.ValidString(password):
		l.warn("RFID_BROKER_PASSWORD_FILE", "is in a legacy code page, and is sent as it is; if the login fails, save it as UTF-8")
	case strings.TrimFunc(password, broker.IsBlank) != password || strings.Contains(password, "\n"):
		l.warn("RFID_BROKER_PASSWORD_FILE", "has a space at an end or a second line, which count as part of the password")
	}
}

func (l *loader) finishEmbedded(g *gateway) {
	given, o := g.Bridge.Uplink, &g.embedded
	for _, name := range []string{"RFID_BROKER_CREDS", "RFID_BROKER_CA", "RFID_BROKER_CERT", "RFID_BROKER_KEY"} {
		if l.has(name) {
			l.fail(name, "does not apply to the embedded broker, which has no TLS or creds files (set RFID_BROKER)")
		}
	}
	for _, name := range []string{"RFID_BROKER_DOMAIN", "RFID_BROKER_INBOX"} {
		if l.has(name) {
			l.fail(name, "is for an outside NATS server, not the embedded broker (set RFID_BROKER)")
		}
	}
	if given.MQTT5 {
		l.fail("RFID_BROKER_MQTT_VERSION", "does not apply to the embedded broker, which has no MQTT 5 and loses no event without it (set RFID_BROKER)")
	}
	o.Username, o.Password, o.Prefix, o.Stream = given.Username, given.Password, given.Prefix, given.Stream
	if given.PasswordFile != "" {
		password, err := broker.ReadPassword(given.PasswordFile)
		if err != nil {
			l.fail("RFID_BROKER_PASSWORD_FILE", "%v", err)
			password = masked // so that the one fault is not reported again as a missing password
		} else if given.Password != "" {
			l.fail("RFID_BROKER_PASSWORD_FILE", "a password is set as well (keep one of the two)")
		}
		o.Password = password
	}
	l.failFields(o.Validate())
	if g.HTTP != "" && !strings.HasSuffix(g.HTTP, ":0") && (g.HTTP == o.MQTT || g.HTTP == o.NATS) {
		l.fail("RFID_HTTP", "%s is the embedded broker's address too (give each its own port)", g.HTTP)
	}

	g.Embedded, g.Bridge.Uplink = o, o.Config(g.Bridge.Gateway)
	g.Bridge.Uplink.ClientID, g.Bridge.Uplink.NoRetain = given.ClientID, given.NoRetain
	// The real ports are not known before the broker starts.
	l.failFields(publish.Config{URLs: []string{"nats://localhost"}, Gateway: given.Gateway, ClientID: given.ClientID}.Validate())
}

// failFields reports joined [publish.FieldError] values by their variables.
func (l *loader) failFields(err error) {
	joined, ok := err.(interface{ Unwrap() []error })
	if !ok {
		return
	}
	for _, each := range joined.Unwrap() {
		name := "RFID_BROKER"
		if field, ok := errors.AsType[*publish.FieldError](each); ok && variableOfField[field.Field] != "" {
			name, each = variableOfField[field.Field], field.Err
		}
		l.fail(name, "%v", each)
	}
}
