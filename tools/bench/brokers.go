package main

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rfid-edge/rfid-edge/internal/testkit/brokertest"
)

// broker is a server in a process of its own.
type broker struct {
	*brokertest.Broker
	name, url string
	settings  []string // that an agent needs for it
}

func (r *rig) mosquitto() *broker { return r.mosquittoWith("") }

func (r *rig) mosquittoWith(extra string) *broker {
	server := must(brokertest.StartMosquitto(r.folder(), brokertest.Options{MaxQueued: 1_000_000, Extra: extra}))
	r.cleanup(server.Stop)
	return &broker{server, "Mosquitto", server.MQTTURL, nil}
}

func (r *rig) jetStream() *broker {
	server := must(brokertest.StartNATSServer(r.folder(), brokertest.Options{}))
	r.cleanup(server.Stop)
	return &broker{server, "JetStream", server.NATSURL, nil}
}

// embedded is the agent's own broker, to which a subscriber can connect once that runs.
func (r *rig) embedded() *broker {
	mqtt, nats := fmt.Sprint("127.0.0.1:", must(brokertest.FreePort())), fmt.Sprint("127.0.0.1:", must(brokertest.FreePort()))
	return &broker{&brokertest.Broker{MQTTURL: "mqtt://" + mqtt}, "the embedded broker", "embedded", []string{"RFID_EMBEDDED_MQTT=" + mqtt, "RFID_EMBEDDED_NATS=" + nats}}
}

// subscriber counts tag events, and keeps the first messages and when they came.
type subscriber struct {
	mu       sync.Mutex
	tags     int
	payloads [][]byte
	arrivals []time.Time
	batches  []float64 // their sizes
	alarmed  atomic.Bool
}

const keptMessages = 100_000

func (r *rig) subscribe(b *broker) *subscriber {
	s := &subscriber{}
	c := must(brokertest.DialPeer(b.Config(strings.Replace(b.url, "embedded", b.MQTTURL, 1), gateway)))
	r.cleanup(c.Close)
	check(c.Subscribe("rfid/"+gateway+"/events/#", func(topic string, payload []byte) {
		s.mu.Lock()
		defer s.mu.Unlock()
		switch {
		case strings.HasSuffix(topic, "/batch"):
			s.tags += bytes.Count(payload, []byte(`"epc":`))
			s.batches = append(s.batches, float64(len(payload)))
		case strings.HasSuffix(topic, "/alarm"):
			s.alarmed.Store(true)
		case strings.HasSuffix(topic, "/tag"):
			if s.tags++; len(s.payloads) < keptMessages {
				s.payloads, s.arrivals = append(s.payloads, slices.Clone(payload)), append(s.arrivals, time.Now())
			}
		}
	}))
	return s
}

func (s *subscriber) count() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.tags
}

func (s *subscriber) kept() ([][]byte, []time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.payloads, s.arrivals
}

// lastBatches returns the median size of the later half of the batches.
func (s *subscriber) lastBatches() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return int(quantile(s.batches[len(s.batches)/2:], 0.5))
}
