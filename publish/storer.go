package publish

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"math"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/rfid-edge/rfid-edge/internal/broker"
)

// JetStream's codes for a message that a stream will never take.
const (
	codeMessageTooLarge jetstream.ErrorCode = 10054
	codeHeaderTooLarge  jetstream.ErrorCode = 10097
)

// looksPerTimeout is how often the storer looks at what waits. It also limits
// how often it asks the server about its streams: by default once a second.
const looksPerTimeout = 10

// storer publishes to JetStream streams. It takes the place of the library's
// asynchronous publisher, whose fixed time limit per message fails a slow link
// and whose results can be read only once.
//
// A server has three ways to leave a message without a stream's answer. It denies
// the subject, in a line of its own. It says that nobody listens. Or it says
// nothing, if a plain subscriber listens or the stream is mute. Each becomes a refusal.
type storer struct {
	conn    *broker.NATSConn
	link    *broker.Link
	streams broker.Streams
	timeout time.Duration
	inbox   string // ends in a dot

	mu       sync.Mutex
	sent     uint64
	waiting  map[uint64]pending // by the number in the reply subject
	noStream string             // a subject that nobody listened to, until watch knows why
}

type pending struct {
	subject string
	answer  *broker.Promise
	ack     *broker.Ack
}

// newStorer subscribes to the acknowledgements.
func newStorer(ctx context.Context, l *broker.Link, c *broker.NATSConn, cfg Config) (s *storer, err error) {
	s = &storer{
		link: l, conn: c, streams: broker.NewStreams(c, cfg.Domain, cfg.Stream, cfg.topics(broker.NATS)), timeout: cfg.Timeout,
		waiting: map[uint64]pending{},
	}
	if s.inbox, err = c.ListenForAcks(ctx, s.onAnswer); err != nil {
		return nil, err
	}
	c.OnDenied(s.inbox, func(string) {
		l.Fail(fmt.Errorf("the server has ended the subscription to acknowledgements (%s)", c.InboxAdvice()))
	})
	c.OnDenied(cfg.topics(broker.NATS).EventsStart(), func(subject string) {
		s.refuse(broker.Denied(subject), func(p pending) bool { return p.subject == subject })
	})
	l.Go(s.watch)
	return s, nil
}

// store sends m without waiting, and does not keep it. It sets m.Reply.
func (s *storer) store(m *nats.Msg) Ack {
	if err := s.link.Err(); err != nil {
		return s.link.Refuse(err)
	}
	p := pending{subject: m.Subject, answer: broker.NewPromise()}
	p.ack = s.link.Expect(p.answer, len(m.Data))
	s.mu.Lock()
	s.sent++
	n, held := s.sent, s.noStream != ""
	s.waiting[n] = p
	s.mu.Unlock()
	if held {
		return p.ack // it would reach a new stream ahead of those that are about to be refused
	}
	m.Reply = s.inbox + strconv.FormatUint(n, 36)
	if err := s.conn.PublishMsg(m); err != nil {
		s.settle(n, func(string) error { return s.conn.Explain(err) })
	}
	return p.ack
}

// onAnswer takes "duplicate":true for success. An id names one event, so the stream
// has this one, from before a lost acknowledgement or a kill.
func (s *storer) onAnswer(m *nats.Msg) {
	n, _ := strconv.ParseUint(m.Subject[strings.LastIndexByte(m.Subject, '.')+1:], 36, 64) // nothing waits under 0
	// Nearly every answer is a plain ack, which is not worth a JSON decoder.
	if rest, ok := bytes.CutPrefix(m.Data, []byte(`{"stream":"`)); ok && bytes.IndexByte(rest, '"') > 0 && !bytes.Contains(rest, []byte(`"error"`)) {
		s.settle(n, stored)
		return
	}
	var answer struct {
		Stream string              `json:"stream"`
		Error  *jetstream.APIError `json:"error"`
	}
	switch {
	case len(m.Data) == 0 && m.Header.Get("Status") == "503":
		s.noteNoStream(n)
	case json.Unmarshal(m.Data, &answer) != nil:
		// Any subscriber may answer; only a stream's answer counts.
	case answer.Error != nil && answer.Error.Code != 0:
		s.settle(n, func(subject string) error { return storeError(subject, answer.Stream, answer.Error) })
	case answer.Error == nil && answer.Stream != "":
		s.settle(n, stored)
	}
}

func stored(string) error { return nil }

func storeError(subject, stream string, e *jetstream.APIError) error {
	if e.ErrorCode == codeMessageTooLarge || e.ErrorCode == codeHeaderTooLarge {
		return fmt.Errorf("%w: stream %s: %s", ErrRejected, stream, e.Description)
	}
	return broker.Refusal(subject, fmt.Errorf("stream %s did not store the event: %s (check its limits and the server's disk)", stream, e.Description))
}

func (s *storer) settle(n uint64, result func(subject string) error) {
	s.mu.Lock()
	p, waits := s.waiting[n]
	delete(s.waiting, n)
	s.mu.Unlock()
	if waits {
		p.answer.Settle(result(p.subject))
	}
}

// refuse may catch a message that a stream is about to acknowledge. That costs
// nothing but sending it again.
func (s *storer) refuse(err error, which func(pending) bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for n, p := range s.waiting {
		if which(p) {
			delete(s.waiting, n)
			p.answer.Settle(err)
		}
	}
}

func (s *storer) noteNoStream(n uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if p, waits := s.waiting[n]; waits && s.noStream == "" {
		s.noStream = p.subject
	}
}

// watch refuses what waits when nobody listens, or when the server has read the
// oldest message and no stream answers. A server that does not read is left to the link.
func (s *storer) watch(ctx context.Context) {
	var oldest, sentBefore, read uint64 // sentBefore is as of the last look; the server has read up to read
	for looks := 0; broker.Pause(ctx, s.timeout/looksPerTimeout); {
		first, subject, sent, noStream := s.look()
		if first != oldest || first > read {
			oldest, looks = first, 0
		}
		switch looks++; {
		case noStream != "":
			s.diagnose(ctx, noStream)
		case looks >= looksPerTimeout:
			s.diagnose(ctx, subject)
		case first <= sentBefore && read < sentBefore && s.conn.Sync(ctx) == nil:
			read = sent
			s.untime(read)
		}
		sentBefore = sent
	}
}

// look returns the oldest message that waits, whose number is the greatest there is if none does.
func (s *storer) look() (first uint64, subject string, sent uint64, noStream string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	first = math.MaxUint64
	for n := range s.waiting {
		first = min(first, n)
	}
	return first, s.waiting[first].subject, s.sent, s.noStream
}

func (s *storer) untime(upTo uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for n, p := range s.waiting {
		if n <= upTo {
			p.ack.Untime()
		}
	}
}

// diagnose refuses all that waits, with the reason why no stream answered on subject.
func (s *storer) diagnose(ctx context.Context, subject string) {
	s.mu.Lock()
	s.noStream = subject
	s.mu.Unlock()
	ctx, cancel := context.WithTimeout(ctx, s.timeout/2)
	defer cancel()
	err := broker.Refusal(subject, s.streams.Diagnose(ctx, subject))
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, p := range s.waiting {
		p.answer.Settle(err)
	}
	clear(s.waiting)
	s.noStream = ""
}
