package e2e

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/testkit/brokertest"
	"github.com/rfid-edge/rfid-edge/publish"
)

// uplink is one way to reach a running broker.
type uplink struct {
	*brokertest.Broker
	url string
}

// mqtt5 names the uplink that is Mosquitto, spoken to in MQTT 5.
const mqtt5 = "mosquitto 5"

// settingsFor returns what an agent needs for an uplink besides its URL.
func settingsFor(name string) settings {
	if name == mqtt5 {
		return settings{"RFID_BROKER_MQTT_VERSION": "5"}
	}
	return nil
}

func (u uplink) subscribe(t *testing.T) *subscriber {
	t.Helper()
	return subscribe(t, u.Config(u.url, gateway))
}

// onEachUplink runs a test in parallel on MQTT and NATS in process, and on Mosquitto.
func onEachUplink(t *testing.T, test func(*testing.T, uplink)) {
	t.Parallel()
	for _, name := range []string{"mqtt", "nats", "mosquitto"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, startUplink(t, name))
		})
	}
}

func startUplink(t *testing.T, name string) uplink {
	t.Helper()
	if name == "mosquitto" || name == mqtt5 {
		b := brokertest.Mosquitto(t, brokertest.Options{MaxQueued: 1_000_000})
		return uplink{b, b.MQTTURL}
	}
	b := brokertest.InProcess(t, brokertest.Options{})
	if name == "nats" {
		return uplink{b, b.NATSURL}
	}
	return uplink{b, b.MQTTURL}
}

// subscriber is a platform: it keeps every event and status, and sends commands.
// It fails the test if one id ever comes with two different payloads.
type subscriber struct {
	t      *testing.T
	client *brokertest.Peer

	mu       sync.Mutex
	first    []event.Event // each id once, in the order of arrival
	payloads map[string][]byte
	repeats  int
	messages [][]byte
	statuses [][]byte
	commands int
}

func subscribe(t *testing.T, config publish.Config) *subscriber {
	t.Helper()
	s := &subscriber{t: t, payloads: map[string][]byte{}}
	s.connect(config)
	return s
}

// connect is called again after a broker's restart. What has arrived is kept.
func (s *subscriber) connect(config publish.Config) {
	s.t.Helper()
	c, err := brokertest.DialPeer(config)
	if err != nil {
		s.t.Fatal(err)
	}
	// A NATS client drops what its handler is slow to take, and that would look like the agent's loss.
	inbox := make(chan func(), 1<<17)
	var decoding sync.WaitGroup
	decoding.Go(func() {
		for take := range inbox {
			if take == nil {
				return
			}
			take()
		}
	})
	s.t.Cleanup(func() {
		c.Close()
		inbox <- nil
		decoding.Wait()
	})
	s.client = c
	err = c.Subscribe("rfid/"+gateway+"/events/#", func(topic string, payload []byte) {
		payload = slices.Clone(payload)
		inbox <- func() { s.takeMessage(topic, payload) }
	})
	if err != nil {
		s.t.Fatal(err)
	}
	err = c.Subscribe("rfid/"+gateway+"/status", func(_ string, payload []byte) {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.statuses = append(s.statuses, slices.Clone(payload))
	})
	if err != nil {
		s.t.Fatal(err)
	}
}

func (s *subscriber) takeMessage(topic string, payload []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.messages = append(s.messages, payload)
	batched := bytes.HasPrefix(payload, []byte("["))
	events := []json.RawMessage{payload}
	if batched {
		events = nil
		if err := json.Unmarshal(payload, &events); err != nil {
			s.t.Errorf("%s: %v", topic, err)
		}
	}
	for _, raw := range events {
		var e event.Event
		if err := json.Unmarshal(raw, &e); err != nil {
			s.t.Errorf("%s: %v: %s", topic, err, raw)
		}
		want := fmt.Sprintf("rfid/%s/events/%s/%s", gateway, e.Reader, e.Type)
		if batched {
			want = "rfid/" + gateway + "/events/_gateway/batch"
		}
		if topic != want {
			s.t.Errorf("%s came on topic %s", raw, topic)
		}
		earlier, repeat := s.payloads[e.ID]
		switch {
		case !repeat:
			s.first, s.payloads[e.ID] = append(s.first, e), raw
		case bytes.Equal(earlier, raw):
			s.repeats++
		default:
			s.t.Errorf("one id, two events:\n%s\n%s", earlier, raw)
		}
	}
}

// events returns the first arrival of each event of these types, or of all if none is given.
func (s *subscriber) events(kinds ...event.Type) (events []event.Event) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for i := range s.first {
		if len(kinds) == 0 || slices.Contains(kinds, s.first[i].Type) {
			events = append(events, s.first[i])
		}
	}
	return events
}

// count returns how many distinct events of a type have arrived.
func (s *subscriber) count(kind event.Type) (n int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for i := range s.first {
		if s.first[i].Type == kind {
			n++
		}
	}
	return n
}

// await waits for at least n distinct events of a type, and returns all of that type.
func (s *subscriber) await(kind event.Type, n int) []event.Event {
	s.t.Helper()
	eventually(s.t, fmt.Sprintf("%d %s events", n, kind), func() bool { return s.count(kind) >= n })
	return s.events(kind)
}

// catchUp waits until the agent's last event has arrived, so that no more are on their way.
func (s *subscriber) catchUp(a *agent) {
	s.t.Helper()
	a.awaitStatus("the last event to arrive", func(status event.Status) bool {
		s.mu.Lock()
		defer s.mu.Unlock()
		return status.Buffer.Backlog == 0 && slices.ContainsFunc(s.first, func(e event.Event) bool { return e.Seq == status.Buffer.LastSeq })
	})
}

// awaitStatus waits until the latest published status meets a condition.
func (s *subscriber) awaitStatus(what string, holds func(event.Status) bool) {
	s.t.Helper()
	eventually(s.t, what, func() bool {
		s.mu.Lock()
		defer s.mu.Unlock()
		var status event.Status
		return len(s.statuses) > 0 && json.Unmarshal(s.statuses[len(s.statuses)-1], &status) == nil && holds(status)
	})
}

// sendRaw sends a payload as it is.
func (s *subscriber) sendRaw(reader, payload string) (reply event.Reply) {
	s.t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), 30*time.Second)
	defer cancel()
	raw, err := s.client.Command(ctx, reader, payload)
	if err == nil {
		err = json.Unmarshal(raw, &reply)
	}
	if err != nil {
		s.t.Fatalf("%.200s: %v", payload, err)
	}
	return reply
}

// send sends a command with a new id. args is a JSON object, or empty.
func (s *subscriber) send(reader, command, args string) event.Reply {
	s.t.Helper()
	s.mu.Lock()
	s.commands++
	id := fmt.Sprintf("%p-%d", s, s.commands)
	s.mu.Unlock()
	if args == "" {
		args = "{}"
	}
	return s.sendRaw(reader, fmt.Sprintf(`{"id":%q,"command":%q,"args":%s}`, id, command, args))
}

// must is send for a command that has to succeed, and returns its result.
func (s *subscriber) must(reader, command, args string) string {
	s.t.Helper()
	reply := s.send(reader, command, args)
	if !reply.OK {
		s.t.Fatalf("%s %s %s: %+v", reader, command, args, reply.Error)
	}
	return string(reply.Result)
}
