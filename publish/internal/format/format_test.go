package format

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
)

var then = time.UnixMilli(1772361045123)

func batch(t *testing.T, members ...string) Batch {
	for i, m := range members {
		members[i] = fmt.Sprintf(`{"id":"gw1-7k2m9x4q-%d","seq":%[1]d,"time":"2026-03-01T10:30:45.123Z","gateway":"gw1",%s}`, 1042+i, m)
	}
	b, err := Parse([]byte("[" + strings.Join(members, ",") + "]"))
	if b.Now = then; err != nil {
		t.Fatal(err)
	}
	return b
}

// The official Node SDK makes the same token.
func TestAzureToken(t *testing.T) {
	key, err := ParseAzureKey("HostName=hub1.azure-devices.net;DeviceId=gw1;SharedAccessKey=AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8=")
	const want = "SharedAccessSignature sr=hub1.azure-devices.net%2Fdevices%2Fgw1&sig=xyndC6GDnh2yqeiVrN2oRPojw%2FjC0h8%2FMquIUzxj5fo%3D&se=1772364646"
	if got := key.Token(key.Host, key.Device, time.Unix(1772364646, 0)); got != want || err != nil {
		t.Errorf("got %s, %v", got, err)
	}
}

func TestParametersOfACall(t *testing.T) {
	for params, want := range map[string]string{
		``: `r {"command":"m"}`, `null`: `r {"command":"m"}`, `""`: `r {"command":"m"}`, `{}`: `r {"command":"m"}`,
		`{"a":1,"id":7,"reader":"dock"}`: `dock {"args":{"a":1},"command":"m","id":7}`,
		`{"args":{"id":1},"expires":2}`:  `r {"args":{"id":1},"command":"m","expires":2}`,
		`{"args":{},"a":1}`:              `r {"a":1,"args":{},"command":"m"}`,
		`true`:                           `r {"args":"true","command":"m"}`,
	} {
		if c := call("r", "m", []byte(params)); c.Reader+" "+string(c.Payload) != want {
			t.Errorf("%s: got %s %s", params, c.Reader, c.Payload)
		}
	}
}

func TestEPCISNamesATagByItsLinkOnlyWhereItHasNoURN(t *testing.T) {
	document, _ := EPCIS{}.Document(batch(t,
		`"type":"tag","epc":"F7","digital_link":"https://id.gs1.org/01/00952123000422/10/A1/21/7?17=270101"`,
		`"type":"tag","epc":"30","epc_uri":"urn:epc:id:sgtin:0614141.812345.6789","digital_link":"https://id.gs1.org/01/80614141123458/21/6789"`))
	for _, want := range []string{"https://id.gs1.org/01/00952123000422/21/7", "urn:epc:id:sgtin:0614141.812345.6789"} {
		if !strings.Contains(string(document), `"epcList":["`+want+`"]`) {
			t.Errorf("no %s in %s", want, document)
		}
	}
}

func TestEPCISDocument(t *testing.T) {
	defer func(was *time.Location) { time.Local = was }(time.Local)
	time.Local = time.UTC
	steps, _ := ParseByPlace("urn:epcglobal:cbv:bizstep:receiving, bay=shipping", BizSteps)
	points, _ := ParseByPlace("dock=https://id.example/414/1?a=b", nil)
	document, n := EPCIS{ReadPoint: points, BizStep: steps}.Document(batch(t,
		`"type":"tag","reader":"dock","epc":"3074257BF7194E4000001A85","epc_uri":"urn:epc:id:sgtin:0614141.812345.6789","antenna":2`,
		`"type":"tag","reader":"exit","epc":"E2801160","zone":"bay"`, `"type":"gap","reader":"_gateway"`))
	var got struct {
		Body struct{ EventList []json.RawMessage } `json:"epcisBody"`
	}
	if err := json.Unmarshal(document, &got); err != nil || n != 2 {
		t.Fatalf("%d events, %v", n, err)
	}
	const first = `{"type":"ObjectEvent","eventID":"urn:uuid:b8b66911-ed98-533f-b63c-5e77628fc95d","action":"OBSERVE","eventTime":"2026-03-01T10:30:45.123Z",` +
		`"eventTimeZoneOffset":"+00:00","epcList":["urn:epc:id:sgtin:0614141.812345.6789"],"bizStep":"receiving","readPoint":{"id":"https://id.example/414/1?a=b"},` +
		`"rfid:id":"gw1-7k2m9x4q-1042","rfid:gateway":"gw1","rfid:reader":"dock","rfid:antenna":2}`
	if list := got.Body.EventList; string(list[0]) != first || !strings.Contains(string(list[1]), `["urn:epc:raw:32.xE2801160"],"bizStep":"shipping","rfid:id"`) {
		t.Errorf("got %s", list)
	}
	for text, words := range map[string][]string{"received": BizSteps, "dock=door 1": nil, "a=urn:x y": nil} {
		if _, err := ParseByPlace(text, words); err == nil {
			t.Errorf("%q passes", text)
		}
	}
}

func TestHomeAssistantGetsNothingOldAsNews(t *testing.T) {
	const tag, input, passage = `"type":"tag","reader":"dock","epc":"0012"`, `"type":"input","reader":"dock","port":1,"high":true`, `"type":"passage","reader":"hall","total_in":5,"total_out":0`
	const live, stale = `r/dock/tag 0012, r/dock/event tag, r/dock/input/1 ON, r/hall/people {"in":5,"out":0}, r/hall/event passage`, "r/dock/input/1 None"
	for name, c := range map[string]struct {
		age    time.Duration
		late   bool
		cached string
		want   string
	}{
		"live": {2 * time.Second, false, "", live}, "just before the connection": {time.Second / 2, true, "", live},
		"a backlog": {2 * time.Second, true, "", stale}, "held up": {time.Minute, false, "", stale}, "from a device's cache": {0, false, `,"cached":true`, stale},
	} {
		b := batch(t, tag+c.cached, input+c.cached, passage+c.cached)
		b.Now, b.Late = then.Add(c.age), c.late
		var got []string
		for _, m := range (&HomeAssistant{Root: "r"}).Events(b) {
			var e struct {
				Type string `json:"event_type"`
			}
			if json.Unmarshal(m.Payload, &e) == nil && e.Type != "" && !m.Retained {
				m.Payload = []byte(e.Type)
			}
			got = append(got, m.Topic+" "+string(m.Payload))
		}
		if strings.Join(got, ", ") != c.want {
			t.Errorf("%s: %q", name, got)
		}
	}
}

func TestHomeAssistantIsToldOnlyOfChangesUntilItRestarts(t *testing.T) {
	h := &HomeAssistant{Discovery: "ha", Root: "r", Gateway: "gw1"}
	status := event.Status{State: event.Online, Series: "gw1-x", Readers: map[string]event.ReaderStatus{"dock": {State: event.Online}}}
	first, second := h.Status(status, then), h.Status(status, then)
	_, again := h.Receive(Message{Topic: "ha/status", Payload: []byte("online")})
	if len(first) != 6 || len(second) != 0 || len(again) != 6 || first[5].Topic != "r/availability" {
		t.Fatalf("%d, %d and %d messages", len(first), len(second), len(again))
	}
	// One key that it does not know at the top, or in the device, and it drops the whole message.
	var config map[string]object
	if err := json.Unmarshal(first[1].Payload, &config); err != nil || first[1].Topic != "ha/device/rfid_gw1_dock/config" ||
		!slices.Equal(slices.Sorted(maps.Keys(config)), []string{"components", "device", "origin"}) ||
		string(encode(config["device"])) != `{"identifiers":["rfid_gw1_dock"],"name":"dock","via_device":"rfid_gw1"}` {
		t.Errorf("%s: %s", first[1].Topic, first[1].Payload)
	}
}
