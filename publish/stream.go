package publish

import (
	"context"
	"errors"
	"fmt"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/rfid-edge/rfid-edge/internal/broker"
)

// A new stream gets the largest of these sizes, in steps of four, that the
// server has room for.
const (
	maxStreamBytes = 1 << 30
	minStreamBytes = 4 << 20
)

// JetStream's codes for a stream that asks for too much.
const (
	codeNoPeers          jetstream.ErrorCode = 10005
	codeNoResources      jetstream.ErrorCode = 10023
	codeNoStorage        jetstream.ErrorCode = 10047
	codeNotClustered     jetstream.ErrorCode = 10074
	codeOverAccountLimit jetstream.ErrorCode = 10122
)

// ensureStream creates a stream for the events if the server has none. It fails
// only when it knows that they have nowhere to go: a user who may not ask, or a
// cluster that is too busy to say, may well have a stream that works.
func ensureStream(ctx context.Context, conn *broker.NATSConn, cfg Config) error {
	ctx, cancel := context.WithTimeout(ctx, cfg.Timeout/2)
	defer cancel()
	defer conn.OnDenied("$JS.API.", func(error) { cancel() })()
	js, err := jetstream.New(conn.Conn)
	if err != nil {
		return err
	}
	_, err = js.StreamNameBySubject(ctx, broker.NewTopics(broker.NATS, cfg.Prefix, cfg.Gateway).Events())
	switch {
	case errors.Is(err, nats.ErrNoResponders), errors.Is(err, jetstream.ErrJetStreamNotEnabled), errors.Is(err, jetstream.ErrJetStreamNotEnabledForAccount):
		return errors.New("JetStream is off (start nats-server with -js, and enable it for this account)")
	case !errors.Is(err, jetstream.ErrStreamNotFound):
		return nil
	}
	subject := broker.NewTopics(broker.NATS, cfg.Prefix, broker.Any).Events()
	if err := createStream(ctx, js, cfg.Stream, subject); err != nil && ctx.Err() == nil {
		return fmt.Errorf("create stream %s for %s: %w (choose another stream name, or create a stream that covers the events)", cfg.Stream, subject, err)
	}
	return nil
}

func createStream(ctx context.Context, js jetstream.JetStream, name, subject string) error {
	replicaCounts := []int{1}
	if js.Conn().ConnectedClusterName() != "" {
		replicaCounts = []int{3, 1}
	}
	var err error
	for _, replicas := range replicaCounts {
		for size := int64(maxStreamBytes); size >= minStreamBytes; size /= 4 {
			_, err = js.CreateStream(ctx, jetstream.StreamConfig{
				Name: name, Subjects: []string{subject},
				Storage: jetstream.FileStorage, Replicas: replicas,
				MaxBytes: size, Discard: jetstream.DiscardOld,
			})
			if !asksTooMuch(err) {
				return err
			}
		}
	}
	return err
}

func asksTooMuch(err error) bool {
	refusal, ok := errors.AsType[*jetstream.APIError](err)
	if !ok {
		return false
	}
	switch refusal.ErrorCode {
	case codeNoPeers, codeNoResources, codeNoStorage, codeNotClustered, codeOverAccountLimit:
		return true
	}
	return false
}
