package publish_test

import (
	"errors"
	"slices"
	"testing"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/rfid-edge/rfid-edge/internal/testkit/brokertest"
	"github.com/rfid-edge/rfid-edge/publish"
)

var eventSubjects = []string{"rfid.*.events.>"}

func TestCreatesABoundedStreamThatDropsRepeats(t *testing.T) {
	each(t, natsUplinks, brokertest.Options{}, func(t *testing.T, cfg publish.Config) {
		for range 2 {
			conn, _ := dial(t, cfg)
			sendAll(t, conn, 10, event)
			conn.Close()
		}
		s := newPeer(t, cfg).stream("RFID")
		if s.State.Msgs != 10 || s.Config.MaxBytes != 1<<30 || !slices.Equal(s.Config.Subjects, eventSubjects) {
			t.Fatalf("got %d messages in %+v", s.State.Msgs, s.Config)
		}
	})
}

func TestNewStreamFitsASmallServer(t *testing.T) {
	small := `listen: "127.0.0.1:{nats}"` + "\n" + `jetstream { store_dir: "{dir}", max_file_store: 100MB }`
	each(t, natsUplinks, brokertest.Options{Template: small}, func(t *testing.T, cfg publish.Config) {
		dial(t, cfg)
		if got := newPeer(t, cfg).stream("RFID").Config.MaxBytes; got != 64<<20 {
			t.Fatalf("got %d bytes", got)
		}
	})
}

func TestUsesAStreamOfAnotherName(t *testing.T) {
	each(t, natsUplinks, brokertest.Options{}, func(t *testing.T, cfg publish.Config) {
		p := newPeer(t, cfg)
		p.createStream(jetstream.StreamConfig{Name: "OURS", Subjects: []string{"rfid.gw1.events.>"}})
		conn, _ := dial(t, cfg)
		sendAll(t, conn, 3, event)
		if got := p.stream("OURS").State.Msgs; got != 3 {
			t.Fatalf("got %d messages", got)
		}
	})
}

func TestFullStreamTakesTheEventOnceThereIsRoom(t *testing.T) {
	each(t, natsUplinks, brokertest.Options{}, func(t *testing.T, cfg publish.Config) {
		p := newPeer(t, cfg)
		config := jetstream.StreamConfig{Name: "RFID", Subjects: eventSubjects, MaxMsgs: 2, Discard: jetstream.DiscardNew}
		p.createStream(config)
		conn, _ := dial(t, cfg)
		sendAll(t, conn, 2, event)
		wantRefused(t, conn, conn.Send(event(2)).Wait(t.Context()), tagSubject, "maximum messages")
		config.MaxMsgs = 10
		p.createStream(config)
		must(t, conn.Send(event(2)).Wait(t.Context()))
		if got := p.stream("RFID").State.Msgs; got != 3 {
			t.Fatalf("got %d messages", got)
		}
	})
}

func TestOversizedEventIsRejectedAndTheRestFlow(t *testing.T) {
	each(t, natsUplinks, brokertest.Options{Extra: "max_payload: 4096"}, func(t *testing.T, cfg publish.Config) {
		newPeer(t, cfg).createStream(jetstream.StreamConfig{Name: "RFID", Subjects: eventSubjects, MaxMsgSize: 1000})
		conn, _ := dial(t, cfg)
		for i, size := range []int{2000, 4090, 5000} {
			if err := conn.Send(sized(i, size)).Wait(t.Context()); !errors.Is(err, publish.ErrRejected) {
				t.Fatalf("%d bytes: %v", size, err)
			}
		}
		must(t, conn.Send(event(9)).Wait(t.Context()))
	})
}

func TestUserWithoutTheJetStreamAPIPublishesOnlyItsOwnEvents(t *testing.T) {
	rules := `authorization { users: [{user: admin, password: pw}, {user: gw1, password: pw, permissions: {publish: "rfid.gw1.>"}}] }`
	each(t, natsUplinks, brokertest.Options{Extra: rules}, func(t *testing.T, cfg publish.Config) {
		cfg.Username, cfg.Password = "admin", "pw"
		newPeer(t, cfg).createStream(jetstream.StreamConfig{Name: "RFID", Subjects: eventSubjects})
		cfg.Username = "gw1"
		conn, _ := dial(t, cfg)
		sendAll(t, conn, 3, event)

		cfg.Gateway = "gw2"
		conn, _ = dial(t, cfg)
		wantRefused(t, conn, conn.Send(event(4)).Wait(t.Context()), "rfid.gw2.events.dock.tag: the broker's access rules deny it")
	})
}

func TestRequestIsAnsweredOnItsReplySubjectUnlessThatIsOurs(t *testing.T) {
	each(t, append([]uplink{allUplinks[0]}, natsUplinks...), brokertest.Options{}, func(t *testing.T, cfg publish.Config) {
		p := newPeer(t, cfg)
		inbox, events := p.subscribe("answers/1"), p.subscribe("rfid/gw1/events/#")
		conn, commands := dial(t, cfg)
		for _, reply := range []string{"answers.1", "rfid.gw1.events.dock.tag", "*.gw1.events.dock.tag"} {
			must(t, p.NATS.PublishRequest("rfid.gw1.commands.dock", reply, []byte("{}")))
			must(t, conn.Reply(t.Context(), next(t, commands), []byte("done")))
		}
		expect(t, inbox, "answers/1", "done")
		must(t, conn.Send(event(1)).Wait(t.Context()))
		expect(t, events, "rfid/gw1/events/dock/tag", `{"seq":1}`)
	})
}

func TestPermissionsAreTakenAndGivenBackOnOneConnection(t *testing.T) {
	t.Parallel()
	const allowed, denied = `deny: "none"`, `deny: ["rfid.gw1.>", "answers.>"]`
	b := brokertest.InProcess(t, brokertest.Options{NoJetStream: true, Extra: `jetstream { store_dir: "{dir}" }
authorization { users: [{user: admin, password: pw}, {user: gw1, password: pw, permissions: {publish: {` + allowed + `}, subscribe: {deny: "no"}}}] }`})
	cfg := b.Config(b.NATSURL, "gw1")
	p, log := newPeer(t, as("admin", cfg)), logTo(&cfg)
	conn, commands := dialImpatiently(t, as("gw1", cfg))
	must(t, p.NATS.PublishRequest("rfid.gw1.commands.dock", "answers.1", []byte("{}")))
	request := next(t, commands)

	must(t, b.Reload("broker.conf", allowed, denied))
	must(t, b.Reload("broker.conf", `deny: "no"`, `deny: "rfid.gw1.commands.>"`))
	var acks []publish.Ack
	for i := range 100 {
		acks = append(acks, conn.Send(event(i)))
	}
	wantRefused(t, conn, conn.Status(t.Context(), []byte(online)), "rfid.gw1.status", "access rules")
	wantRefused(t, conn, conn.Reply(t.Context(), request, []byte("done")), "answers.1")
	for _, ack := range acks {
		wantRefused(t, conn, ack.Wait(t.Context()), tagSubject, "access rules")
	}
	wantLine(t, log, "commands will not arrive")

	must(t, b.Reload("broker.conf", denied, allowed))
	must(t, b.Reload("broker.conf", `deny: "rfid.gw1.commands.>"`, `deny: "no"`))
	wantLine(t, log, "commands arrive again")
	sendAll(t, conn, 100, event)
	must(t, conn.Status(t.Context(), []byte(online)))
	p.publish("rfid/gw1/commands/dock", "{}")
	next(t, commands)

	must(t, b.Reload("broker.conf", `deny: "no"`, `deny: "_INBOX.>"`))
	next(t, conn.Lost())
	wantError(t, conn.Err(), "subscribe to _INBOX.>")
}

func TestUserWithAnInboxPrefixOfItsOwn(t *testing.T) {
	rules := `authorization { users: [{user: gw1, password: pw, permissions: {subscribe: ["rfid.>", "_INBOX_g.>"]}}] }`
	each(t, natsUplinks, brokertest.Options{Extra: rules}, func(t *testing.T, cfg publish.Config) {
		wantError(t, dialError(t, as("gw1", cfg)), "subscribe to _INBOX.>, or set INBOX")
		cfg.Inbox = "_INBOX_g"
		conn, _ := dial(t, as("gw1", cfg))
		sendAll(t, conn, 3, event)
	})
}

func TestEmbeddedBrokerGivesMQTTSubscribersAnEventThatIsSentAgain(t *testing.T) {
	each(t, allUplinks[:1], brokertest.Options{}, func(t *testing.T, cfg publish.Config) {
		got := newPeer(t, publish.Config{URLs: []string{cfg.EmbeddedMQTT}}).subscribe("rfid/gw1/events/#")
		conn, _ := dial(t, cfg)
		for range 2 {
			must(t, conn.Send(event(1)).Wait(t.Context()))
			expect(t, got, "rfid/gw1/events/dock/tag", `{"seq":1}`)
		}
		if n := newPeer(t, cfg).stream("RFID").State.Msgs; n != 1 {
			t.Fatalf("the stream has %d messages", n)
		}
	})
}
