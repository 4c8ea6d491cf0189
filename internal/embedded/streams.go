package embedded

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/rfid-edge/rfid-edge/internal/broker"
)

// Size limits, in bytes. A full stream drops its oldest messages. What the
// streams here leave of maxStore and maxMemory is for users' own.
const (
	maxStore    = 512 << 20
	maxMemory   = 32 << 20
	eventBytes  = 256 << 20
	queuedBytes = 64 << 20 // QoS 1 messages that some MQTT session has yet to take
	smallBytes  = 8 << 20
)

const retainedStream = "$MQTT_rmsgs"

// mqttStreams are the server's own, which it creates without limits.
var mqttStreams = map[string]int64{
	"$MQTT_msgs":   queuedBytes,
	"$MQTT_sess":   smallBytes,
	"$MQTT_qos2in": smallBytes,
	"$MQTT_out":    smallBytes,
	retainedStream: smallBytes,
}

// JetStream's codes for a stream that another is in the way of.
const (
	codeNoStorage       jetstream.ErrorCode = 10047
	codeSubjectsOverlap jetstream.ErrorCode = 10065
)

var errStreamConflict = errors.New("another stream has the events (set the stream name back, or delete the broker's folder)")

// prepareStreams creates and bounds every stream, which also proves the store.
func prepareStreams(ctx context.Context, o Options) error {
	cfg := o.Config("")
	access := broker.Access{Username: o.Username, Password: o.Password, ClientID: "rfid-setup"}
	mqttAddress, err := broker.ParseAddress(cfg.EmbeddedMQTT)
	if err != nil {
		return err
	}
	var link *broker.Link
	err = broker.Connect(ctx, cfg.URLs, startTimeout, func(ctx context.Context, l *broker.Link, a broker.Address) error {
		link = l
		conn, err := broker.DialNATS(ctx, l, a, access, func(error) {})
		if err != nil {
			return err
		}
		js, err := jetstream.New(conn.Conn)
		if err != nil {
			return err
		}
		if err := createStreams(ctx, js, o); err != nil {
			return err
		}
		// The first MQTT client makes the server create the rest.
		if _, err := broker.DialMQTT(ctx, l, mqttAddress, access, broker.MQTTOptions{}); err != nil {
			return err
		}
		return boundMQTTStreams(ctx, js)
	})
	if err == nil {
		link.Close()
	}
	return err
}

func createStreams(ctx context.Context, js jetstream.JetStream, o Options) error {
	// Retained messages stay in memory: the status would otherwise be written
	// to disk twice a minute, and say "online" after a power cut.
	_, err := js.CreateStream(ctx, jetstream.StreamConfig{
		Name: retainedStream, Subjects: []string{"$MQTT.rmsgs.>"},
		Storage: jetstream.MemoryStorage, MaxMsgsPerSubject: 1, MaxBytes: smallBytes,
	})
	if err != nil && !errors.Is(err, jetstream.ErrStreamNameAlreadyInUse) {
		return fmt.Errorf("create stream %s: %w", retainedStream, err)
	}

	subjects := []string{broker.NewTopics(broker.NATS, o.Prefix, broker.Any).Events()}
	config := jetstream.StreamConfig{Name: o.Stream, Storage: jetstream.FileStorage, MaxBytes: eventBytes}
	// Limits that a user has set on the stream stay; its subjects follow the prefix.
	if stream, err := js.Stream(ctx, o.Stream); err == nil {
		// An update is a write, even if it changes nothing.
		if config = stream.CachedInfo().Config; slices.Equal(config.Subjects, subjects) {
			return nil
		}
	}
	config.Subjects = subjects
	_, err = js.CreateOrUpdateStream(ctx, config)
	if refusal, ok := errors.AsType[*jetstream.APIError](err); ok &&
		(refusal.ErrorCode == codeSubjectsOverlap || refusal.ErrorCode == codeNoStorage) {
		err = errStreamConflict
	}
	if err != nil {
		return fmt.Errorf("create stream %s: %w", o.Stream, err)
	}
	return nil
}

func boundMQTTStreams(ctx context.Context, js jetstream.JetStream) error {
	for name, size := range mqttStreams {
		stream, err := js.Stream(ctx, name)
		if err == nil && stream.CachedInfo().Config.MaxBytes != size {
			config := stream.CachedInfo().Config
			config.MaxBytes = size
			_, err = js.UpdateStream(ctx, config)
		}
		if err != nil {
			return fmt.Errorf("limit stream %s: %w", name, err)
		}
	}
	return nil
}
