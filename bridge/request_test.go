package bridge

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/publish"
)

func TestARefusalKeepsTheIDAndQuotesNoValue(t *testing.T) {
	for payload, id := range map[string]string{
		`{"id":"a-1","command":"kill_tag","args":{"password":C0DE}}`:       `"a-1"`,
		`{"id": 42, "command":"info",}`:                                    `42`,
		`{"args":{"pad":"` + strings.Repeat("C0DE", 20_000) + `"},"id":7}`: `7`,
		`{"id":1.50,"command":""}`:                                         `1.50`,
		`{"id":"1","id":"2","command":"info"}`:                             `"1"`,
		`{"id":true,"command":"info"}`:                                     ``,
		`["C0DE"]`:                                                         ``,
	} {
		r := &request{from: publish.Request{Payload: []byte(payload)}}
		err := r.parse()
		if err == nil {
			t.Fatalf("%.60s was taken", payload)
		}
		if reply := failure(r, err); string(reply.ID) != id || reply.Error.Code != event.BadRequest || strings.Contains(err.Error(), "C0DE") {
			t.Errorf("%.60s: id %s, %v", payload, reply.ID, err)
		}
	}
}

func FuzzCommand(f *testing.F) {
	f.Add("dock", `{"id":"42","command":"set_power","args":{"antenna":1,"dbm":25},"expires":"2026-03-01T10:31:00Z"}`)
	f.Add("dock", `{"id":1,"command":"nrp.set_wiegand","args":{"enabled":true,"format":26,"pulse_width":"100us"}}`)
	f.Add("_gateway", `{"id":-1e3,"command":"replay","args":{"since":"2026-03-01T10:31:00+01:00"}}`)
	f.Add("a/b", `{"id":"\u0000",`)
	config := dockConfig(f)
	config.Commands = event.LevelAdmin
	b, err := Open(config)
	if err != nil {
		f.Fatal(err)
	}
	defer b.Close()
	f.Fuzz(func(t *testing.T, reader, payload string) {
		b.dispatch.receive(publish.Request{Reader: reader, Payload: []byte(payload)})
		select {
		case <-b.dispatch.targets["dock"].queue:
		case <-b.dispatch.targets[event.GatewayName].queue:
		case refusal := <-b.uplink.replies:
			b.uplink.replyBytes.Store(0)
			var reply event.Reply
			if err := json.Unmarshal(refusal.payload, &reply); err != nil || reply.OK || reply.Error.Code == "" || len(refusal.payload) > 16<<10 {
				t.Errorf("%s: %v", refusal.payload, err)
			}
		default:
			t.Error("it was neither queued nor refused")
		}
	})
}
