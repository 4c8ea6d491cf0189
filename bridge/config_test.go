package bridge_test

import (
	"log/slog"
	"strings"
	"testing"

	"github.com/rfid-edge/rfid-edge/bridge"
	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/nrp"
)

type driverWithABareCommand struct{ readers.Driver }

func (driverWithABareCommand) Commands() []readers.Command { return []readers.Command{{}} }

func TestAFaultyConfigIsAnErrorFromOpen(t *testing.T) {
	for want, spoil := range map[string]func(*bridge.Config, *readers.Protocol){
		"": func(c *bridge.Config, _ *readers.Protocol) {
			c.Uplink.Username, c.Uplink.PasswordFile = "gw", "yet-to-come"
		},
		"gateway's name":       func(c *bridge.Config, _ *readers.Protocol) { *c = bridge.Config{} },
		"no broker URL":        func(c *bridge.Config, _ *readers.Protocol) { c.Uplink.URLs = nil },
		"unknown scheme":       func(c *bridge.Config, _ *readers.Protocol) { c.Uplink.URLs = []string{"amqp://x"} },
		"Inflight":             func(c *bridge.Config, _ *readers.Protocol) { c.Inflight = 1<<31 - 1 },
		"negative":             func(c *bridge.Config, _ *readers.Protocol) { c.MaxRate = -1 },
		"Known":                func(c *bridge.Config, _ *readers.Protocol) { c.Known = []*readers.Protocol{nil} },
		"PROTOCOL: is missing": func(c *bridge.Config, _ *readers.Protocol) { c.Readers[0].Protocol = nil },
		"LINK":                 func(c *bridge.Config, _ *readers.Protocol) { c.Readers[0].Link = readers.Link{} },
		"Split, Check and New": func(_ *bridge.Config, p *readers.Protocol) { p.Check = nil },
		"needs the functions":  func(_ *bridge.Config, p *readers.Protocol) { p.New = nil },
		"Post and Answer":      func(_ *bridge.Config, p *readers.Protocol) { p.Push = &readers.Push{} },
		"New or Commands failed": func(_ *bridge.Config, p *readers.Protocol) {
			p.New = func(*readers.Session) readers.Driver { return nil }
		},
		"a Message and a Run": func(_ *bridge.Config, p *readers.Protocol) {
			p.New = func(*readers.Session) readers.Driver { return driverWithABareCommand{} }
		},
	} {
		c, protocol := bridge.Defaults(), *nrp.Protocol
		c.Gateway, c.DataDir, c.Log, c.Uplink.URLs = "gw", t.TempDir(), slog.New(slog.DiscardHandler), []string{"mqtt://127.0.0.1:1"}
		c.Readers = []bridge.Reader{{Config: readers.Config{Name: "dock", Protocol: &protocol, Link: readers.Link{Scheme: readers.TCP, Address: "127.0.0.1:1"}}}}
		spoil(&c, &protocol)
		b, err := bridge.Open(c)
		if err == nil {
			_ = b.Close()
		}
		if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
