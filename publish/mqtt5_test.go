package publish_test

import (
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/eclipse/paho.golang/packets"
	paho5 "github.com/eclipse/paho.golang/paho"

	"github.com/rfid-edge/rfid-edge/internal/testkit/brokertest"
	"github.com/rfid-edge/rfid-edge/publish"
)

func mosquitto5(t *testing.T, o brokertest.Options) (*brokertest.Broker, publish.Config) {
	b := brokertest.Mosquitto(t, o)
	cfg := b.Config(b.MQTTURL, "gw1")
	cfg.MQTT5 = true
	return b, cfg
}

func TestMQTT5KnowsWhatAnACLDenies(t *testing.T) {
	t.Parallel()
	b, cfg := mosquitto5(t, brokertest.Options{ACL: "topic read rfid/#\ntopic write rfid/gw1/commands/#\n"})
	events := newPeer(t, cfg).subscribe("rfid/gw1/events/#")
	conn, _ := dial(t, cfg)
	var acks []publish.Ack
	for i := range 100 { // five times Mosquitto's Receive Maximum
		acks = append(acks, conn.Send(event(i)))
	}
	for _, ack := range acks {
		wantRefused(t, conn, ack.Wait(t.Context()), "rfid/gw1/events/dock/tag", "access rules", "0x87")
	}
	wantRefused(t, conn, conn.Status(t.Context(), []byte(online)), "rfid/gw1/status")
	wantRefused(t, conn, conn.Reply(t.Context(), publish.Request{Reader: "dock"}, []byte("done")), "rfid/gw1/replies/dock")

	must(t, b.Reload("acl", "topic read rfid/#", "topic readwrite rfid/#"))
	eventually(t, func() bool { return conn.Send(event(0)).Wait(t.Context()) == nil })
	expect(t, events, "rfid/gw1/events/dock/tag", `{"seq":0}`)
}

func TestMQTT5RejectsWhatIsTooLargeAndKeepsTheConnection(t *testing.T) {
	t.Parallel()
	const header = 1 + 2 + 2 + len("rfid/gw1/events/dock/tag") + 2 + 1
	for limit, largest := range map[string]int{"message_size_limit 1000": 1000, "max_packet_size 1000": 1000 - header} {
		_, cfg := mosquitto5(t, brokertest.Options{Extra: limit})
		conn, _ := dial(t, cfg)
		if err := conn.Send(sized(1, largest+1)).Wait(t.Context()); !errors.Is(err, publish.ErrRejected) {
			t.Errorf("%s: got %v", limit, err)
		}
		must(t, conn.Send(sized(2, largest)).Wait(t.Context()))
	}
}

func TestBrokerWithoutRetainedMessagesGetsAPlainStatus(t *testing.T) {
	each(t, mosquittoVersions, brokertest.Options{Extra: "retain_available false"}, func(t *testing.T, cfg publish.Config) {
		status, log := newPeer(t, cfg).subscribe("rfid/gw1/status"), logTo(&cfg)
		conn, _ := dial(t, cfg)
		wantLine(t, log, "no retained messages")
		must(t, conn.Status(t.Context(), []byte(online)))
		conn.Close()
		expect(t, status, "rfid/gw1/status", online)
		expect(t, status, "rfid/gw1/status", will)
	})
}

func TestBrokerWithoutQoS1GetsNoEvents(t *testing.T) {
	each(t, mosquittoVersions[1:], brokertest.Options{Extra: "max_qos 0"}, func(t *testing.T, cfg publish.Config) {
		status := newPeer(t, cfg).subscribe("rfid/gw1/status")
		conn, _ := dial(t, cfg)
		wantRefused(t, conn, conn.Send(event(1)).Wait(t.Context()), "rfid/gw1/events/dock/tag", "QoS 1")
		must(t, conn.Status(t.Context(), []byte(online)))
		expect(t, status, "rfid/gw1/status", online)
	})
}

func TestBrokerWithoutMQTT5IsNamed(t *testing.T) {
	each(t, mqttUplinks[:1], brokertest.Options{}, func(t *testing.T, cfg publish.Config) {
		cfg.MQTT5 = true
		wantError(t, dialError(t, cfg), "does not speak MQTT 5")
	})
}

// platform5 is the library's own client, subscribed to every topic.
func platform5(t *testing.T, b *brokertest.Broker) (*paho5.Client, <-chan *paho5.Publish) {
	socket, err := net.Dial("tcp", b.MQTTAddr)
	must(t, err)
	got := make(chan *paho5.Publish, 100)
	client := paho5.NewClient(paho5.ClientConfig{Conn: packets.NewThreadSafeConn(socket), OnPublishReceived: []func(paho5.PublishReceived) (bool, error){
		func(m paho5.PublishReceived) (bool, error) { got <- m.Packet; return true, nil },
	}})
	_, err = client.Connect(t.Context(), &paho5.Connect{ClientID: "platform", CleanStart: true})
	must(t, err)
	t.Cleanup(func() { _ = client.Disconnect(&paho5.Disconnect{}) })
	_, err = client.Subscribe(t.Context(), &paho5.Subscribe{Subscriptions: []paho5.SubscribeOptions{{Topic: "#", QoS: 1, NoLocal: true}}})
	must(t, err)
	return client, got
}

func TestMQTT5AnswersOnAResponseTopicThatIsSafe(t *testing.T) {
	t.Parallel()
	b, cfg := mosquitto5(t, brokertest.Options{ACL: "topic deny secret/#\ntopic readwrite #\n"})
	platform, got := platform5(t, b)
	conn, commands := dial(t, cfg)
	ask := func(p paho5.PublishProperties) {
		_, err := platform.Publish(t.Context(), &paho5.Publish{Topic: "rfid/gw1/commands/dock", QoS: 1, Payload: []byte("{}"), Properties: &p})
		must(t, err)
	}
	wantReply := func(topic, correlation string) {
		t.Helper()
		if m := next(t, got); m.Topic != topic || string(m.Properties.CorrelationData) != correlation || string(m.Payload) != "done" {
			t.Fatalf("got %v, want a reply on %s", m, topic)
		}
	}
	unsafe := []string{"", "app/#", "app/+/x", "$SYS/x", "rfid/gw2/commands/dock", "rfid.gw1.events.dock.tag", strings.Repeat("a/", 300), "secret/1"}
	for i, topic := range append(unsafe, "app/answers") {
		ask(paho5.PublishProperties{ResponseTopic: topic, CorrelationData: fmt.Append(nil, "\x00", i)})
		if err := conn.Reply(t.Context(), next(t, commands), []byte("done")); topic == "secret/1" {
			wantRefused(t, conn, err, topic)
		} else {
			must(t, err)
		}
		wantReply("rfid/gw1/replies/dock", fmt.Sprint("\x00", i))
	}
	wantReply("app/answers", fmt.Sprint("\x00", len(unsafe)))

	var huge paho5.UserProperties
	for range 8 {
		huge.Add("k", strings.Repeat("v", 60_000))
	}
	ask(paho5.PublishProperties{User: huge})
	ask(paho5.PublishProperties{ResponseTopic: "app/answers", CorrelationData: make([]byte, 2000)})
	must(t, conn.Reply(t.Context(), next(t, commands), []byte("done")))
	wantReply("rfid/gw1/replies/dock", "")
}

// scripted plays a broker for what Mosquitto never does. Its answers are bytes
// as the standard gives them. It returns our end of the connection, and its own.
func scripted(t *testing.T, connack string) (publish.Conn, net.Conn) {
	accepted := make(chan net.Conn, 1)
	address := brokertest.Serve(t, func(c net.Conn) {
		if _, err := packets.ReadPacket(c); err == nil {
			_, _ = io.WriteString(c, connack)
			accepted <- c
			<-t.Context().Done()
		}
	})
	conn, err := publish.Dial(t.Context(), publish.Config{URLs: []string{"mqtt://" + address}, Gateway: "gw1", MQTT5: true, Timeout: time.Hour}, nil, nil)
	must(t, err)
	t.Cleanup(conn.Close)
	server := next(t, accepted)
	must(t, server.SetDeadline(time.Now().Add(patience)))
	return conn, server
}

func readPacket(t *testing.T, server net.Conn, kind byte) *packets.ControlPacket {
	t.Helper()
	p, err := packets.ReadPacket(server)
	must(t, err)
	if p.Type != kind {
		t.Fatalf("got %v", p)
	}
	return p
}

func acknowledge(t *testing.T, server net.Conn, id uint16, rest string) {
	t.Helper()
	_, err := server.Write(append([]byte{0x40, byte(2 + len(rest)), byte(id >> 8), byte(id)}, rest...))
	must(t, err)
}

const plainConnack = "\x20\x03\x00\x00\x00"

func TestMQTT5KeepsToReceiveMaximumAndServerKeepAlive(t *testing.T) {
	t.Parallel()
	conn, server := scripted(t, "\x20\x09\x00\x00\x06"+"\x21\x00\x02"+"\x13\x00\x01") // two messages, one second
	for i := range 3 {
		conn.Send(event(i))
	}
	first := readPacket(t, server, packets.PUBLISH)
	readPacket(t, server, packets.PUBLISH)
	readPacket(t, server, packets.PINGREQ)
	acknowledge(t, server, first.PacketID(), "")
	for {
		p, err := packets.ReadPacket(server)
		must(t, err)
		if third, ok := p.Content.(*packets.Publish); ok {
			if string(third.Payload) != `{"seq":2}` {
				t.Fatalf("got %v", third)
			}
			return
		}
	}
}

func TestMQTT5ReasonCodes(t *testing.T) {
	t.Parallel()
	conn, server := scripted(t, plainConnack)
	answer := func(rest string) error {
		ack := conn.Send(event(1))
		acknowledge(t, server, readPacket(t, server, packets.PUBLISH).PacketID(), rest)
		return ack.Wait(t.Context())
	}
	must(t, answer("\x10")) // nobody subscribes
	for rest, want := range map[string]string{
		"\x80": "unspecified", "\x83": "0x83", "\x90": "topic", "\x99": "payload", "\xEE": "0xEE",
		"\x97\x08\x1F\x00\x05day\nX": `quota exceeded, code 0x97, "day\nX"`,
	} {
		wantRefused(t, conn, answer(rest), "rfid/gw1/events/dock/tag", want)
	}
}

func TestMQTT5SaysWhyTheBrokerDisconnects(t *testing.T) {
	t.Parallel()
	for packet, want := range map[string]string{
		"\xE0\x01\x8E":     `another client connected with the client id "rfid-edge-gw1"`,
		"\xE0\x02\x87\x00": "let this user publish to rfid/gw1/events/dock/tag",
		"\xE0\x01\x95":     "packet too large",
		"\xE0\x00":         "closed the connection",
		"\x40\x01\x00":     "not MQTT",
		"\x00\x00":         "not MQTT",
	} {
		conn, server := scripted(t, plainConnack)
		ack := conn.Send(event(1))
		_, err := io.WriteString(server, packet)
		must(t, err)
		err = ack.Wait(t.Context())
		if wantError(t, err, want); errors.Is(err, publish.ErrRejected) || errors.Is(err, publish.ErrRefused) {
			t.Errorf("%v says that the connection is still good", err)
		}
	}
}
