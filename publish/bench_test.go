package publish_test

import (
	"log/slog"
	"testing"

	paho "github.com/eclipse/paho.mqtt.golang"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/rfid-edge/rfid-edge/internal/testkit/brokertest"
	"github.com/rfid-edge/rfid-edge/publish"
)

// BenchmarkSend keeps 100 events of 200 bytes in flight, with no subscriber.
func BenchmarkSend(b *testing.B) {
	synced := func(t testing.TB, o brokertest.Options) publish.Config {
		o.SyncAlways = true
		return natsUplinks[0].start(t, o)
	}
	for _, u := range []uplink{allUplinks[0], {"nats-synced", synced}, natsUplinks[0], natsUplinks[1], mqttUplinks[2], mqttUplinks[3], mqttUplinks[4]} {
		b.Run(u.name, func(b *testing.B) {
			conn, _ := dial(b, u.start(b, brokertest.Options{}))
			pipeline(b, conn.Send, func(a publish.Ack) error { return a.Wait(b.Context()) })
		})
	}
	b.Run("installed-nats-bare", func(b *testing.B) {
		nc, err := nats.Connect(brokertest.NATSServer(b, brokertest.Options{}).NATSURL)
		must(b, err)
		defer nc.Close()
		js, err := jetstream.New(nc)
		must(b, err)
		_, err = js.CreateStream(b.Context(), jetstream.StreamConfig{Name: "RFID", Subjects: eventSubjects})
		must(b, err)
		pipeline(b, func(m publish.Message) jetstream.PubAckFuture {
			f, err := js.PublishAsync("rfid.gw1.events.dock.tag", m.Payload, jetstream.WithMsgID(m.ID))
			must(b, err)
			return f
		}, func(f jetstream.PubAckFuture) error {
			select {
			case <-f.Ok():
				return nil
			case err := <-f.Err():
				return err
			}
		})
	})
	b.Run("mosquitto-bare", func(b *testing.B) {
		c := paho.NewClient(paho.NewClientOptions().AddBroker(brokertest.Mosquitto(b, brokertest.Options{}).MQTTURL).SetLogger(slog.New(slog.DiscardHandler)))
		wait := func(t paho.Token) error { t.Wait(); return t.Error() }
		must(b, wait(c.Connect()))
		defer c.Disconnect(100)
		pipeline(b, func(m publish.Message) paho.Token { return c.Publish("rfid/gw1/events/dock/tag", 1, false, m.Payload) }, wait)
	})
}

func pipeline[A any](b *testing.B, send func(publish.Message) A, wait func(A) error) {
	var window [100]A
	b.ResetTimer()
	for i := range b.N + len(window) {
		if i >= len(window) {
			if err := wait(window[i%len(window)]); err != nil {
				b.Fatal(err)
			}
		}
		if i < b.N {
			window[i%len(window)] = send(sized(i, 200))
		}
	}
	b.StopTimer()
	b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "events/s")
}
