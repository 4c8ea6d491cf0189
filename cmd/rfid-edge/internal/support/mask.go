package support

import (
	"encoding/json"
	"maps"
	"net/url"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/rfid-edge/rfid-edge/internal/config"
)

const (
	masked = "********"
	// shortestSecret keeps a password such as "1" from masking every figure.
	shortestSecret = 4
)

var login = regexp.MustCompile(`://[^\s/@"]+@`)

// newMask returns a second line of defence. The agent prints no secret, but a log
// may hold other programs' lines, and a server's error may quote what it was sent.
func newMask(s config.Settings) func([]byte) []byte {
	var secrets []string
	for _, u := range s.Bridge.AllUplinks() {
		secrets = append(secrets, u.Password, u.Secret)
		for _, file := range []string{u.PasswordFile, u.SecretFile} {
			text, _ := os.ReadFile(file) // check.txt names one that cannot be read
			secrets = append(secrets, strings.TrimSpace(string(text)))
		}
		for value := range maps.Values(u.Headers) {
			secrets = append(secrets, value, value[strings.LastIndex(value, " ")+1:]) // also a token without its "Bearer"
		}
		for _, address := range append([]string{u.Proxy.URL, u.Proxy.HTTP, u.Proxy.HTTPS}, u.URLs...) {
			if parsed, err := url.Parse(address); err == nil {
				password, _ := parsed.User.Password()
				secrets = append(secrets, password, parsed.RawQuery)
			}
		}
	}
	var forms []string
	for _, secret := range secrets {
		if len(secret) >= shortestSecret {
			inLog := strconv.Quote(secret)
			inJSON, _ := json.Marshal(secret)
			forms = append(forms, secret, inLog[1:len(inLog)-1], string(inJSON[1:len(inJSON)-1]), url.QueryEscape(secret))
		}
	}
	slices.SortFunc(forms, func(a, b string) int { return len(b) - len(a) }) // one may start with another
	var pairs []string
	for _, form := range forms {
		pairs = append(pairs, form, masked)
	}
	known := strings.NewReplacer(pairs...)
	return func(text []byte) []byte {
		return []byte(login.ReplaceAllString(known.Replace(string(text)), "://"+masked+"@"))
	}
}
