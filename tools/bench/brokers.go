package main

import (
	"bytes"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/rfid-edge/rfid-edge/internal/testkit/brokertest"
)

// broker is a server in a process of its own.
type broker struct {
	*brokertest.Broker
	name, url string
}

func (r *rig) mosquitto() *broker {
	server := must(brokertest.StartMosquitto(r.folder(), brokertest.Options{MaxQueued: 1_000_000}))
	r.cleanup(server.Stop)
	return &broker{server, "Mosquitto", server.MQTTURL}
}

func (r *rig) jetStream() *broker {
	server := must(brokertest.StartNATSServer(r.folder(), brokertest.Options{}))
	r.cleanup(server.Stop)
	return &broker{server, "JetStream", server.NATSURL}
}

// subscriber counts tag events, and keeps the first messages and when they came.
type subscriber struct {
	mu       sync.Mutex
	tags     int
	payloads [][]byte
	arrivals []time.Time
}

const keptMessages = 100_000

func (r *rig) subscribe(b *broker) *subscriber {
	s := &subscriber{}
	c := must(brokertest.DialPeer(b.Config(b.url, gateway)))
	r.cleanup(c.Close)
	check(c.Subscribe("rfid/"+gateway+"/events/#", func(topic string, payload []byte) {
		s.mu.Lock()
		defer s.mu.Unlock()
		switch {
		case strings.HasSuffix(topic, "/batch"):
			s.tags += bytes.Count(payload, []byte(`"epc":`))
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
