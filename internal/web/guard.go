package web

import (
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"strings"
)

// policy lets the page load its own files and nothing else. Trusted types make
// the browser refuse any string that a script would parse as HTML.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"

// guard keeps other web sites away from the answers.
func guard(next http.Handler) http.Handler {
	machine, _ := os.Hostname() // without it, addresses and localhost still work
	machine = strings.ToLower(machine)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h := w.Header()
		h.Set("Content-Security-Policy", policy)
		h.Set("X-Content-Type-Options", "nosniff")
		h.Set("Cross-Origin-Resource-Policy", "same-origin")
		h.Set("Referrer-Policy", "no-referrer")
		h.Set("Cache-Control", "no-store")
		// DNS rebinding: a site can point its own name at 127.0.0.1, and then read
		// this page through a browser on the box or at the end of an SSH tunnel.
		if onLoopback(r) && !namesMachine(r.Host, machine) {
			const advice = "use localhost or an IP address, and have a reverse proxy send one as its Host header"
			http.Error(w, fmt.Sprintf("%q is not a name of this machine: %s", r.Host, advice), http.StatusMisdirectedRequest)
			return
		}
		next.ServeHTTP(w, r)
	})
}

func onLoopback(r *http.Request) bool {
	local, ok := r.Context().Value(http.LocalAddrContextKey).(*net.TCPAddr)
	return ok && local.IP.IsLoopback()
}

// namesMachine reports whether a Host header holds a name that no stranger's DNS controls.
func namesMachine(host, machine string) bool {
	name := strings.TrimSuffix(strings.ToLower((&url.URL{Host: host}).Hostname()), ".")
	if _, err := netip.ParseAddr(name); err == nil {
		return true
	}
	return name == "" || name == "localhost" || strings.HasSuffix(name, ".localhost") || name == machine || name == machine+".local"
}
