package main

import (
	"bytes"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"time"

	paho "github.com/eclipse/paho.mqtt.golang"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/rfid-edge/rfid-edge/bridge"
	"github.com/rfid-edge/rfid-edge/internal/brokertest"
	"github.com/rfid-edge/rfid-edge/internal/client"
)

var inflight = bridge.Defaults().Inflight

// broker is a server in a process of its own.
type broker struct {
	*brokertest.Broker
	name, url string
	// connectBare returns a plain client's publish, whose result waits for the acknowledgement.
	connectBare func() (publish func(payload []byte) (wait func()))
}

func (r *rig) mosquitto() *broker {
	server := must(brokertest.StartMosquitto(r.folder(), brokertest.Options{MaxQueued: 1_000_000}))
	r.cleanup(server.Stop)
	return &broker{server, "Mosquitto", server.MQTTURL, func() func([]byte) func() {
		// paho's default logger would format every debug line, and make the bare loop far slower than it can be.
		c := paho.NewClient(paho.NewClientOptions().AddBroker(server.MQTTURL).SetLogger(slog.New(slog.DiscardHandler)))
		connected := c.Connect()
		connected.Wait()
		check(connected.Error())
		r.cleanup(func() { c.Disconnect(0) })
		return func(payload []byte) func() {
			token := c.Publish("rfid/"+gateway+"/events/dock1/tag", 1, false, payload)
			return func() { token.Wait(); check(token.Error()) }
		}
	}}
}

func (r *rig) jetStream() *broker {
	server := must(brokertest.StartNATSServer(r.folder(), brokertest.Options{}))
	r.cleanup(server.Stop)
	sent := 0
	return &broker{server, "JetStream", server.NATSURL, func() func([]byte) func() {
		c := must(nats.Connect(server.NATSURL))
		r.cleanup(c.Close)
		js := must(jetstream.New(c))
		return func(payload []byte) func() {
			sent++
			future := must(js.PublishAsync("rfid."+gateway+".events.dock1.tag", payload, jetstream.WithMsgID(fmt.Sprint("gw1-barebare-", sent))))
			return func() {
				select {
				case <-future.Ok():
				case err := <-future.Err():
					check(err)
				}
			}
		}
	}}
}

// bareLoop sends payloads from memory with the agent's window, and returns how many a second reach the subscriber.
func (r *rig) bareLoop(b *broker, sub *subscriber, payloads [][]byte) float64 {
	publish, window := b.connectBare(), make([]func(), inflight)
	began, before := time.Now(), sub.count()
	for i, payload := range payloads {
		if i >= inflight {
			window[i%inflight]()
		}
		window[i%inflight] = publish(payload)
	}
	r.await("the bare loop's messages", func() bool { return sub.count() >= before+len(payloads) })
	return float64(len(payloads)) / time.Since(began).Seconds()
}

// subscriber counts tag events, and keeps the first messages and when they came.
type subscriber struct {
	mu       sync.Mutex
	tags     int
	payloads [][]byte
	arrivals []time.Time
}

const keptMessages = 50_000

func (r *rig) subscribe(b *broker) *subscriber {
	s := &subscriber{}
	c := must(client.Dial(r.ctx, b.Config(b.url, gateway)))
	r.cleanup(c.Close)
	check(c.Events(r.ctx, client.Filter{}, func(topic string, payload []byte) {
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
