package publish_test

import (
	"strings"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/internal/testkit/brokertest"
	"github.com/rfid-edge/rfid-edge/publish"
)

func TestTLSChecksTheBroker(t *testing.T) {
	stranger := brokertest.NewCerts(t)
	each(t, outsideUplinks, brokertest.Options{TLS: brokertest.NewCerts(t)}, func(t *testing.T, cfg publish.Config) {
		conn, _ := dial(t, cfg)
		sendAll(t, conn, 20, event)

		bad := cfg
		bad.CAFile = stranger.CA
		wantError(t, dialError(t, bad), "x509")
		bad.CAFile = ""
		wantError(t, dialError(t, bad), "x509")
		bad = cfg
		bad.URLs = []string{strings.Replace(cfg.URLs[0], "127.0.0.1", "localhost", 1)}
		wantError(t, dialError(t, bad), "use a host name that is in the broker's certificate")
	})
}

func TestClientCertificate(t *testing.T) {
	stranger := brokertest.NewCerts(t)
	each(t, outsideUplinks, brokertest.Options{TLS: brokertest.NewCerts(t), ClientCerts: true}, func(t *testing.T, cfg publish.Config) {
		conn, _ := dial(t, cfg)
		sendAll(t, conn, 20, event)

		cfg.CertFile, cfg.KeyFile = stranger.ClientCert, stranger.ClientKey
		wantError(t, dialError(t, cfg), "client certificate")
		cfg.CertFile, cfg.KeyFile = "", ""
		wantError(t, dialError(t, cfg), "client certificate")
	})
}

func TestTLSNeverFallsBackToPlainText(t *testing.T) {
	secure := strings.NewReplacer("mqtt://", "mqtts://", "ws://", "wss://", "nats://", "nats+tls://")
	each(t, outsideUplinks, brokertest.Options{}, func(t *testing.T, cfg publish.Config) {
		cfg.URLs, cfg.Timeout = []string{secure.Replace(cfg.URLs[0])}, shortTimeout
		wantError(t, dialError(t, cfg), "scheme")
	})
}

func TestWrongProtocolForThePortIsExplained(t *testing.T) {
	t.Parallel()
	b := brokertest.InProcess(t, brokertest.Options{})
	for _, url := range []string{"mqtt://" + b.NATSAddr, "ws://" + b.MQTTAddr, "nats://" + b.MQTTAddr} {
		wantError(t, dialError(t, publish.Config{URLs: []string{url}, Gateway: "gw1", Timeout: shortTimeout}), "scheme")
	}
}

func TestCredsFile(t *testing.T) {
	stranger := brokertest.InProcess(t, brokertest.Options{Creds: true})
	each(t, natsUplinks, brokertest.Options{Creds: true}, func(t *testing.T, cfg publish.Config) {
		conn, _ := dial(t, cfg)
		sendAll(t, conn, 3, event)
		cfg.CredsFile = stranger.CredsFile
		wantError(t, dialError(t, cfg), "creds file")
	})
}

func TestNATSToken(t *testing.T) {
	each(t, natsUplinks, brokertest.Options{Extra: "authorization { token: s3cret }"}, func(t *testing.T, cfg publish.Config) {
		inURL := cfg
		inURL.URLs = []string{strings.Replace(cfg.URLs[0], "://", "://s3cret@", 1)}
		cfg.Password = "s3cret"
		for _, cfg := range []publish.Config{cfg, inURL} {
			conn, _ := dial(t, cfg)
			sendAll(t, conn, 1, event)
		}
	})
}

func TestNATSServerMayWantTheTLSHandshakeFirstOrGreetLate(t *testing.T) {
	t.Parallel()
	for _, first := range []bool{true, false} {
		cfg, proxy := proxied(t, natsUplinks[0].start(t, brokertest.Options{TLS: brokertest.NewCerts(t), TLSFirst: first}))
		if !first {
			proxy.Withhold()
			defer time.AfterFunc(shortTimeout/2, proxy.Heal).Stop()
		}
		conn, _ := dial(t, cfg)
		sendAll(t, conn, 3, event)
	}
}

func TestCertificateWithOnlyACommonNameMustBeIssuedAgain(t *testing.T) {
	certs := *brokertest.NewCerts(t)
	certs.ServerCert, certs.ServerKey = certs.NamelessCert, certs.NamelessKey
	each(t, []uplink{natsUplinks[0], mqttUplinks[0], mqttUplinks[1]}, brokertest.Options{TLS: &certs}, func(t *testing.T, cfg publish.Config) {
		cfg.URLs = []string{strings.Replace(cfg.URLs[0], "127.0.0.1", "localhost", 1)}
		err := dialError(t, cfg)
		if wantError(t, err, "issued again with a subjectAltName for localhost"); strings.Contains(err.Error(), "use a host name") {
			t.Fatalf("got %v", err)
		}
	})
}
