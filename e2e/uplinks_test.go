package e2e

import (
	"bytes"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim/nrpsim"
	"github.com/rfid-edge/rfid-edge/internal/testkit/brokertest"
)

const signingSecret = "whsec_czNjcmV0LXMzY3JldC1zM2NyZXQtczNjcmV0"

// withUplink adds a further uplink. Each extra is NAME=value.
func (s settings) withUplink(name, url string, extras ...string) settings {
	s["RFID_UPLINKS"] = strings.TrimPrefix(s["RFID_UPLINKS"]+","+name, ",")
	for _, extra := range append(extras, "URL="+url) {
		suffix, value, _ := strings.Cut(extra, "=")
		s["RFID_UPLINK_"+strings.ToUpper(name)+"_"+suffix] = value
	}
	return s
}

// receiver is a webhook that checks signatures with the official library, and takes what judge gives a 2xx.
func receiver(t *testing.T, judge func(body []byte) int) (*subscriber, string) {
	s := &subscriber{t: t, payloads: map[string][]byte{}}
	verifier, err := standardwebhooks.NewWebhook(signingSecret)
	noError(t, err)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, err := io.ReadAll(r.Body)
		if err != nil || verifier.Verify(body, r.Header) != nil {
			w.WriteHeader(http.StatusUnauthorized)
		} else if code := judge(body); code != http.StatusOK {
			w.WriteHeader(code)
		} else {
			s.takeMessage("rfid/"+gateway+"/events/_gateway/batch", body)
		}
	}))
	t.Cleanup(server.Close)
	return s, server.URL + "/rfid"
}

func takesAll([]byte) int { return http.StatusOK }

func TestKillsLoseAndDoubleNothingOnTwoBrokersAndAWebhook(t *testing.T) {
	t.Parallel()
	stream := startUplink(t, "nats")
	hook, url := receiver(t, takesAll)
	others := []*subscriber{stream.subscribe(t), hook}
	p := newPremises(t, startUplink(t, "mqtt"), settings{}.withUplink("cloud", stream.url).withUplink("erp", url, "SECRET="+signingSecret))
	p.surviveKills(*killCount, steadyTraffic)
	for i, sub := range others {
		p.sub, p.ordered = sub, i == 1
		p.audit()
	}
	t.Logf("%d kills: %d records were acknowledged", *killCount, p.acked.size())
}

func TestEachUplinkHasItsOwnFilterLevelPlaceAndReplay(t *testing.T) {
	t.Parallel()
	local, cloud, dock := startUplink(t, "mqtt"), startUplink(t, "mqtt"), nrpsim.New(nrpsim.Options{})
	near, far, proxy := local.subscribe(t), cloud.subscribe(t), brokertest.NewProxy(t, cloud.MQTTAddr)
	a := startAgent(t, settings{"RFID_BROKER": local.url}.withReader("dock", "nrp", serve(t, dock).Link()))
	a.awaitReady()
	readNumbered(t, dock, 0, 5)
	near.await(event.Tag, 5)
	a.stop()

	proxy.Refuse()
	a.settings.withUplink("cloud", proxy.URL(cloud.url), "TYPES=tag", "COMMANDS=read", "USERNAME=gw", "PASSWORD=s3cret")
	a.start()
	a.awaitReading()
	readNumbered(t, dock, 5, 5)
	near.await(event.Tag, 10)
	status := a.awaitStatus("the backlogs to differ", func(s event.Status) bool { return s.Uplink.Backlog == 0 && s.Uplinks["cloud"].Backlog > 5 })
	if code, text := a.probe("/readyz"); code != http.StatusServiceUnavailable || !strings.Contains(text, `uplink "cloud" is offline`) {
		t.Errorf("/readyz says %d: %s", code, text)
	}
	if _, metrics := a.probe("/metrics"); !strings.Contains(metrics, `rfid_uplinks_up{uplink="cloud"} 0`) || !strings.Contains(metrics, "rfid_uplink_up 1") {
		t.Errorf("the metrics are\n%s", metrics)
	}

	proxy.Heal()
	if got := far.await(event.Tag, 5); !bytes.Equal(got[0].EPC, numbered(5)) || len(far.events()) != 5 {
		t.Errorf("the new uplink got %+v", far.events())
	}
	far.must("dock", "info", "")
	if reply := far.send("dock", "stop", ""); reply.OK || !strings.Contains(reply.Error.Message, "RFID_UPLINK_CLOUD_COMMANDS=operate") {
		t.Errorf("above its level: %+v", reply.Error)
	}
	near.must(event.GatewayName, "replay", `{"from_seq":1,"uplink":"cloud"}`)
	far.await(event.Tag, 10)
	a.stop()
	near.mu.Lock()
	defer near.mu.Unlock()
	if said := fmt.Sprint(status) + a.logs.String(); near.repeats > 0 || strings.Contains(said, "s3cret") {
		t.Errorf("the first uplink got %d repeats, and the agent said %s", near.repeats, said)
	}
}

func TestAWebhookAloneGetsPastAnEventThatItRefuses(t *testing.T) {
	t.Parallel()
	dock, bad := nrpsim.New(nrpsim.Options{}), fmt.Appendf(nil, "%X", numbered(7))
	hook, url := receiver(t, func(body []byte) int {
		if bytes.Contains(body, bad) {
			return http.StatusUnprocessableEntity
		}
		return http.StatusOK
	})
	a := startAgent(t, settings{"RFID_BROKER": "off"}.withUplink("erp", url, "SECRET="+signingSecret).withReader("dock", "nrp", serve(t, dock).Link()))
	a.awaitReading()
	readNumbered(t, dock, 0, 20)
	gap := hook.await(event.Gap, 1)[0]
	hook.catchUp(a)
	if gap.Reason != event.GapRejected || gap.Lost.Value != 1 || gap.Uplink != "erp" || hook.count(event.Tag) != 19 {
		t.Errorf("%d reads came, and %+v", hook.count(event.Tag), gap)
	}
	if code, text := a.probe("/readyz"); code != http.StatusOK {
		t.Errorf("/readyz says %d: %s", code, text)
	}
}

func TestTwoUplinksAndHomeAssistantShareTheEmbeddedBroker(t *testing.T) {
	t.Parallel()
	a := newAppliance(t, settings{}.withUplink("alarms", "embedded", "FORMAT=cloudevents").withUplink("ha", "embedded", "FORMAT=homeassistant"))
	a.start()
	s := a.awaitStatus("all three", func(s event.Status) bool {
		return allReading(s) && !slices.ContainsFunc(slices.Collect(maps.Values(maps.Collect(s.AllUplinks()))), func(u event.UplinkStatus) bool { return u.State != event.Online })
	})
	a.read(3)
	a.awaitStatus("each to deliver", func(now event.Status) bool {
		return now.Buffer.Backlog == 0 && now.Uplinks["ha"].Published >= 3 && now.Uplinks["alarms"].Published == now.Uplink.Published && now.Uplink.Connects == s.Uplink.Connects
	})
}
