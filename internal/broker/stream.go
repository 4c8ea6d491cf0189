package broker

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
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

// ErrUnknown marks a question about streams that the server left open. A user who
// may not ask, a leaf node or a busy cluster may well have a stream that works.
var ErrUnknown = errors.New("cannot tell whether a stream takes the events")

// Streams asks a NATS server about the stream for one gateway's events.
type Streams struct {
	conn     *NATSConn
	domain   string
	name     string // of the stream to create
	ours     string // matches the gateway's events
	everyone string // matches every gateway's
}

// NewStreams takes the JetStream domain, which may be empty, and the name for a new stream.
func NewStreams(conn *NATSConn, domain, name string, topics Topics) Streams {
	everyone := topics
	everyone.setGateway(Any)
	return Streams{conn, domain, name, topics.Events(), everyone.Events()}
}

// Ensure creates the stream if none has any of the events.
func (s Streams) Ensure(ctx context.Context) (created bool, err error) {
	if name, err := s.find(ctx, s.ours); name != "" || err != nil {
		return false, err
	}
	err = s.call(ctx, s.create)
	return err == nil, s.notCreated(err)
}

// Diagnose says why no stream acknowledged a message. It makes a missing stream again.
func (s Streams) Diagnose(ctx context.Context, subject string) error {
	created, err := s.Ensure(ctx)
	if created {
		return fmt.Errorf("no JetStream stream took it, so stream %s was created again (replay sends what the old one held)", s.name)
	}
	var name string
	if err == nil {
		name, err = s.checkSubject(ctx, subject)
	}
	switch {
	case errors.Is(err, ErrUnknown):
		return fmt.Errorf("the server answers, but no JetStream stream acknowledges: %w", err)
	case err != nil:
		return err
	}
	return fmt.Errorf("the server answers, but stream %s does not acknowledge "+
		"(check that it has no no_ack, that its cluster has a leader, and the server's disk)", name)
}

// Check changes nothing. It says which stream would take these subjects, or why none would.
func (s Streams) Check(ctx context.Context, subjects []string) (string, error) {
	name, err := s.find(ctx, s.ours)
	if err != nil {
		return "", err
	}
	if name == "" && s.info(ctx, s.name) != nil {
		return "", s.notCreated(jetstream.ErrStreamNameAlreadyInUse.APIError())
	}
	if name == "" {
		return "the agent will create stream " + s.name, s.notCreated(s.call(ctx, s.tryCreate))
	}
	for _, subject := range subjects {
		if name, err = s.checkSubject(ctx, subject); err != nil {
			return "", err
		}
	}
	return "stream " + name + " takes the events", nil
}

// checkSubject returns the stream for a subject, given that one has some of the events.
func (s Streams) checkSubject(ctx context.Context, subject string) (string, error) {
	name, err := s.find(ctx, subject)
	if err != nil {
		return "", err
	}
	if name != "" {
		if info := s.info(ctx, name); info != nil && info.Config.NoAck {
			return "", fmt.Errorf("the server answers, but stream %s has no_ack and so never acknowledges (turn that off)", name)
		}
		return name, nil
	}
	if name, err = s.find(ctx, s.ours); err != nil {
		return "", err
	}
	if info := s.info(ctx, name); info != nil {
		name += ", on " + strings.Join(info.Config.Subjects, " and ") + ","
	}
	return "", fmt.Errorf("stream %s takes some of the events but not %s (widen its subjects to cover %s)", name, subject, s.ours)
}

// find returns the name of a stream whose subjects overlap with subject, or "".
func (s Streams) find(ctx context.Context, subject string) (name string, err error) {
	err = s.call(ctx, func(ctx context.Context, js jetstream.JetStream) (err error) {
		name, err = js.StreamNameBySubject(ctx, subject)
		return err
	})
	switch {
	case err == nil, errors.Is(err, jetstream.ErrStreamNotFound):
		return name, nil
	case !errors.Is(err, nats.ErrNoResponders) && !errors.Is(err, jetstream.ErrJetStreamNotEnabled) && !errors.Is(err, jetstream.ErrJetStreamNotEnabledForAccount):
		err = fmt.Errorf("asking for it failed: %w (check that a stream covers %s and has a leader)", err, s.ours)
	case s.domain != "":
		err = fmt.Errorf("%w in the domain %q (check DOMAIN, and the leaf node's link to its hub)", ErrNoJetStream, s.domain)
	default:
		err = fmt.Errorf("%w (start nats-server with -js, and enable it for this account; "+
			"behind a leaf node, create a stream on %s at the hub, or set DOMAIN to the hub's)", ErrNoJetStream, s.everyone)
	}
	return "", unknown{err}
}

// ErrNoJetStream means that nothing answers on the JetStream API.
var ErrNoJetStream = errors.New("JetStream is off")

type unknown struct{ error }

func (unknown) Is(target error) bool { return target == ErrUnknown }
func (u unknown) Unwrap() error      { return u.error }

// info is nil if the server does not say.
func (s Streams) info(ctx context.Context, name string) (info *jetstream.StreamInfo) {
	_ = s.call(ctx, func(ctx context.Context, js jetstream.JetStream) error {
		stream, err := js.Stream(ctx, name)
		if err == nil {
			info = stream.CachedInfo()
		}
		return err
	})
	return info
}

// call ends a use of the JetStream API as soon as the server denies it, as no answer will come.
func (s Streams) call(ctx context.Context, use func(context.Context, jetstream.JetStream) error) error {
	js, err := jetstream.NewWithAPIPrefix(s.conn.Conn, s.api())
	if err != nil {
		return err
	}
	ctx, deny := context.WithCancelCause(ctx)
	defer deny(nil)
	defer s.conn.OnDenied("$JS.", func(subject string) { deny(fmt.Errorf("%s: %w", subject, ErrDenied)) })()
	if err = use(ctx, js); err != nil && ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return err
}

func (s Streams) api() string {
	if s.domain == "" {
		return jetstream.DefaultAPIPrefix
	}
	return "$JS." + s.domain + ".API."
}

func (s Streams) notCreated(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, ErrDenied):
		return fmt.Errorf("no JetStream stream takes the events, and this user may not create one: %w (create a stream on %s, or give the user that subject)", err, s.everyone)
	case is[*jetstream.APIError](err):
		return fmt.Errorf("no JetStream stream takes the events, and creating %s on %s failed: %w (choose another stream name, or create a stream that covers the events)", s.name, s.everyone, err)
	}
	return unknown{fmt.Errorf("creating stream %s failed: %w", s.name, err)}
}

func (s Streams) create(ctx context.Context, js jetstream.JetStream) error {
	replicaCounts := []int{1}
	if s.conn.ConnectedClusterName() != "" || s.domain != "" {
		replicaCounts = []int{3, 1}
	}
	var err error
	for _, replicas := range replicaCounts {
		for size := int64(maxStreamBytes); size >= minStreamBytes; size /= 4 {
			_, err = js.CreateStream(ctx, jetstream.StreamConfig{
				Name: s.name, Subjects: []string{s.everyone},
				Storage: jetstream.FileStorage, Replicas: replicas,
				MaxBytes: size, Discard: jetstream.DiscardOld,
			})
			if hasCode(err, codeNotClustered) {
				break
			}
			if !hasCode(err, codeNoPeers, codeNoResources, codeNoStorage, codeOverAccountLimit) {
				return err
			}
		}
	}
	return err
}

// tryCreate finds out whether this user may create the stream. Its request is not JSON, and so makes nothing.
func (s Streams) tryCreate(ctx context.Context, _ jetstream.JetStream) error {
	_, err := s.conn.RequestWithContext(ctx, s.api()+"STREAM.CREATE."+s.name, []byte("?"))
	return err
}

func hasCode(err error, codes ...jetstream.ErrorCode) bool {
	refusal, ok := errors.AsType[*jetstream.APIError](err)
	return ok && slices.Contains(codes, refusal.ErrorCode)
}
