package e2e

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim"
	"github.com/rfid-edge/rfid-edge/internal/sim/nrpsim"
	"github.com/rfid-edge/rfid-edge/internal/testkit/brokertest"
)

var bothProtocols = map[string]string{"mqtt": "mqtt", "nats": "nats"}

func (a *agent) awaitUplink(state event.State) event.UplinkStatus {
	a.t.Helper()
	return a.awaitStatus("the uplink to be "+string(state), func(s event.Status) bool {
		return s.Uplink.State == state && (state == event.Online || s.Uplink.LastError != "")
	}).Uplink
}

func TestUplinkRecoversUnaided(t *testing.T) {
	t.Parallel()
	// Each fault begins under traffic, and the devices must get their acknowledgements all through it.
	faults := map[string]func(*premises, uplink){
		"restarted": func(p *premises, u uplink) {
			p.proxy.Withhold() // or the subscriber, which has no session, would miss what the broker took last
			p.sub.catchUpWithBroker(p.agent)
			u.Stop()
			p.proxy.Refuse()
			p.agent.awaitUplink(event.Offline)
			p.awaitAcks(20)
			noError(p.t, u.Start())
			p.sub.connect(u.Config(u.url, gateway))
		},
		"cut again and again": func(p *premises, _ uplink) {
			for range 5 {
				published := p.agent.awaitUplink(event.Online).Published
				p.agent.awaitStatus("more deliveries", func(s event.Status) bool { return s.Uplink.Published > published })
				p.proxy.Cut()
			}
		},
		"silent": func(p *premises, _ uplink) {
			p.proxy.Silence()
			p.awaitAcks(20)
			p.agent.awaitUplink(event.Offline)
			p.proxy.Cut()
		},
		"acks withheld": func(p *premises, _ uplink) {
			p.proxy.Withhold()
			p.awaitAcks(20)
			p.agent.awaitUplink(event.Offline)
			p.proxy.Cut()
		},
		"slow": func(p *premises, _ uplink) {
			before := p.agent.awaitUplink(event.Online)
			p.proxy.Delay(time.Second)
			p.proxy.Throttle(8000)
			after := p.agent.awaitStatus("slow deliveries", func(s event.Status) bool { return s.Uplink.Published > before.Published+120 })
			if after.Uplink.Connects != before.Connects {
				p.t.Errorf("a slow link was dropped: %s", after.Uplink.LastError)
			}
		},
	}
	together(t, faults, func(t *testing.T, fault func(*premises, uplink)) {
		together(t, bothProtocols, func(t *testing.T, name string) {
			u := startUplink(t, name)
			p := newPremises(t, u, nil)
			stop := p.traffic(lightTraffic)
			p.agent.start()
			p.sub.await(event.Tag, 10)
			fault(p, u)
			p.proxy.Heal()
			p.awaitAcks(20)
			stop()
			p.audit()
		})
	})
}

// catchUpWithBroker waits for all that the broker has acknowledged to an agent that hears no more from it.
func (s *subscriber) catchUpWithBroker(a *agent) {
	s.t.Helper()
	const inflight = 100
	status := a.awaitReading()
	sent := min(status.Buffer.LastSeq, status.Uplink.Published+inflight)
	eventually(s.t, "the acknowledged events", func() bool { return uint64(len(s.events())) >= sent })
}

func TestBrokerDownAtStart(t *testing.T) {
	t.Parallel()
	together(t, bothProtocols, func(t *testing.T, name string) {
		u := startUplink(t, name)
		p := newPremises(t, u, nil)
		p.proxy.Refuse()
		stop := p.traffic(steadyTraffic)
		p.agent.start()
		p.agent.awaitUplink(event.Offline)
		p.awaitAcks(200)
		p.proxy.Heal()
		p.sub.await(event.Tag, 1)
		stop()
		p.audit()
	})
}

func TestABrokerThatTakesNoEventsDoesNotHideTheNext(t *testing.T) {
	t.Parallel()
	full, sound := startUplink(t, "nats"), startUplink(t, "nats")
	conn, err := nats.Connect(full.url)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	js, _ := jetstream.New(conn)
	_, err = js.CreateStream(t.Context(), jetstream.StreamConfig{Name: "RFID", Subjects: []string{"rfid.*.events.>"}, MaxBytes: 10, Discard: jetstream.DiscardNew})
	if err != nil {
		t.Fatal(err)
	}
	sub := sound.subscribe(t)
	startAgent(t, settings{"RFID_BROKER": full.url + "," + sound.url}.withReader("dock", "nrp", serve(t, nrpsim.New(nrpsim.Options{})).Link()))
	if first := sub.await(event.Reader, 1)[0]; first.Seq != 1 {
		t.Errorf("the first event has seq %d", first.Seq)
	}
}

func TestWrongPasswordAndLaterRight(t *testing.T) {
	t.Parallel()
	together(t, bothProtocols, func(t *testing.T, name string) {
		b := brokertest.InProcess(t, brokertest.Options{Username: "gw", Password: "right"})
		file := filepath.Join(t.TempDir(), "password")
		noError(t, os.WriteFile(file, []byte("wrong\n"), 0o600))
		p := newPremises(t, uplink{b, map[string]string{"mqtt": b.MQTTURL, "nats": b.NATSURL}[name]},
			settings{"RFID_BROKER_USERNAME": "gw", "RFID_BROKER_PASSWORD_FILE": file})
		stop := p.traffic(lightTraffic)
		p.agent.start()
		p.agent.awaitStatus("advice about the password", func(s event.Status) bool { return strings.Contains(s.Uplink.LastError, "password") })
		p.awaitAcks(20)
		noError(t, os.WriteFile(file, []byte("right\n"), 0o600))
		stop()
		p.audit()
	})
}

func openJetStream(t *testing.T, urls string) jetstream.JetStream {
	t.Helper()
	conn, err := nats.Connect(urls, nats.Timeout(30*time.Second))
	noError(t, err)
	t.Cleanup(conn.Close)
	js, err := jetstream.New(conn, jetstream.WithDefaultTimeout(30*time.Second))
	noError(t, err)
	return js
}

func eventStream() jetstream.StreamConfig {
	return jetstream.StreamConfig{Name: "RFID", Subjects: []string{"rfid.*.events.>"}}
}

// storedEvents reads the stream itself, as a plain subscription also gets what the stream refuses.
func storedEvents(t *testing.T, urls string, a *agent) (events []event.Event) {
	t.Helper()
	a.awaitStatus("an empty backlog", func(s event.Status) bool { return s.Buffer.Backlog == 0 })
	js := openJetStream(t, urls)
	var stream jetstream.Stream
	eventually(t, "the stream", func() bool {
		ctx, cancel := context.WithTimeout(t.Context(), 3*time.Second)
		defer cancel()
		stream, _ = js.Stream(ctx, "RFID")
		return stream != nil
	})
	state := stream.CachedInfo().State
	for seq := state.FirstSeq; seq <= state.LastSeq; seq++ {
		message, err := stream.GetMsg(t.Context(), seq)
		noError(t, err)
		var e event.Event
		noError(t, json.Unmarshal(message.Data, &e))
		events = append(events, e)
	}
	return events
}

func TestDeletedStreamIsMadeAgainAndReplayRefillsIt(t *testing.T) {
	t.Parallel()
	u := startUplink(t, "nats")
	p := newPremises(t, u, nil)
	stop := p.traffic(lightTraffic)
	p.agent.start()
	p.sub.await(event.Tag, 10)
	noError(t, openJetStream(t, u.url).DeleteStream(t.Context(), "RFID"))
	p.agent.awaitStatus("a new stream", func(s event.Status) bool { return strings.Contains(s.Uplink.LastError, "created again") })
	stop()
	p.audit()

	published := p.agent.awaitReady().Uplink.Published
	var replay struct{ Events uint64 }
	noError(t, json.Unmarshal([]byte(p.sub.must("_gateway", "replay", `{"from_seq":1}`)), &replay))
	p.agent.awaitStatus("the replay", func(s event.Status) bool { return s.Uplink.Published >= published+replay.Events })
	p.wantEachOnce(storedEvents(t, u.url, p.agent))
}

func TestFullStreamHoldsEventsBackUntilItHasRoom(t *testing.T) {
	t.Parallel()
	u := startUplink(t, "nats")
	js, config := openJetStream(t, u.url), eventStream()
	config.MaxMsgs, config.Discard = 20, jetstream.DiscardNew
	_, err := js.CreateStream(t.Context(), config)
	noError(t, err)
	p := newPremises(t, u, nil)
	stop := p.traffic(lightTraffic)
	p.agent.start()
	p.agent.awaitStatus("refusals", func(s event.Status) bool {
		return s.Uplink.Stalled && strings.Contains(s.Uplink.LastError, "maximum messages")
	})
	config.MaxMsgs = -1
	_, err = js.UpdateStream(t.Context(), config)
	noError(t, err)
	stop()
	p.audit()
	p.wantEachOnce(storedEvents(t, u.url, p.agent))
}

func TestClusterLosesTheStreamsLeader(t *testing.T) {
	t.Parallel()
	nodes := brokertest.Cluster(t, brokertest.Options{})
	config := eventStream()
	config.Replicas = 3
	js, leader := openJetStream(t, nodes[0].NATSURL), -1
	eventually(t, "a stream with a leader", func() bool {
		ctx, cancel := context.WithTimeout(t.Context(), 5*time.Second)
		defer cancel()
		if stream, err := js.CreateStream(ctx, config); err == nil {
			leader = slices.Index([]string{"n1", "n2", "n3"}, stream.CachedInfo().Cluster.Leader)
		}
		return leader >= 0
	})
	// The agent begins on the node that will go.
	doomed, other, third := nodes[leader], nodes[(leader+1)%3], nodes[(leader+2)%3]
	p := newPremises(t, uplink{other, other.NATSURL}, settings{"RFID_BROKER": doomed.NATSURL + "," + other.NATSURL + "," + third.NATSURL})
	stop := p.traffic(lightTraffic)
	p.agent.start()
	p.sub.await(event.Tag, 20)
	doomed.Stop()
	p.awaitAcks(50)
	stop()
	p.awaitDevicesEmpty()
	p.wantEachOnce(storedEvents(t, other.NATSURL, p.agent))
}

// The one read at antenna 2 has an EPC so long that its event is too large for the broker.
func TestEventThatTheBrokerNeverTakesBlocksNothing(t *testing.T) {
	t.Parallel()
	const limit = 500
	brokers := map[string]func(*testing.T) uplink{
		"mosquitto": func(t *testing.T) uplink {
			b := brokertest.Mosquitto(t, brokertest.Options{Extra: fmt.Sprint("max_packet_size ", limit)})
			return uplink{b, b.MQTTURL}
		},
		"nats max_payload": func(t *testing.T) uplink {
			b := brokertest.InProcess(t, brokertest.Options{Extra: fmt.Sprint("max_payload: ", limit)})
			return uplink{b, b.NATSURL}
		},
		"nats max_msg_size": func(t *testing.T) uplink {
			u, config := startUplink(t, "nats"), eventStream()
			config.MaxMsgSize = limit
			_, err := openJetStream(t, u.url).CreateStream(t.Context(), config)
			noError(t, err)
			return u
		},
	}
	together(t, brokers, func(t *testing.T, start func(*testing.T) uplink) {
		together(t, map[string]string{"single": "1", "batched": "10"}, func(t *testing.T, batch string) {
			u := start(t)
			sub, dock := u.subscribe(t), nrpsim.New(nrpsim.Options{})
			a := startAgent(t, settings{"RFID_BROKER": u.url, "RFID_BATCH": batch}.
				withReader("dock", "nrp", serve(t, dock).Link(), "ANTENNAS=1,2"))
			sub.await(event.Reader, 1)
			a.awaitReading()
			for n := range 20 {
				if dock.Read(sim.NewTag(numbered(n)), 1, -50); n == 10 {
					dock.Flood([][]byte{slices.Repeat(numbered(n), 20)}, 2, -50)
				}
			}
			// Each wait has its own deadline, as finding the event takes several connections.
			a.awaitStatus("the first events", func(s event.Status) bool { return s.Uplink.Published >= 12 })
			sub.await(event.Gap, 1)
			sub.catchUp(a)
			tags := slices.DeleteFunc(sub.events(event.Tag), func(e event.Event) bool { return e.Antenna == 2 })
			if lost := sub.reportedLost(event.GapRejected); len(tags) != 20 || lost != 1 {
				t.Errorf("got %d of 20 tags and a gap of %d, want 1", len(tags), lost)
			}
		})
	})
}

func TestReplayMendsWhatAnACLDenied(t *testing.T) {
	t.Parallel()
	acl := filepath.Join(t.TempDir(), "acl")
	const rules = "topic read rfid/#\ntopic write rfid/gw/status\ntopic write rfid/gw/commands/#\ntopic write rfid/gw/replies/#\n"
	noError(t, os.WriteFile(acl, []byte(rules), 0o600))
	b := brokertest.Mosquitto(t, brokertest.Options{Extra: "acl_file " + acl})
	p := newPremises(t, uplink{b, b.MQTTURL}, nil)
	stop := p.traffic(steadyTraffic)
	p.agent.start()
	p.awaitAcks(100)
	stop()
	p.awaitDevicesEmpty()
	p.agent.awaitStatus("Mosquitto's acknowledgements", func(s event.Status) bool { return s.Buffer.Backlog == 0 && s.Uplink.Published >= 100 })
	if n := len(p.sub.events()); n > 0 {
		t.Fatalf("%d events got past the ACL", n)
	}

	p.proxy.Refuse()
	b.Stop()
	noError(t, os.WriteFile(acl, []byte(rules+"topic write rfid/gw/events/#\n"), 0o600))
	noError(t, b.Start())
	p.sub.connect(b.Config(b.MQTTURL, gateway))
	p.proxy.Heal()
	p.agent.awaitStatus("a new connection", func(s event.Status) bool { return s.Uplink.Connects > 1 })
	p.sub.must("_gateway", "replay", `{"from_seq":1}`)
	eventually(t, "the replayed events", func() bool {
		return p.sub.count(event.Tag)+p.sub.count(event.Passage) >= p.acked.size()
	})
	p.wantEachOnce(p.sub.events())
}
