package publish_test

import (
	"errors"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/rfid-edge/rfid-edge/internal/testkit/brokertest"
	"github.com/rfid-edge/rfid-edge/publish"
)

func TestValidateNamesEveryFieldAtFault(t *testing.T) {
	t.Parallel()
	certs := brokertest.NewCerts(t)
	key, err := os.ReadFile(certs.ClientKey)
	must(t, err)
	type config = publish.Config
	for name, tc := range map[string]struct {
		urls   string
		cfg    config
		fields string
	}{
		"plain":                 {"mqtt://a tcp://b:1 ws://c/mqtt", config{}, ""},
		"tls":                   {"mqtts://a ssl://b wss://c", config{CAFile: certs.CA, CertFile: certs.ClientCert, KeyFile: certs.ClientKey}, ""},
		"no URL":                {"", config{}, "URLs"},
		"no scheme":             {"u:s3cret@host:1883", config{}, "URLs"},
		"unknown scheme":        {"ftp://u:s3cret@a", config{}, "URLs"},
		"no host":               {"mqtt://:1883", config{}, "URLs"},
		"bad port":              {"mqtt://a:70000 mqtt://u:s3cret@a:x", config{}, "URLs URLs"},
		"slash in password":     {"ws://u:12/s3cret@a", config{}, "URLs"},
		"path":                  {"mqtt://a/topic", config{}, "URLs"},
		"two kinds":             {"mqtt://u:s3cret@a nats://b", config{}, "URLs"},
		"TLS on a plain URL":    {"nats+tls://a nats://b", config{CAFile: certs.CA}, "CAFile"},
		"missing files":         {"nats+tls://a", config{PasswordFile: "/none", CredsFile: "/none", CAFile: "/none"}, "PasswordFile CredsFile CAFile"},
		"wrong kind of file":    {"nats+tls://a", config{CredsFile: certs.CA, CAFile: certs.ClientKey}, "CredsFile CAFile"},
		"cert without key":      {"mqtts://a", config{CertFile: certs.ClientCert}, "KeyFile"},
		"key without cert":      {"mqtts://a", config{KeyFile: certs.ClientKey}, "CertFile"},
		"another's key":         {"mqtts://a", config{CertFile: certs.ClientCert, KeyFile: certs.ServerKey}, "KeyFile"},
		"key in place of path":  {"mqtts://a", config{CertFile: certs.ClientCert, KeyFile: string(key) + "s3cret"}, "KeyFile"},
		"creds on MQTT":         {"mqtt://a", config{CredsFile: certs.CA}, "CredsFile"},
		"password alone":        {"mqtt://a", config{Password: "s3cret"}, "Username"},
		"two passwords":         {"nats://a", config{Password: "s3cret", PasswordFile: certs.CA}, "PasswordFile"},
		"empty prefix level":    {"nats://a", config{Prefix: "a//b"}, "Prefix"},
		"NATS settings on MQTT": {"mqtt://a", config{MQTT5: true, Domain: "hub", Inbox: "_INBOX_g"}, "Domain Inbox"},
		"MQTT 5 on NATS":        {"nats://a", config{MQTT5: true, Domain: "hub", Inbox: "_INBOX.g"}, "MQTT5"},
		"NATS names":            {"nats://a", config{Domain: "a.b", Inbox: "$JS.>"}, "Domain Inbox"},
		"proxy scheme":          {"ws://a", config{Proxy: publish.Proxy{URL: "ftp://u:s3cret@p"}}, "Proxy"},
		"slash in proxy login":  {"ws://a", config{Proxy: publish.Proxy{URL: "http://u:1/s3cret@p"}}, "Proxy"},
		"key as password":       {"nats://a", config{PasswordFile: certs.ClientKey}, "PasswordFile"},
		"names":                 {"nats://a", config{Gateway: "a.b", Prefix: "a/#", Stream: "a b", ClientID: "\n", Timeout: -1}, "Gateway Prefix Stream ClientID Timeout"},
	} {
		tc.cfg.URLs = strings.Fields(tc.urls)
		if tc.cfg.Gateway == "" {
			tc.cfg.Gateway = "gw1"
		}
		var fields []string
		var joined interface{ Unwrap() []error }
		if errors.As(tc.cfg.Validate(), &joined) {
			for _, err := range joined.Unwrap() {
				fault, ok := errors.AsType[*publish.FieldError](err)
				if !ok || strings.Contains(err.Error()+tc.cfg.String(), "s3cret") {
					t.Fatalf("%s: %v for %s", name, err, tc.cfg)
				}
				fields = append(fields, fault.Field)
			}
		}
		if !slices.Equal(fields, strings.Fields(tc.fields)) {
			t.Errorf("%s: faults in %v, want %q", name, fields, tc.fields)
		}
	}
}

func TestStringAndPaced(t *testing.T) {
	t.Parallel()
	for _, tc := range []struct {
		urls, want string
		paced      bool
	}{
		{"mqtt://u:s3cret@a MQTTS://b", "mqtt://a:1883,mqtts://b:8883", true},
		{"ws://[::1] wss://b/mqtt?token=s3cret", "ws://[::1]:80,wss://b:443/mqtt", true},
		{"nats://s3cret@a nats+tls://b:1", "nats://a:4222,nats+tls://b:1", false},
	} {
		cfg := publish.Config{URLs: strings.Fields(tc.urls)}
		if cfg.String() != tc.want || cfg.Paced() != tc.paced {
			t.Errorf("%s gives %s, paced %t", tc.urls, cfg, cfg.Paced())
		}
	}
}
