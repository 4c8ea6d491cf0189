// Package format maps events and the status to a platform's messages, and its
// requests to commands. Each format is one file. None does I/O, holds a connection or knows a cursor.
package format

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
)

// Event is an event and the JSON that it came as, which may have fields that this release does not know.
type Event struct {
	event.Event
	JSON json.RawMessage
}

// Batch is the events of one message.
type Batch struct {
	ID     string
	Events []Event
	Array  bool // they came as one, however few they are
	Late   bool // they are from a backlog or a replay
	Now    time.Time
	// Earlier returns the JSON of any event in the log, or nil. It may be nil itself.
	Earlier func(seq uint64) []byte
}

// Parse reads one event, or an array of them.
func Parse(payload []byte) (b Batch, err error) {
	all := []json.RawMessage{payload}
	if b.Array = bytes.HasPrefix(payload, []byte("[")); b.Array {
		all = nil
		err = json.Unmarshal(payload, &all)
	}
	b.Events = make([]Event, len(all))
	for i, text := range all {
		b.Events[i].JSON = text
		err = cmp.Or(err, json.Unmarshal(text, &b.Events[i].Event))
	}
	if err != nil {
		return b, fmt.Errorf("it is no event: %w", err)
	}
	return b, nil
}

// Message is an MQTT message in either direction.
type Message struct {
	Topic    string
	Payload  []byte
	Retained bool
}

// Command is a platform's request, in the form that the gateway takes.
type Command struct {
	Reader  string
	Payload []byte
	Token   string // what Reply needs to answer it
}

// Platform is a format with MQTT topics of its own. A value serves one
// connection, and may remember what it has said there.
type Platform interface {
	// Will has no payload if there is to be none.
	Will() Message
	Subscriptions() []string
	Events(Batch) []Message
	Status(status event.Status, now time.Time) []Message
	// Receive returns the command that a message is, if it is one, and what to publish at once.
	Receive(Message) (*Command, []Message)
	Reply(token string, reply []byte) []Message
}

// object is JSON whose members are already encoded.
type object map[string]json.RawMessage

// encode takes only types of this package and of package event, which JSON can hold.
func encode[T any](v T) json.RawMessage {
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(v)
	return bytes.TrimSuffix(out.Bytes(), []byte("\n"))
}

// call makes a command of a remote call. Its parameters are the arguments, or
// hold them as "args"; either way "id", "expires" and "reader" may stand among them.
// The platform's own number for a call is no id, as it is used again.
func call(reader, method string, params []byte) *Command {
	var args object
	if json.Unmarshal(params, &args) != nil && len(bytes.TrimSpace(params)) > 0 && string(params) != `""` {
		args = object{"args": encode(string(params))} // the gateway refuses that, and says why
	}
	envelope := object{"command": encode(method)}
	for _, name := range []string{"id", "expires", "args"} {
		if value, given := args[name]; given {
			envelope[name] = value
			delete(args, name)
		}
	}
	if json.Unmarshal(args["reader"], &reader) == nil {
		delete(args, "reader")
	}
	for name, value := range args {
		if envelope["args"] == nil {
			envelope["args"] = encode(args)
			break
		}
		envelope[name] = value // it stands beside "args", which the gateway refuses too
	}
	return &Command{Reader: reader, Payload: encode(envelope)}
}
