package publish_test

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nats-io/nkeys"
	"golang.org/x/text/encoding/unicode"

	"github.com/rfid-edge/rfid-edge/internal/testkit/brokertest"
	"github.com/rfid-edge/rfid-edge/publish"
)

func writeFile(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	must(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func TestCredentialsAreReadAsEditorsSaveThem(t *testing.T) {
	t.Parallel()
	wide := func(order unicode.Endianness, mark unicode.BOMPolicy) func(string) string {
		return func(text string) string {
			saved, err := unicode.UTF16(order, mark).NewEncoder().String(strings.ReplaceAll(text, "\n", "\r\n"))
			must(t, err)
			return saved
		}
	}
	certs := brokertest.NewCerts(t)
	byPassword := overNATS(brokertest.InProcess)(t, brokertest.Options{TLS: certs, ClientCerts: true, Username: "gw1", Password: " pässword "})
	byPassword.Password, byPassword.PasswordFile = "", writeFile(t, byPassword.Password+"\n")
	byCreds := overNATS(brokertest.InProcess)(t, brokertest.Options{Creds: true})
	for name, save := range map[string]func(string) string{
		"UTF-8 with a mark":  func(text string) string { return "\uFEFF" + text },
		"UTF-16":             wide(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16 big-endian":  wide(unicode.BigEndian, unicode.UseBOM),
		"UTF-16 and no mark": wide(unicode.LittleEndian, unicode.IgnoreBOM),
		"carriage returns":   func(text string) string { return strings.ReplaceAll(text, "\n", "\r") + "\x1A" },
		"indented": func(text string) string {
			if !strings.Contains(text, "BEGIN") {
				return "\n" + text
			}
			return "  " + strings.ReplaceAll(text, "\n", " \n  ")
		},
	} {
		for _, cfg := range []publish.Config{byPassword, byCreds} {
			for _, path := range []*string{&cfg.PasswordFile, &cfg.CredsFile, &cfg.CAFile, &cfg.CertFile, &cfg.KeyFile} {
				if text, err := os.ReadFile(*path); err == nil {
					*path = writeFile(t, save(string(text)))
				}
			}
			t.Run(name, func(t *testing.T) { dial(t, cfg) })
		}
	}
}

func TestNKeyLogsInAndItsSeedNeverLeaves(t *testing.T) {
	key, err := nkeys.CreateUser()
	must(t, err)
	public, _ := key.PublicKey()
	raw, _ := key.Seed()
	seed := string(raw)
	each(t, natsUplinks, brokertest.Options{Extra: "authorization { users: [{nkey: " + public + "}] }"}, func(t *testing.T, cfg publish.Config) {
		target := strings.TrimPrefix(cfg.URLs[0], "nats://")
		cfg.URLs = []string{"nats://" + tapped(t, target, seed)}
		for _, text := range []string{seed, "-----BEGIN USER NKEY SEED-----\n" + seed + "\n------END USER NKEY SEED------\n"} {
			cfg.CredsFile = writeFile(t, text)
			conn, _ := dial(t, cfg)
			sendAll(t, conn, 3, event)
		}
		for _, misplaced := range []publish.Config{
			{URLs: cfg.URLs, PasswordFile: cfg.CredsFile},
			{URLs: cfg.URLs, Password: seed},
			{URLs: cfg.URLs, CredsFile: seed},
			{URLs: cfg.URLs, CredsFile: writeFile(t, "-----BEGIN NATS USER JWT-----\n"+seed+"\n------END NATS USER JWT------\n")},
			{URLs: []string{strings.Replace(cfg.URLs[0], "://", "://"+seed+"@", 1)}},
		} {
			misplaced.Gateway = "gw1"
			if err := misplaced.Validate(); err == nil || strings.Contains(fmt.Sprint(err, misplaced), seed) {
				t.Errorf("got %v", err)
			}
		}
	})
}

// tapped fails the test if a client sends the secret.
func tapped(t *testing.T, target, secret string) string {
	return brokertest.Serve(t, func(c net.Conn) {
		brokertest.Relay(c, target, func(sent []byte) bool {
			if strings.Contains(string(sent), secret) {
				t.Error("the secret was sent")
			}
			return true
		})
	})
}
