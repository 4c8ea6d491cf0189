package main

import (
	"encoding/json"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/testkit/brokertest"
)

func events(t *testing.T, c *invocation) []event.Event {
	t.Helper()
	var all []event.Event
	for line := range strings.Lines(c.stdout.String()) {
		var e event.Event
		if err := json.Unmarshal([]byte(line), &e); err != nil || e.ID == "" {
			t.Fatalf("not an event: %s", line)
		}
		all = append(all, e)
	}
	return all
}

func TestSendAndTailOverEitherBroker(t *testing.T) {
	t.Parallel()
	for _, kind := range []string{"mqtt", "nats"} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			broker := brokertest.InProcess(t, brokertest.Options{})
			url := map[string]string{"mqtt": broker.MQTTURL, "nats": broker.NATSURL}[kind]
			device := simulator(t, "nrp", "--listen=0")
			epc := "epc=" + device.await(`antenna 1: (\w+)`)
			env := envFile(t, device.stdout.String(), "RFID_BROKER="+url, "RFID_BATCH=50", "RFID_DEDUP=off")
			if kind == "nats" {
				start(t, "send", env, "dock", "info").exits(exitFailure, `gateway "gw": no agent listens`)
			} else { // MQTT cannot tell that nobody listens
				start(t, "send", env, "dock", "info", "--timeout=300ms").exits(exitFailure)
			}
			agentWith(t, env)

			write := func(data string) *invocation {
				return start(t, "send", env, "dock", "write_tag", epc, "bank=user", "offset=0", "data="+data, "--id=once")
			}
			write("0012").exits(0, `"id":"once"`)
			write("0012").exits(0, `"repeated":true`)
			write("9999").exits(exitFailure, "bad_request", "another command")
			startWithInput(t, `{"bank":"user"}`, "send", env, "dock", "read_tag", epc, "-", "words=1").exits(0, `"0012"`)
			start(t, "send", env, "dock", "set_powr").exits(exitFailure, `"ok":false`, "unknown_command", "set_power")
			start(t, "send", env, "dock", "set_power", "25").exits(exitFailure, "not key=value", "dbm=")

			got := events(t, start(t, "tail", env, "dock", "--all", "--type=tag", "--count=20").exits(0))
			if len(got) != 20 || got[19].Seq != got[0].Seq+19 {
				t.Errorf("batches gave %d events: %v", len(got), got)
			}
			start(t, "tail", env, "other", "--count=1", "--for=500ms").exits(exitFailure)
		})
	}
}

func TestTailOutlastsTheBroker(t *testing.T) {
	t.Parallel()
	env := envFile(t, simulator(t, "nrp", "--listen=0").stdout.String())
	tail := start(t, "tail", env)
	tail.await("`rfid-edge run` is running; trying again")
	agent := start(t, "run", env)
	tail.await(`"type":"tag"`)
	agent.stop()
	tail.await("lost the broker")
	before := len(tail.stdout.String())
	start(t, "run", env)
	tail.await(`(?s)following gateway gw.*following gateway gw`)
	start(t, "tail", env, "--count=10").exits(0)
	tail.stop()
	if len(tail.stdout.String()) == before {
		t.Errorf("no event after the restart: %s", tail)
	}
}

func TestStatusFailsForAStalledAgentOrAnotherProgram(t *testing.T) {
	t.Parallel()
	stalled := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/healthz" {
			http.Error(w, "the disk hangs", http.StatusServiceUnavailable)
			return
		}
		_ = json.NewEncoder(w).Encode(event.Status{Gateway: "gw", Readers: map[string]event.ReaderStatus{"dock": {State: event.Offline, Reason: "a\x1b[2Jb"}}})
	}))
	defer stalled.Close()
	start(t, "status", envFile(t, "RFID_HTTP="+stalled.URL)).exits(exitFailure, "unhealthy: the disk hangs", "dock: a [2Jb")

	other := httptest.NewServer(http.NotFoundHandler())
	defer other.Close()
	start(t, "status", envFile(t, "RFID_HTTP="+other.URL)).exits(exitFailure, "another program")
}

func TestDemoShowsEveryFamilyAndTakesItsHintedCommands(t *testing.T) {
	t.Setenv("RFID_DEDUP", "nonsense")
	demo := start(t, "demo", "--set=RFID_HTTP=0", "--set=RFID_EMBEDDED_MQTT=0", "--set=RFID_EMBEDDED_NATS=0")
	for _, reader := range []string{"dock", "conveyor", "shelf", "lobby", "packing"} {
		demo.await(`"type":"tag".*"reader":"` + reader + `".*"gtin":"\d{14}"`)
	}
	demo.await(`"type":"passage"`)
	demo.await(`"type":"carried"`)

	env := envFile(t, append(strings.Fields(demo.await(`(RFID_GATEWAY=.*) rfid-edge`)), "RFID_HTTP="+demo.await(`Status page +(\S+)`))...)
	start(t, "status", env).exits(0, "demo", "lobby")
	start(t, append(strings.Fields(demo.await(`rfid-edge (send .*)`)), env)...).exits(0, `"ok":true`)
	demo.stop()
	for i, e := range events(t, demo) {
		if e.Seq != uint64(i+1) {
			t.Fatalf("event %d has seq %d", i+1, e.Seq)
		}
	}
}

func TestDemoKeepsAnAddressThatWasAskedFor(t *testing.T) {
	t.Parallel()
	held, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer held.Close()
	start(t, "demo", "--set=RFID_HTTP=off", "--set=RFID_EMBEDDED_NATS=0", "--set=RFID_EMBEDDED_MQTT="+held.Addr().String()).exits(exitFailure, "cannot listen")
}
