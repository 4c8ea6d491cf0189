// Package publish is the uplink: events out and commands in, over MQTT, NATS
// JetStream or HTTP, as they are or in a platform's format.
//
// A Conn is one connection. It never reconnects, retries or queues: the client
// libraries' own ways of doing so report success for messages that never
// arrived. After any failed Ack other than ErrRejected and ErrRefused, close the
// Conn, Dial again and resend from the oldest unacknowledged message.
//
// An MQTT 3.1.1 broker has no way to refuse a message, so it acknowledges one
// that its access rules deny, or hangs up. MQTT 5 and JetStream give their reasons.
package publish

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"

	"github.com/rfid-edge/rfid-edge/internal/broker"
)

// MaxCommand is the longest Request.Payload, in bytes. A longer command is cut
// to this length and still delivered, so that it can be refused with a reply.
const MaxCommand = 256 << 10

var (
	// ErrRejected means that the broker can never take this message, however
	// often it is sent. The connection is still good. MQTT 3.1.1 cannot say
	// this: a broker hangs up on a message that is too large.
	ErrRejected = broker.ErrRejected
	// ErrRefused means that the broker does not take this message now, for a reason
	// that someone can mend: its access rules, a quota, a full or missing stream.
	// The connection is still good, and the error names the topic and the cause.
	ErrRefused = broker.ErrRefused
	// ErrObjected comes together with ErrRefused, where the receiver lays the fault on the
	// message's content. That may be true of one event, or a fault of its own that meets all.
	ErrObjected = errors.New("it objects to the content")
	// ErrRenew ends a connection whose login is about to run out. Nothing is wrong; Dial again.
	ErrRenew = errors.New("the login must be renewed")
	// ErrTimeout means that the broker stopped answering while the socket stayed
	// open. It ends the connection.
	ErrTimeout = broker.ErrTimeout
)

// Message is one event, or one batch of events.
type Message struct {
	ID      string // JetStream drops a repeat of it
	Reader  string // a topic level
	Type    string // a topic level
	Payload []byte // must not change until the Ack is settled

	// Some formats want to know more. Late is set for a backlog and a replay.
	Late bool
	// Earlier, if set, returns the JSON of an event that came before, or nil if it is gone.
	Earlier func(seq uint64) []byte
}

// Request is a command as it arrived.
type Request struct {
	// Reader is what follows "commands" in the topic, as the sender wrote it,
	// with "/" between levels. It may be empty or name no reader.
	Reader  string
	Payload []byte

	answerOn    string // the sender's reply subject or response topic, if it is safe to use; or a format's token
	correlation []byte // MQTT 5: what the sender wants back with the reply
}

// Conn is one connection to a broker.
type Conn interface {
	// Send publishes without waiting for the broker's answer. Messages leave in
	// the order of the calls, which must come from one goroutine. It does not
	// block, so the caller must limit how many are unacknowledged.
	Send(Message) Ack
	// Status publishes the gateway's status and waits until the broker has it.
	Status(ctx context.Context, payload []byte) error
	// Reply answers a command. It may be called while Send is running.
	Reply(ctx context.Context, to Request, payload []byte) error
	// Lost is closed when the connection has ended, by Close too.
	Lost() <-chan struct{}
	// Err says why the connection ended, and is nil until it has.
	Err() error
	// Close ends the connection promptly and fails whatever waits on it. The will
	// is then published, unless the last status had the same JSON "state" as the will.
	Close()
}

// Ack is the broker's answer to one message.
type Ack interface {
	// Wait returns nil only once the broker has acknowledged the message. Each
	// message has Config.Timeout from when the one before it was acknowledged,
	// and as long again for every 16 KiB of its size.
	Wait(ctx context.Context) error
}

// Dial connects to the first of cfg.URLs that works. ctx bounds the dial only.
//
// will becomes the gateway's status if the connection ends without a last word;
// see Conn.Close. NATS has no wills, so there only Close can send it.
//
// onCommand must not block. It never gets a retained or empty message. If it is
// nil, Dial does not subscribe to commands. A broker that denies the subscription,
// even by hanging up on it, gives a warning and a connection that keeps asking.
func Dial(ctx context.Context, cfg Config, will []byte, onCommand func(Request)) (Conn, error) {
	if err := cfg.Validate(); err != nil {
		return nil, err
	}
	cfg = cfg.withDefaults()
	var conn Conn
	hangUps := map[string]int{} // on the subscription to commands, by address
	err := broker.Connect(ctx, cfg.URLs, cfg.Timeout, func(ctx context.Context, l *broker.Link, a broker.Address) (err error) {
		switch {
		case cfg.Format == EPCIS:
			conn, err = dialEPCIS(ctx, l, a, cfg)
		case a.Kind == broker.HTTP:
			conn, err = dialWebhook(ctx, l, a, cfg)
		case cfg.Format == ThingsBoard:
			conn, err = dialThingsBoard(ctx, l, a, cfg, onCommand)
		case cfg.Format == HomeAssistant:
			conn, err = dialHomeAssistant(ctx, l, a, cfg, onCommand)
		case cfg.Format == AzureIoTHub:
			conn, err = dialAzure(ctx, l, a, cfg, onCommand)
		case a.Kind == broker.MQTT:
			var c *mqttConn
			if c, err = dialMQTT(ctx, l, a, cfg, will); err == nil && onCommand != nil {
				err = c.followCommands(ctx, a, cfg, onCommand, hangUps[a.String()])
			}
			if conn = c; errors.Is(err, broker.ErrRedial) {
				hangUps[a.String()]++
			}
		case cfg.EmbeddedMQTT != "":
			conn, err = dialEmbedded(ctx, l, a, cfg, will, onCommand)
		default:
			conn, err = dialNATS(ctx, l, a, cfg, will, onCommand)
		}
		if cfg.Format == CloudEvents && a.Kind != broker.HTTP {
			conn = cloudEventsConn{conn, l}
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return conn, nil
}

// replacesWill reports whether a status already says what the will would.
func replacesWill(status, will []byte) bool {
	var s, w struct {
		State string `json:"state"`
	}
	if json.Unmarshal(status, &s) != nil || json.Unmarshal(will, &w) != nil || w.State == "" {
		return len(will) == 0 || bytes.Equal(status, will)
	}
	return s.State == w.State
}
