package config

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/rfid-edge/rfid-edge/bridge"
	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/commands"
	"github.com/rfid-edge/rfid-edge/internal/protocols"
	"github.com/rfid-edge/rfid-edge/internal/spelling"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

// Arguments builds a command's arguments from key=value words and JSON objects.
// The command's description gives each value its type, so that epc=1234 is hex
// and dbm=25 a number. Checking them is left to the agent. Errors quote no
// value, as it may be a password.
func Arguments(known []bridge.Reader, reader, command string, words []string) (wire.Object, error) {
	var fields []wire.Field
	for _, m := range Messages(known, reader, command) {
		fields = append(fields, m.Args...)
	}
	args := wire.Object{}
	for i, word := range words {
		var err error
		key, text, isPair := strings.Cut(word, "=")
		switch object := strings.TrimSpace(strings.TrimPrefix(word, "\uFEFF")); {
		case strings.HasPrefix(object, "{"):
			args, err = withJSON(args, object)
		case isPair && !slices.Contains(strings.Split(key, "."), ""):
			path := strings.Split(key, ".")
			if args, err = with(args, path, typed(fields, path, text)); err != nil {
				err = fmt.Errorf("%s %w", spelling.Quote(key), err)
			}
		default:
			err = fmt.Errorf("argument %d is not key=value or a JSON object%s", i+1, listing(fields))
		}
		if err != nil {
			return nil, err
		}
	}
	return args, nil
}

// Messages returns every command with this name that this release knows. The dialects
// of a protocol may each have one; the reader's own comes first.
func Messages(known []bridge.Reader, reader, command string) []*wire.Message {
	messages := slices.Concat(commands.Common, []*wire.Message{commands.List, commands.Trace})
	if reader == event.GatewayName {
		messages = slices.Clone(commands.Gateway)
	}
	protocol, _, _ := strings.Cut(command, ".")
	if p, err := protocols.Find(protocol); err == nil {
		dialects := []string{""}
		if i := slices.IndexFunc(known, func(r bridge.Reader) bool { return r.Name == reader && r.Protocol == p }); i >= 0 {
			dialects[0] = known[i].Dialect
		}
		for _, dialect := range append(dialects, p.Dialects...) {
			for _, c := range p.Commands(dialect) {
				messages = append(messages, c.Message)
			}
		}
	}
	return slices.DeleteFunc(messages, func(m *wire.Message) bool { return m.Name != command })
}

func listing(fields []wire.Field) string {
	var names []string
	for _, d := range wire.Describe(fields) {
		if !slices.Contains(names, d.Name+"=") {
			names = append(names, d.Name+"=")
		}
	}
	if len(names) == 0 {
		return ""
	}
	return " (the command takes " + strings.Join(names, ", ") + ")"
}

// typed reads the value of the field at path. One that this release does not
// know is taken as JSON if it is that, and else as text.
func typed(fields []wire.Field, path []string, text string) wire.Value {
	i := slices.IndexFunc(fields, func(f wire.Field) bool { return f.Name == path[0] })
	if i < 0 {
		if v, err := wire.ParseJSON([]byte(text)); err == nil {
			return v
		}
		return wire.V(text)
	}
	t := fields[i].Type
	if len(path) > 1 {
		return typed(t.Fields, path[1:], text)
	}
	if on, ok := spelling.OnOff(text); ok && t.Kind == wire.KindBool {
		return wire.V(on)
	}
	return t.FromText(text)
}

func with(object wire.Object, path []string, value wire.Value) (wire.Object, error) {
	old := object.Get(path[0])
	if old.Present() && (len(path) == 1 || !old.IsObject()) {
		return nil, errors.New("is given twice")
	}
	if len(path) > 1 {
		inner, err := with(old.Object(), path[1:], value)
		if err != nil {
			return nil, err
		}
		value = wire.V(inner)
	}
	return object.With(wire.M(path[0], value)), nil
}

func withJSON(args wire.Object, text string) (wire.Object, error) {
	v, err := wire.ParseJSON([]byte(text))
	if err != nil {
		return nil, fmt.Errorf("the JSON arguments: %w", err)
	}
	for _, m := range v.Object() {
		if args, err = with(args, []string{m.Name}, m.Value); err != nil {
			return nil, fmt.Errorf("%s %w", spelling.Quote(m.Name), err)
		}
	}
	return args, nil
}
