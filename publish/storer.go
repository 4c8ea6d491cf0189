package publish

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"sync"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/rfid-edge/rfid-edge/internal/broker"
)

// JetStream's codes for a message that a stream will never take.
const (
	codeMessageTooLarge jetstream.ErrorCode = 10054
	codeHeaderTooLarge  jetstream.ErrorCode = 10097
)

// storer publishes to JetStream streams. It takes the place of the library's
// asynchronous publisher, whose fixed time limit per message fails a slow link
// and whose results can be read only once.
type storer struct {
	conn  *broker.NATSConn
	link  *broker.Link
	inbox string // ends in a dot

	mu      sync.Mutex
	sent    uint64
	waiting map[string]*broker.Promise // by reply subject
}

// newStorer subscribes to the acknowledgements.
func newStorer(ctx context.Context, l *broker.Link, c *broker.NATSConn) (*storer, error) {
	s := &storer{link: l, conn: c, inbox: c.NewInbox() + ".", waiting: map[string]*broker.Promise{}}
	if err := c.Listen(ctx, s.inbox+"*", s.onAnswer); err != nil {
		return nil, fmt.Errorf("%w (acknowledgements need permission to subscribe to _INBOX.>)", err)
	}
	return s, nil
}

// store sends m without waiting, and does not keep it. It sets m.Reply.
func (s *storer) store(m *nats.Msg) Ack {
	if err := s.link.Err(); err != nil {
		return s.link.Refuse(err)
	}
	p := broker.NewPromise()
	s.mu.Lock()
	s.sent++
	m.Reply = s.inbox + strconv.FormatUint(s.sent, 36)
	s.waiting[m.Reply] = p
	s.mu.Unlock()
	if err := s.conn.PublishMsg(m); err != nil {
		s.settle(m.Reply, s.conn.Explain(err))
	}
	return s.link.Expect(p, len(m.Data))
}

func (s *storer) onAnswer(m *nats.Msg) {
	// Nearly every answer is a plain ack, which is not worth a JSON decoder.
	if rest, ok := bytes.CutPrefix(m.Data, []byte(`{"stream":"`)); ok && bytes.IndexByte(rest, '"') > 0 && !bytes.Contains(rest, []byte(`"error"`)) {
		s.settle(m.Subject, nil)
		return
	}
	var answer struct {
		Stream string              `json:"stream"`
		Error  *jetstream.APIError `json:"error"`
	}
	switch {
	case len(m.Data) == 0 && m.Header.Get("Status") == "503":
		s.settle(m.Subject, errNoStream)
	case json.Unmarshal(m.Data, &answer) != nil:
		// Any subscriber may answer; only a stream's answer counts.
	case answer.Error != nil && answer.Error.Code != 0:
		s.settle(m.Subject, storeError(answer.Stream, answer.Error))
	case answer.Error == nil && answer.Stream != "":
		s.settle(m.Subject, nil)
	}
}

var errNoStream = errors.New("no JetStream stream takes the events (create one that covers them, or wait for its cluster to elect a leader)")

func storeError(stream string, e *jetstream.APIError) error {
	if e.ErrorCode == codeMessageTooLarge || e.ErrorCode == codeHeaderTooLarge {
		return fmt.Errorf("%w: stream %s: %s", ErrRejected, stream, e.Description)
	}
	return fmt.Errorf("stream %s did not store the event: %s (check its limits and the server's disk)", stream, e.Description)
}

func (s *storer) settle(reply string, err error) {
	s.mu.Lock()
	p := s.waiting[reply]
	delete(s.waiting, reply)
	s.mu.Unlock()
	if p != nil {
		p.Settle(err)
	}
}
