package config

import (
	"net/url"
	"strings"
)

// linkStem is what goes before the path of a GS1 Digital Link URI.
func linkStem(text string) (string, string, error) {
	u, err := url.Parse(text)
	if err != nil || u.Scheme != "https" && u.Scheme != "http" || u.Host == "" || u.User != nil || strings.ContainsAny(text, "?#") {
		return refuse[string](text, "is not a URL such as https://id.gs1.org, with no login and no query")
	}
	return verbatim(strings.TrimRight(u.String(), "/"))
}
