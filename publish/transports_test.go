package publish_test

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/internal/testkit/brokertest"
	"github.com/rfid-edge/rfid-edge/publish"
)

// read is a whole tag event, as the formats need one.
func read(n int) publish.Message { return readAt(n, time.Now()) }

func readAt(n int, at time.Time) publish.Message {
	m := event(n)
	m.Payload = fmt.Appendf(nil, `{"id":%q,"seq":%d,"type":"tag","time":%q,"gateway":"gw1","reader":"dock","epc":"%024d","antenna":1}`,
		m.ID, n, at.UTC().Format("2006-01-02T15:04:05.000Z"), n)
	return m
}

func batchOf(messages ...publish.Message) publish.Message {
	var payloads []string
	for _, m := range messages {
		payloads = append(payloads, string(m.Payload))
	}
	return publish.Message{ID: messages[0].ID + "-batch", Reader: "_gateway", Type: "batch", Payload: []byte("[" + strings.Join(payloads, ",") + "]")}
}

var eventID = regexp.MustCompile(`gw1-x-\d+`)

// idsIn finds the events in a payload of any format, which may name each more than once.
func idsIn(payload []byte) []string {
	return slices.Compact(eventID.FindAllString(string(payload), -1))
}

// arrivals is the ids that a receiver has been given.
type arrivals struct {
	sync.Mutex
	all []string
}

func (a *arrivals) add(payload []byte) {
	a.Lock()
	defer a.Unlock()
	a.all = append(a.all, idsIn(payload)...)
}
func (a *arrivals) ids() []string { a.Lock(); defer a.Unlock(); return slices.Clone(a.all) }

// destination starts a receiver, and returns the way there and what it has got.
type destination func(testing.TB) (publish.Config, func() []string)

func onBroker(start func(testing.TB, brokertest.Options) publish.Config, format, topic, filter string) destination {
	return func(t testing.TB) (publish.Config, func() []string) {
		cfg, got := start(t, brokertest.Options{}), new(arrivals)
		p, err := brokertest.DialPeer(cfg)
		must(t, err)
		t.Cleanup(p.Close)
		must(t, p.Subscribe(filter, func(_ string, payload []byte) { got.add(payload) }))
		cfg.Format, cfg.Topic = format, topic
		return cfg, got.ids
	}
}

func onWebhook(format string) destination {
	return func(t testing.TB) (publish.Config, func() []string) {
		got := new(arrivals)
		cfg := webhook(t, func(_ http.ResponseWriter, r *http.Request) {
			body, _ := io.ReadAll(r.Body)
			got.add(body)
		})
		cfg.Format = format
		return cfg, got.ids
	}
}

func webhook(t testing.TB, handle http.HandlerFunc) publish.Config {
	server := httptest.NewServer(handle)
	t.Cleanup(server.Close)
	return publish.Config{URLs: []string{server.URL + "/hook"}, Gateway: "gw1"}
}

func onFake[T interface{ ids() []string }](start func(testing.TB) (T, publish.Config)) destination {
	return func(t testing.TB) (publish.Config, func() []string) {
		fake, cfg := start(t)
		return cfg, fake.ids
	}
}

var destinations = map[string]destination{
	"mqtt":                onBroker(overMQTT(brokertest.InProcess), "", "site/{reader}-{type}", "site/dock-tag"),
	"nats":                onBroker(overNATS(brokertest.InProcess), "", "site/{type}/{gateway}/{reader}", "site/tag/gw1/dock"),
	"cloudevents-mqtt":    onBroker(overWebsocket(brokertest.InProcess), publish.CloudEvents, "", "rfid/gw1/events/#"),
	"cloudevents-nats":    onBroker(startEmbedded, publish.CloudEvents, "", "rfid/gw1/events/#"),
	"homeassistant":       onBroker(overMQTT(brokertest.InProcess), publish.HomeAssistant, "", "rfid/gw1/homeassistant/dock/event"),
	"homeassistant-5":     onBroker(inMQTT5(overMQTT(brokertest.Mosquitto)), publish.HomeAssistant, "", "rfid/gw1/homeassistant/dock/event"),
	"webhook":             onWebhook(""),
	"cloudevents-webhook": onWebhook(publish.CloudEvents),
	"thingsboard":         onFake(newThingsBoard),
	"azure-iot-hub":       onFake(newIoTHub),
	"epcis":               onFake(newRepository),
}

// TestContractOfEveryTransportAndFormat holds what deliver relies on. TestContract adds what only brokers have.
func TestContractOfEveryTransportAndFormat(t *testing.T) {
	t.Parallel()
	var running sync.WaitGroup
	defer running.Wait()
	for name, start := range destinations {
		running.Go(func() {
			t.Run(name, func(t *testing.T) {
				cfg, ids := start(t)
				cfg, proxy := proxied(t, cfg)
				readsArriveInOrder(t, cfg, ids)
				for n, fault := range []func(){proxy.Cut, func() {}} {
					cfg.ClientID = fmt.Sprint("faulty-", n)
					conn := dialImpatient(t, cfg)
					must(t, conn.Send(read(100+n)).Wait(t.Context()))
					proxy.Withhold()
					pending := conn.Send(read(200 + n))
					time.Sleep(50 * time.Millisecond)
					fault()
					if n == 0 {
						proxy.Refuse() // an HTTP client would try a new socket
					}
					if err := pending.Wait(t.Context()); err == nil || errors.Is(err, publish.ErrTimeout) != (n == 1) || errors.Is(err, publish.ErrRejected) {
						t.Fatalf("fault %d, and no answer: %v", n, err)
					}
					next(t, conn.Lost())
					proxy.Cut()
					proxy.Heal()
				}
				cfg.ClientID, cfg.Timeout = "closing", time.Hour/4
				conn, _ := dial(t, cfg)
				proxy.Silence()
				acks := allOf(conn.Send(read(300)), conn.Send(read(301)))
				conn.Close()
				for _, ack := range append(acks, conn.Send(read(302))) {
					wantError(t, ack.Wait(t.Context()), "closed")
				}
			})
		})
	}
}

func allOf(acks ...publish.Ack) []publish.Ack { return acks }

func readsArriveInOrder(t *testing.T, cfg publish.Config, ids func() []string) {
	conn, _ := dial(t, cfg)
	defer conn.Close()
	must(t, conn.Status(t.Context(), []byte(fullStatus)))
	sendAll(t, conn, 10, read)
	var want []string
	for n := range 10 {
		want = append(want, event(n).ID)
	}
	eventually(t, func() bool { return len(ids()) >= len(want) })
	if !slices.Equal(ids(), want) {
		t.Fatalf("got %v", ids())
	}
}

const fullStatus = `{"state":"online","gateway":"gw1","version":"v1","series":"gw1-x","buffer":{"backlog":3},"readers":{
"dock":{"state":"online","protocol":"nrp","model":"R8008","serial_number":"00123","reads":7},"lobby":{"state":"offline","reason":"no answer","protocol":"gate"}}}`
