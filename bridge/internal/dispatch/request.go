package dispatch

import (
	"bytes"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/commands"
	"github.com/rfid-edge/rfid-edge/internal/spelling"
	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

const (
	maxCommandBytes = 64 << 10
	maxIDBytes      = 256
)

// request is a command on its way in.
type request struct {
	origin  *Origin
	reader  string // as the sender wrote it
	reply   func([]byte)
	id      json.RawMessage // as it is to be echoed
	key     string          // the id, as the journal knows it
	name    string
	args    wire.Object
	expires time.Time
	command readers.Command
	level   event.Level
}

// idInText finds the id of a message that cannot be parsed, so that its sender still gets the refusal.
var idInText = regexp.MustCompile(`"id"\s*:\s*("[ !#-\[\]-~]+"|-?(?:0|[1-9]\d*))\s*[,}]`)

// parse reads the command's envelope. It sets the id if it can, whatever else is wrong.
func (r *request) parse(payload []byte) error {
	payload = bytes.TrimPrefix(payload, []byte("\uFEFF"))
	if len(payload) > maxCommandBytes {
		r.findID(payload)
		return event.Errorf(event.BadRequest, "the command is over %d KiB", maxCommandBytes>>10)
	}
	v, err := wire.ParseJSON(payload)
	if err != nil || !v.IsObject() {
		r.findID(payload)
		return event.Errorf(event.BadRequest, `the command must be a JSON object such as {"command":"info"}%s`, jsonFault(err))
	}
	envelope := v.Object()
	idErr := r.takeID(payload, envelope.Get("id"))
	for _, m := range envelope {
		if members := []string{"id", "command", "args", "expires"}; !slices.Contains(members, m.Name) {
			return event.Errorf(event.BadRequest, `unknown field %s%s; arguments go inside "args"`, spelling.Quote(m.Name), spelling.Hint(m.Name, members))
		}
	}
	args, expires := envelope.Get("args"), envelope.Get("expires")
	end, timeErr := wire.Instant.Parse(expires)
	r.name, r.args, r.expires = envelope.Get("command").Text(), args.Object(), end.Time()
	switch {
	case idErr != nil:
		return idErr
	case r.name == "":
		return event.Errorf(event.BadRequest, `command: must be a command's name; "commands" lists them`)
	case args.Present() && !args.IsObject():
		return event.Errorf(event.BadRequest, "args: must be a JSON object")
	case expires.Present() && timeErr != nil:
		return event.Errorf(event.BadRequest, "expires: %v", timeErr)
	case expires.Present() && r.expires.Unix() <= 0:
		r.expires = time.Unix(1, 0) // the zero time would mean never
	}
	return nil
}

// jsonFault says where JSON is wrong without quoting it, as it may hold a password.
func jsonFault(err error) string {
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		return fmt.Sprintf(": it is not JSON, at about byte %d", syntax.Offset)
	}
	if err != nil {
		return ": " + err.Error()
	}
	return ""
}

func (r *request) findID(payload []byte) {
	const searched = 4 << 10 // at each end
	for _, part := range [][]byte{payload[:min(len(payload), searched)], payload[max(len(payload)-searched, 0):]} {
		if match := idInText.FindSubmatch(part); match != nil && r.id == nil && len(match[1]) <= maxIDBytes {
			r.id = slices.Clone(match[1])
		}
	}
}

// takeID gives a command that has no id a new one. It keeps a number's own digits, which may be more than a float holds.
func (r *request) takeID(payload []byte, id wire.Value) error {
	if !id.Present() {
		id = wire.V("auto-" + strings.ToLower(rand.Text()[:16]))
	}
	text := id.Text()
	if id.IsNumber() {
		var members map[string]json.RawMessage
		_ = json.Unmarshal(payload, &members) // it has been parsed once
		text = string(members["id"])
	}
	if text == "" || len(text) > maxIDBytes {
		return event.Errorf(event.BadRequest, "id: must be a number or a string of 1 to %d bytes, new for each command", maxIDBytes)
	}
	if r.key, r.id = text, json.RawMessage(text); id.IsText() {
		r.id = json.RawMessage(id.String())
	}
	return nil
}

// resolve finds the command among those that its target has, and checks its level and arguments.
func (r *request) resolve(t *target, known []*readers.Protocol) error {
	own := t.commands()
	command, ok := readers.Find(own, r.name)
	if !ok {
		return r.notFound(t, own, known)
	}
	forbidden := func(needs event.Level) error {
		return event.Errorf(event.Forbidden, "this use of %s needs %s=%s, and the gateway has %s", r.name, r.origin.Setting, needs, r.origin.Level)
	}
	if command.Level > r.origin.Level {
		return forbidden(command.Level)
	}
	for _, m := range r.origin.Defaults {
		if !r.args.Has(m.Name) && slices.ContainsFunc(command.Args, func(f wire.Field) bool { return f.Name == m.Name }) {
			r.args = append(r.args, m)
		}
	}
	args, err := command.Parse(r.args)
	if err != nil {
		return err
	}
	if r.command, r.args, r.level = command, args, command.LevelFor(args); r.level > r.origin.Level {
		return forbidden(r.level)
	}
	return nil
}

// notFound tells a command that exists elsewhere from a misspelt one.
func (r *request) notFound(t *target, own []readers.Command, known []*readers.Protocol) error {
	exists := commands.Find(commands.Common, r.name) != nil || r.name == commands.Trace.Name
	for _, p := range known {
		if strings.HasPrefix(r.name, p.Name+".") && p.New != nil {
			for _, dialect := range append([]string{""}, p.Dialects...) {
				_, found := readers.Find(p.Commands(dialect), r.name)
				exists = exists || found
			}
		}
	}
	switch {
	case commands.Find(commands.Gateway, r.name) != nil:
		return event.Errorf(event.Unsupported, "%s is a command for %s, not for a reader", r.name, event.GatewayName)
	case exists:
		return event.Errorf(event.Unsupported, `%s cannot do %s; "commands" lists what it can`, t.Title, r.name)
	}
	var names []string
	for _, c := range own {
		names = append(names, c.Name)
	}
	return event.Errorf(event.UnknownCommand, "unknown command %s%s", spelling.Quote(r.name), spelling.Hint(r.name, names))
}
