package publish_test

import (
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/rfid-edge/rfid-edge/internal/testkit/brokertest"
	"github.com/rfid-edge/rfid-edge/publish"
)

const tagSubject = "rfid.gw1.events.dock.tag"

func refusal(t *testing.T, conn publish.Conn, m publish.Message, parts ...string) {
	t.Helper()
	wantRefused(t, conn, conn.Send(m).Wait(t.Context()), parts...)
}

func TestLeavesAStreamWithOurNameAlone(t *testing.T) {
	each(t, natsUplinks, brokertest.Options{}, func(t *testing.T, cfg publish.Config) {
		newPeer(t, cfg).createStream(jetstream.StreamConfig{Name: "RFID", Subjects: []string{"other.>"}})
		log := logTo(&cfg)
		conn, _ := dial(t, cfg)
		wantLine(t, log, "choose another stream name")
		refusal(t, conn, event(1), tagSubject, "choose another stream name")
	})
}

func TestServerWithoutJetStreamRefusesEvents(t *testing.T) {
	each(t, natsUplinks, brokertest.Options{NoJetStream: true}, func(t *testing.T, cfg publish.Config) {
		conn, _ := dial(t, cfg)
		refusal(t, conn, event(1), tagSubject, "JetStream is off")
	})
}

func TestDeletedStreamComesBackOnTheSameConnection(t *testing.T) {
	each(t, natsUplinks, brokertest.Options{}, func(t *testing.T, cfg publish.Config) {
		conn, _ := dial(t, cfg)
		p := newPeer(t, cfg)
		must(t, p.jetStream().DeleteStream(t.Context(), "RFID"))
		first, second := conn.Send(event(1)), conn.Send(event(2))
		wantRefused(t, conn, first.Wait(t.Context()), tagSubject, "created again")
		wantRefused(t, conn, second.Wait(t.Context()))
		sendAll(t, conn, 3, event)
		if got := p.stream("RFID").State.Msgs; got != 3 {
			t.Fatalf("got %d messages", got)
		}
	})
}

func TestStreamThatCoversSomeEventsIsNamed(t *testing.T) {
	each(t, natsUplinks, brokertest.Options{}, func(t *testing.T, cfg publish.Config) {
		p := newPeer(t, cfg)
		p.createStream(jetstream.StreamConfig{Name: "TAGS", Subjects: []string{"rfid.*.events.*.tag"}})
		conn, _ := dial(t, cfg)
		m := event(1)
		m.Type = "reader"
		refusal(t, conn, m, "rfid.gw1.events.dock.reader", "stream TAGS, on rfid.*.events.*.tag,")
		p.createStream(jetstream.StreamConfig{Name: "TAGS", Subjects: eventSubjects})
		must(t, conn.Send(m).Wait(t.Context()))
	})
}

func TestStreamThatNeverAcknowledgesIsNotBlamedOnTheNetwork(t *testing.T) {
	each(t, natsUplinks[:1], brokertest.Options{}, func(t *testing.T, cfg publish.Config) {
		newPeer(t, cfg).createStream(jetstream.StreamConfig{Name: "MUTE", Subjects: eventSubjects, NoAck: true})
		conn := dialImpatient(t, cfg)
		var acks []publish.Ack
		for i := range 10 {
			acks = append(acks, conn.Send(event(i)))
		}
		for _, ack := range acks {
			wantRefused(t, conn, ack.Wait(t.Context()), tagSubject, "stream MUTE has no_ack")
		}
		must(t, conn.Status(t.Context(), []byte(online)))
	})
}

func TestSubscribersAnswerIsNoAckForAUserWhoMayNotCreateTheStream(t *testing.T) {
	rules := `authorization { users: [{user: admin, password: pw}, {user: gw1, password: pw, permissions: {publish: ["rfid.gw1.>", "$JS.API.STREAM.NAMES"]}}] }`
	each(t, natsUplinks[:1], brokertest.Options{Extra: rules}, func(t *testing.T, cfg publish.Config) {
		p := newPeer(t, as("admin", cfg))
		_, err := p.NATS.Subscribe("rfid.>", func(m *nats.Msg) { _ = m.Respond([]byte(`{"ok":true}`)) })
		must(t, err)
		must(t, p.NATS.Flush())
		log := logTo(&cfg)
		conn := dialImpatient(t, as("gw1", cfg))
		refusal(t, conn, event(1), tagSubject, "may not create", "$JS.API.STREAM.CREATE.RFID")
		wantLine(t, log, "$JS.API.STREAM.CREATE.RFID")
		p.createStream(jetstream.StreamConfig{Name: "RFID", Subjects: eventSubjects})
		must(t, conn.Send(event(1)).Wait(t.Context()))
	})
}

func TestLeafNodeLeadsToTheHubsStream(t *testing.T) {
	t.Parallel()
	for _, tc := range []struct{ name, hubDomain, ourDomain string }{{"plain", "", ""}, {"domain not named", "hub", ""}, {"domain named", "hub", "hub"}} {
		t.Run(tc.name, func(t *testing.T) {
			t.Parallel()
			hub, leaf := brokertest.Leaf(t, tc.hubDomain)
			p, cfg := newPeer(t, hub.Config(hub.NATSURL, "gw1")), leaf.Config(leaf.NATSURL, "gw1")
			if cfg.Domain = tc.ourDomain; cfg.Domain == "" {
				p.createStream(jetstream.StreamConfig{Name: "RFID", Subjects: eventSubjects})
			}
			conn, _ := dial(t, cfg)
			eventually(t, func() bool { return conn.Send(event(0)).Wait(t.Context()) == nil }) // the leaf learns of the stream a moment later
			sendAll(t, conn, 20, event)
			if got := p.stream("RFID").State.Msgs; got != 20 {
				t.Fatalf("got %d messages", got)
			}
		})
	}
}
