package config

import (
	"cmp"
	"os"
	"strings"

	"github.com/rfid-edge/rfid-edge/internal/broker"
	"github.com/rfid-edge/rfid-edge/publish"
)

// proxyURL shows a URL without its login, and quotes nothing in an error.
func proxyURL(text string) (string, string, error) {
	if _, normal, _ := orOff(verbatim)(text); normal == broker.ProxyOff || strings.EqualFold(text, "direct") {
		return verbatim(broker.ProxyOff)
	}
	u, err := broker.ParseProxy(text)
	if err != nil {
		return "", "", err
	}
	return text, broker.ShowProxy(u), nil
}

// finishProxy takes the usual proxy variables from the env file. Those of the
// environment win, and are read at each connection.
func (l *loader) finishProxy(uplink *publish.Config) {
	for _, v := range []struct {
		name  string
		kind  kind[string]
		field *string
	}{
		{"HTTP_PROXY", proxyURL, &uplink.Proxy.HTTP},
		{"HTTPS_PROXY", proxyURL, &uplink.Proxy.HTTPS},
		{"NO_PROXY", verbatim, &uplink.Proxy.NoProxy},
	} {
		if l.known[v.name] = true; !l.has(v.name) || cmp.Or(os.Getenv(v.name), os.Getenv(strings.ToLower(v.name))) != "" {
			continue
		}
		*v.field = l.given[v.name].value
		if value, shown, err := v.kind(*v.field); err != nil {
			l.warn(v.name, "%v", err) // it is a fault only for a connection that needs it
		} else {
			*v.field, l.effective = value, append(l.effective, Value{Variable: v.name, Text: withoutLogin(shown), Source: l.source(v.name)})
		}
	}
}
