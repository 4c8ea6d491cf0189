// Package publish is the uplink: events out and commands in, over MQTT or NATS
// JetStream.
//
// A Conn is one connection. It never reconnects, retries or queues: the client
// libraries' own ways of doing so report success for messages that never
// arrived. After any failed Ack other than ErrRejected, close the Conn, Dial
// again and resend from the oldest unacknowledged message.
//
// An MQTT 3.1.1 broker has no way to refuse a message, so it acknowledges one
// that its access rules deny.
package publish

import (
	"context"
	"errors"
)

// MaxCommand is the longest Request.Payload, in bytes. A longer command is cut
// to this length and still delivered, so that it can be refused with a reply.
const MaxCommand = 256 << 10

var (
	// ErrRejected means that the broker can never take this message, however
	// often it is sent. The connection is still good.
	ErrRejected = errors.New("the broker cannot accept this message")
	// ErrTimeout means that the connection is open but the broker has stopped answering.
	ErrTimeout = errors.New("no acknowledgement from the broker")
)

// Message is one event, or one batch of events.
type Message struct {
	ID      string // JetStream drops a repeat of it
	Reader  string // a topic level
	Type    string // a topic level
	Payload []byte // must not change until the Ack is settled
}

// Request is a command as it arrived.
type Request struct {
	// Reader is what follows "commands" in the topic, as the sender wrote it,
	// with "/" between levels. It may be empty or name no reader.
	Reader  string
	Payload []byte

	inbox string // the reply subject of a NATS request
}

// Conn is one connection to a broker.
type Conn interface {
	// Send publishes without waiting for the broker's answer. Messages leave in
	// the order of the calls, which must come from one goroutine.
	Send(Message) Ack
	// Status publishes the gateway's status and waits until the broker has it.
	Status(ctx context.Context, payload []byte) error
	// Reply answers a command. It may be called while Send is running.
	Reply(ctx context.Context, to Request, payload []byte) error
	// Lost is closed when the connection has ended, by Close too.
	Lost() <-chan struct{}
	// Err says why the connection ended, and is nil until it has.
	Err() error
	// Close ends the connection promptly and fails whatever waits on it. An
	// MQTT broker then publishes the will, unless the last status it
	// acknowledged had the will's "state".
	Close()
}

// Ack is the broker's answer to one message.
type Ack interface {
	// Wait returns nil only once the broker has acknowledged the message. It
	// gives up when the broker has acknowledged nothing for Config.Timeout.
	Wait(ctx context.Context) error
}

// Dial connects to the first of cfg.URLs that works and subscribes to the
// gateway's commands. ctx bounds the dial only. An MQTT broker publishes will
// as the status if the connection breaks. onCommand must not block; it never
// gets a retained or empty message.
func Dial(ctx context.Context, cfg Config, will []byte, onCommand func(Request)) (Conn, error) {
	if err := cfg.Validate(); err != nil {
		return nil, err
	}
	return nil, errors.ErrUnsupported
}
