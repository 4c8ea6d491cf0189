package a0

import (
	"errors"
	"slices"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

// shape is how a command is answered.
type shape int

const (
	byStatus    shape = iota // one status byte
	byValue                  // one frame; a lone byte is a refusal unless message.lone says otherwise
	byRestart                // a status or nothing, and then the reader restarts
	byTags                   // a frame per tag, each with their count in front
	byRecords                // a frame per record, until silence
	byInventory              // tag reports, and perhaps a closing frame
)

// message is a command in the layout of some dialects.
type message struct {
	wire.Message
	dialects dialect
	shape    shape
	// layouts are the forms of one reply frame.
	layouts [][]wire.Field
	// lone says which single bytes are values, for they overlap the status codes.
	lone func(byte) bool
	// list names the result's list, if the reply is a frame per item.
	list string
	// finish, if set, converts what needs more than one field to be understood.
	finish func(wire.Object) wire.Object
}

var messages = slices.Concat(readerMessages(), radioMessages(), inventoryMessages(), accessMessages(), filterMessages())

// The sections of commands that the draft manual lacks.
const (
	r2000Only  = "R2000 extension"
	ucchipOnly = "UCchip extension"
)

// command describes a command that is answered by a status. Chapter 2 of the
// manual names its sections after the commands.
func command(spoken dialect, code int, name string, level event.Level, doc string, args ...wire.Field) *message {
	return &message{
		Message:  wire.Message{Name: "a0." + name, Doc: doc, Section: "2, cmd_" + name, Level: level, Args: args, Code: code, Idle: true},
		dialects: spoken,
	}
}

// query describes a command that reads a setting.
func query(spoken dialect, code int, name, doc string, result ...wire.Field) *message {
	return command(spoken, code, name, event.LevelRead, doc).answered(byValue, result)
}

func (m *message) in(section string) *message                 { m.Section = section; return m }
func (m *message) checked(f func(wire.Object) error) *message { m.Check = f; return m }
func (m *message) upTo(highest byte) *message {
	m.lone = func(b byte) bool { return b <= highest }
	return m
}

// answered sets the reply's layouts. The result has the fields of them all.
func (m *message) answered(s shape, layouts ...[]wire.Field) *message {
	m.shape, m.layouts, m.Result = s, layouts, nil
	named := func(name string) func(wire.Field) bool { return func(f wire.Field) bool { return f.Name == name } }
	for _, f := range slices.Concat(layouts...) {
		if f.Name == "" || slices.ContainsFunc(m.Result, named(f.Name)) {
			continue
		}
		if slices.ContainsFunc(layouts, func(l []wire.Field) bool { return !slices.ContainsFunc(l, named(f.Name)) }) {
			f = f.Optional()
		}
		m.Result = append(m.Result, f)
	}
	return m
}

// listed makes the result a list of what each frame holds.
func (m *message) listed(name string) *message {
	m.list, m.Result = name, fields(wire.F(name, wire.Rest.List(wire.Group(m.Result...), 0, maxRecords)))
	return m
}

func fields(f ...wire.Field) []wire.Field { return f }

// decode reads one reply frame.
func (m *message) decode(data []byte) (wire.Object, error) {
	if len(m.layouts) == 0 || len(data) == 1 && (m.lone == nil || !m.lone(data[0])) {
		if err := statusError(data); err != nil || m.shape != byValue && m.shape != byTags {
			return nil, err
		}
	}
	for _, layout := range m.layouts {
		if result, err := decodeExactly(layout, data); err == nil {
			if m.finish != nil {
				result = m.finish(result)
			}
			return result, nil
		}
	}
	return nil, misfit(data)
}

// decodeExactly refuses bytes that are left over, since length is what tells layouts apart.
func decodeExactly(layout []wire.Field, data []byte) (wire.Object, error) {
	end := wire.Field{Type: wire.Type{Decode: func(r *wire.Reader) (wire.Value, error) {
		if r.Left() > 0 {
			return wire.Value{}, errors.New("bytes are left over")
		}
		return wire.Value{}, nil
	}}}
	return wire.Decode(append(slices.Clip(layout), end), data)
}

// unsent is a value that the driver uses itself, or works out, and that has no bytes.
func unsent(t wire.Type) wire.Type {
	t.Encode = func(*wire.Writer, wire.Value) error { return nil }
	t.Decode = func(*wire.Reader) (wire.Value, error) { return wire.Value{}, nil }
	return t
}

// lookup returns the named message that is right for every dialect of the set, or nil.
func lookup(spoken dialect, name string) *message {
	for _, m := range messages {
		if m.Name == name && spoken.within(m.dialects) {
			return m
		}
	}
	return nil
}
