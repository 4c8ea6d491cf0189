package config

import (
	"cmp"
	"errors"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/rfid-edge/rfid-edge/bridge"
	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/broker"
	"github.com/rfid-edge/rfid-edge/internal/embedded"
	"github.com/rfid-edge/rfid-edge/internal/spelling"
	"github.com/rfid-edge/rfid-edge/publish"
)

// maxInflight fills a round trip of 100 ms with 20,000 messages a second.
const maxInflight = 2000

// uplink is what one uplink's variables fill in. The first has no name until they have been read.
type uplink struct {
	bridge.Uplink
	embedded, off, retain, required bool
}

// UplinkPrefix returns what the variables of a further uplink start with.
func UplinkPrefix(name string) string { return variablePrefix("UPLINK", name) }

// UplinkVariable returns the variable of an uplink's setting, which is named as for a further one.
func UplinkVariable(uplink, name string) string {
	switch {
	case uplink != event.FirstUplink:
		return UplinkPrefix(uplink) + "_" + name
	case name == "URL":
		return "RFID_BROKER"
	case slices.Contains(suffixes(loginSettings), "_"+name):
		return "RFID_BROKER_" + name
	}
	return prefix + "_" + name
}

func (u *uplink) variable(name string) string { return UplinkVariable(u.Name, name) }

// settingOfField names the fields of [publish.Config], and variableOfField those that are the whole gateway's.
var (
	settingOfField = map[string]string{
		"Username": "USERNAME", "Password": "PASSWORD", "PasswordFile": "PASSWORD_FILE", "CredsFile": "CREDS", "CAFile": "CA",
		"CertFile": "CERT", "KeyFile": "KEY", "ClientID": "CLIENT_ID", "Stream": "STREAM", "MQTT5": "MQTT_VERSION", "Domain": "DOMAIN", "Inbox": "INBOX",
		"Format": "FORMAT", "Topic": "TOPIC", "Secret": "SECRET", "SecretFile": "SECRET_FILE", "Headers": "HEADERS", "ALPN": "ALPN",
		"Discovery": "DISCOVERY", "ReadPoint": "READ_POINT", "BizStep": "BIZ_STEP", "Disposition": "DISPOSITION",
	}
	variableOfField = map[string]string{
		"Gateway": "RFID_GATEWAY", "Prefix": "RFID_TOPIC_PREFIX", "Proxy": "RFID_PROXY", "MQTT": "RFID_EMBEDDED_MQTT", "NATS": "RFID_EMBEDDED_NATS",
	}
)

// nextURL finds the comma before a further URL. Any other comma may be in a password.
var nextURL = regexp.MustCompile(`[\s,]*,\s*([A-Za-z+]+://)`)

// setURL quotes nothing in its errors.
func (u *uplink) setURL(text string) (string, error) {
	_, word, _ := orOff(lowerCase)(text)
	if u.embedded, u.off = word == "embedded", word == "off" && u.Name == ""; u.embedded || u.off {
		return word, nil
	}
	urls := strings.Split(nextURL.ReplaceAllString(strings.TrimSuffix(text, ","), "\n$1"), "\n")
	for _, raw := range urls {
		switch a, err := broker.ParseAddress(raw); {
		case a.Kind == broker.HTTP && u.Name == "":
			return "", errors.New("is a web address. For MQTT over websockets write ws:// or wss://; a webhook is one of RFID_UPLINKS")
		case err == nil && a.Kind != broker.HTTP && strings.Contains(a.String(), ","):
			return "", errors.New("each URL of a list needs its own scheme, as in mqtt://a,mqtt://b")
		}
	}
	if _, edits := spelling.Nearest(text, []string{"embedded"}); edits <= 2 {
		return "", errors.New(`is neither a URL nor a known word (did you mean "embedded"?)`)
	}
	u.URLs = urls
	return u.String(), nil
}

// nextHeader finds the separator before a further header. Any other may be in a value.
var nextHeader = regexp.MustCompile(`\s*[,;\n]\s*([\w-]+:($|[^/]))`)

// headers shows and quotes no value, as any may be a token.
func headers(text string) (map[string]string, string, error) {
	all := map[string]string{}
	for line := range strings.SplitSeq(nextHeader.ReplaceAllString(text, "\n$1"), "\n") {
		name, value, found := strings.Cut(line, ":")
		if name = strings.TrimSpace(name); !found || strings.Contains(name, " ") {
			return nil, "", errors.New("must be pairs such as X-Api-Key: abc, with commas between them")
		}
		all[http.CanonicalHeaderKey(name)] = strings.TrimSpace(value)
	}
	return all, strings.Join(slices.Sorted(maps.Keys(all)), ": "+masked+", ") + ": " + masked, nil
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

// loadUplinks reads the further uplinks, and checks the settings of all that depend on each other.
func (l *loader) loadUplinks(g *gateway) {
	first := &g.first
	first.Name, first.Gateway, first.required = event.FirstUplink, g.Bridge.Gateway, true
	l.finishProxy(&first.Config)
	var all []*uplink
	if !first.off {
		all = append(all, first)
	}
	for _, name := range g.uplinks {
		u := &uplink{Uplink: bridge.Uplink{Name: name, Config: publish.Config{Gateway: first.Gateway, Prefix: first.Prefix, Stream: first.Stream, Proxy: first.Proxy}}}
		process(l, UplinkPrefix(name), uplinkSettings, u)
		l.checkFurther(g, u)
		all = append(all, u)
	}
	for _, u := range all {
		l.finishUplink(g, u)
	}
	l.checkTogether(g, all)

	b := &g.Bridge
	b.Uplink, b.UplinkOff, b.Inflight, b.MaxInflight = first.Config, first.off, cmp.Or(first.Inflight, b.Inflight), first.MaxInflight
	b.CatchupRate, b.MaxRate, b.Batch, b.Urgent, b.MaxAge = first.CatchupRate, first.MaxRate, cmp.Or(first.Batch, b.Batch), first.Urgent, first.MaxAge
	for _, u := range all[len(all)-len(g.uplinks):] {
		b.Uplinks = append(b.Uplinks, u.Uplink)
	}
}

func (l *loader) checkFurther(g *gateway, u *uplink) {
	if !l.has(u.variable("URL")) {
		l.fail(u.variable("URL"), "is missing; set it to a broker's or a webhook's URL, such as mqtts://broker.example or https://erp.example/rfid")
	}
	for _, name := range u.Readers {
		if !slices.Contains(g.readers, name) && name != event.GatewayName {
			l.fail(u.variable("READERS"), "RFID_READERS does not list %s%s", spelling.Quote(name), spelling.Hint(name, g.readers))
		}
	}
	for _, t := range u.Types {
		if only := u.Flow().Types; len(only) > 0 && t != "" && !slices.Contains(only, t) {
			l.fail(u.variable("TYPES"), "%s has a form only for %v", u.Format, only)
		}
	}
	if u.Commands > g.Bridge.Commands {
		l.warn(u.variable("COMMANDS"), "is above RFID_COMMANDS, so it is %s", g.Bridge.Commands)
	}
}

func (l *loader) finishUplink(g *gateway, u *uplink) {
	if u.NoRetain, u.Optional = !u.retain, !u.required; u.Inflight == 0 {
		u.MaxInflight = maxInflight
	}
	password, _ := broker.ReadPassword(u.PasswordFile) // a fault in the file is reported with the others
	// An editor may have done these to a password, and they may as well be meant.
	if !utf8.ValidString(password) {
		l.warn(u.variable("PASSWORD_FILE"), "is in a legacy code page, and is sent as it is; if the login fails, save it as UTF-8")
	} else if strings.TrimFunc(password, broker.IsBlank) != password || strings.Contains(password, "\n") {
		l.warn(u.variable("PASSWORD_FILE"), "has a space at an end or a second line, which count as part of the password")
	}
	switch {
	case l.failed(u.variable("URL")):
	case u.embedded:
		l.finishEmbedded(g, u)
	default:
		l.failFields(u, u.Validate())
	}
}

func (l *loader) checkTogether(g *gateway, all []*uplink) {
	if len(all) == 0 {
		l.warn("RFID_BROKER", "is off and RFID_UPLINKS names no other, so events go nowhere, and stay in the buffer only until their room is needed")
	} else if len(g.uplinks) > bridge.MaxUplinks {
		l.fail("RFID_UPLINKS", "names more than %d", bridge.MaxUplinks)
	}
	for _, name := range []string{"RFID_EMBEDDED_MQTT", "RFID_EMBEDDED_NATS"} {
		if l.has(name) && g.Embedded == nil && !l.failed("RFID_BROKER") {
			l.warn(name, "has no effect, as RFID_BROKER names an outside broker")
		}
	}
	proxied := false
	for i, u := range all {
		for _, raw := range u.URLs {
			a, err := broker.ParseAddress(raw)
			proxied = proxied || err != nil && !u.embedded || a.Web()
		}
		for _, other := range all[:i] {
			if u.ClientID != "" && u.ClientID == other.ClientID && u.String() == other.String() {
				l.fail(u.variable("CLIENT_ID"), "is also that of %s, on the same broker, so each would throw the other out", other.variable("URL"))
			}
		}
	}
	if url := g.first.Proxy.URL; url != "" && url != broker.ProxyOff && !proxied {
		l.warn("RFID_PROXY", "has no effect, as only websockets and webhooks go through a proxy")
	}
}

// finishEmbedded takes the broker's login from the first uplink that uses it.
func (l *loader) finishEmbedded(g *gateway, u *uplink) {
	refuse := func(text string, names ...string) {
		for _, name := range names {
			if l.has(u.variable(name)) {
				l.fail(u.variable(name), "%s (set %s)", text, u.variable("URL"))
			}
		}
	}
	refuse("does not apply to the embedded broker, which has no TLS or creds files", "CREDS", "CA", "CERT", "KEY")
	refuse("is for an outside NATS server, not the embedded broker", "DOMAIN", "INBOX")
	if u.MQTT5 {
		refuse("does not apply to the embedded broker, which has no MQTT 5 and loses no event without it", "MQTT_VERSION")
	}
	if g.OnEmbedded = append(g.OnEmbedded, u.Name); g.Embedded == nil {
		l.setUpEmbedded(g, u)
	}
	// The real ports are not known before the broker starts.
	l.failFields(u, embedded.Options{}.Serve(publish.Config{Gateway: u.Gateway, ClientID: u.ClientID, Format: u.Format, Topic: u.Topic, Secret: u.Secret}).Validate())
	u.Config = g.Embedded.Serve(u.Config)
}

func (l *loader) setUpEmbedded(g *gateway, u *uplink) {
	o := &g.embedded
	g.Embedded, o.Username, o.Password, o.Prefix, o.Stream = o, u.Username, u.Password, u.Prefix, u.Stream
	if u.PasswordFile != "" {
		password, err := broker.ReadPassword(u.PasswordFile)
		if err != nil {
			l.fail(u.variable("PASSWORD_FILE"), "%v", err)
			password = masked // so that the one fault is not reported again as a missing password
		} else if u.Password != "" {
			l.fail(u.variable("PASSWORD_FILE"), "a password is set as well (keep one of the two)")
		}
		o.Password = password
	}
	l.failFields(u, o.Validate())
	if g.HTTP != "" && !strings.HasSuffix(g.HTTP, ":0") && (g.HTTP == o.MQTT || g.HTTP == o.NATS) {
		l.fail("RFID_HTTP", "%s is the embedded broker's address too (give each its own port)", g.HTTP)
	}
}

// failFields reports joined [publish.FieldError] values by their variables.
func (l *loader) failFields(u *uplink, err error) {
	joined, ok := err.(interface{ Unwrap() []error })
	if !ok {
		return
	}
	for _, each := range joined.Unwrap() {
		name := u.variable("URL")
		if field, ok := errors.AsType[*publish.FieldError](each); ok && settingOfField[field.Field] != "" {
			name, each = u.variable(settingOfField[field.Field]), field.Err
		} else if ok && variableOfField[field.Field] != "" {
			name, each = variableOfField[field.Field], field.Err
		} else if ok {
			each = field.Err
		}
		if p := l.problem(name, each.Error()); !slices.Contains(l.problems, p) { // every uplink finds a fault of the gateway's
			l.fail(name, "%v", each)
		}
	}
}
