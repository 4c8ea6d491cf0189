package rfly

import (
	"errors"
	"fmt"
	"slices"

	"github.com/rfid-edge/rfid-edge/internal/spelling"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

// An action is a command's frame without its header and end byte, or noAction (3.3.10).
const (
	noAction     = "\xFF\xFF"
	noActionName = "none"
)

var actionField = wire.F("action", actionType()).Secret()

func actionType() wire.Type {
	anyArgs := wire.Type{Kind: wire.KindObject, Parse: func(v wire.Value) (wire.Value, error) {
		if !v.IsObject() {
			return v, errors.New("must be a JSON object")
		}
		return v, nil
	}}
	t := wire.Group(
		wire.F("command", wire.Rest.Text(1, 64)).Doc("a native command such as `rfly.timed_inventory`, or `none`"),
		wire.F("args", anyArgs).Optional().Doc("its arguments"),
		wire.F("hex", wire.Rest.Hex(1, maxData)).Optional().Doc("only in a result, if the command is `unknown`"),
	).Checked(func(v wire.Value) error {
		_, err := packAction(v.Object())
		return err
	})
	return t.Via(wire.Rest.Hex(0, maxData),
		func(v wire.Value) wire.Value {
			action, _ := packAction(v.Object()) // Parse has tried it
			return wire.V(action)
		},
		func(v wire.Value) wire.Value { return wire.V(unpackAction(v.Bytes())) })
}

func packAction(action wire.Object) ([]byte, error) {
	name := action.Get("command").Text()
	if action.Has("hex") {
		return nil, wire.In("hex", errors.New("cannot be given; name a command, or use raw"))
	}
	if name == noActionName {
		return []byte(noAction), nil
	}
	names := []string{noActionName}
	for _, m := range actionable {
		if names = append(names, m.Name); m.Name != name {
			continue
		}
		frame, err := build(m, action.Get("args").Object())
		if err != nil {
			return nil, wire.In("args", err)
		}
		return frame[len(hostHeader) : len(frame)-1], nil
	}
	return nil, wire.In("command", fmt.Errorf("is not one that a trigger can run%s", spelling.Hint(name, names)))
}

func unpackAction(action []byte) wire.Object {
	if len(action) == 0 || string(action) == noAction {
		return wire.Object{wire.M("command", noActionName)}
	}
	if len(action) == int(action[0])+3 && xor(action) == 0 {
		if m, args, err := decodeCommand(actionable, int(action[1]), action[2:len(action)-1]); err == nil {
			return wire.Object{wire.M("command", m.Name), wire.M("args", args)}
		}
	}
	return wire.Object{wire.M("command", "unknown"), wire.M("hex", action)}
}

// decodeCommand finds the message that a code and its data make.
func decodeCommand(among []*wire.Message, code int, data []byte) (m *wire.Message, args wire.Object, err error) {
	err = fmt.Errorf("the manual has no command with code %02X", code)
	for _, m = range slices.DeleteFunc(slices.Clone(among), func(m *wire.Message) bool { return m.Code != code }) {
		if args, err = wire.Decode(m.Args, data); err == nil {
			return m, args, nil
		}
		err = fmt.Errorf("%s: %w", m.Name, err)
	}
	return nil, nil, err
}
