package llrp

import (
	"errors"
	"fmt"
	"slices"

	"github.com/rfid-edge/rfid-edge/readers/wire"
)

// maxDepth is well above the nesting of any message in the standard.
const maxDepth = 16

func explain(frame []byte) ([]wire.Object, error) {
	if len(frame) < headerSize {
		return nil, fmt.Errorf("a message has at least %d bytes, and this has %d", headerSize, len(frame))
	}
	m, size := message(frame), be.Uint32(frame[2:])
	switch {
	case m.version() < 1 || m.version() > 2:
		return nil, fmt.Errorf("a message starts with 04 to 07 for version 1.0.1, and this starts with %02X", frame[0])
	case size > longest(m.kind()):
		return nil, fmt.Errorf("the length says %d bytes, and the limit for this type is %d", size, longest(m.kind()))
	case int(size) != len(frame):
		return nil, fmt.Errorf("the length says %d bytes, and the message has %d", size, len(frame))
	}
	l, known := messageLayouts[m.kind()]
	if !known {
		l = layout{name: "unknown", fields: []wire.Field{rest("data")}}
	}
	reading := wire.Object{wire.M("message", l.name), wire.M("type", m.kind()), wire.M("id", int64(m.id()))}
	if l.from != "" {
		reading = slices.Insert(reading, 0, wire.M("direction", l.from))
	}
	if body := m.body(); m.kind() == msgCustom && len(body) >= 5 && be.Uint32(body) == vendorImpinj && body[4] == impinjEnableResponse {
		l.fields = l.fields[:2] // its data is a status
	}
	members, err := l.explain(m.body(), 0)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", l.name, err)
	}
	return []wire.Object{append(reading, members...)}, nil
}

// explain returns the fields, and then the parameters by name.
func (l layout) explain(data []byte, depth int) (wire.Object, error) {
	if depth > maxDepth {
		return nil, fmt.Errorf("parameters are nested more than %d deep", maxDepth)
	}
	var inner []byte
	takeRest := wire.Field{Type: wire.Type{Decode: func(r *wire.Reader) (_ wire.Value, err error) {
		inner, err = r.Bytes(r.Left())
		return wire.Value{}, err
	}}}
	members, err := wire.Decode(append(slices.Clip(l.fields), takeRest), data)
	if err != nil {
		return nil, err
	}
	var layouts []layout
	values := map[string][]wire.Value{}
	for len(inner) > 0 {
		kind, body, after, ok := cut(inner)
		if !ok {
			return nil, errors.New("the length of a parameter does not fit what holds it")
		}
		child, body := layoutOf(kind, body, inner[:len(inner)-len(after)])
		o, err := child.explain(body, depth+1)
		if err != nil {
			return nil, wire.In(child.name, err)
		}
		value := wire.V(o)
		if len(o) == 1 && o[0].Name == itself {
			value = o[0].Value
		}
		if values[child.name] == nil {
			layouts = append(layouts, child)
		}
		values[child.name], inner = append(values[child.name], value), after
	}
	for _, child := range layouts {
		if all := values[child.name]; child.many || len(all) > 1 {
			members = append(members, wire.M(child.name, all))
		} else {
			members = append(members, wire.M(child.name, all[0]))
		}
	}
	return members, nil
}

// layoutOf returns a parameter's layout, and the bytes that this describes.
func layoutOf(kind int, body, whole []byte) (layout, []byte) {
	if subtype, data := asImpinj(body); kind == parCustom && impinjLayouts[subtype].name != "" {
		return impinjLayouts[subtype], data
	}
	if l, known := parameterLayouts[kind]; known {
		return l, body
	}
	return many("unknown", rest(itself)), whole
}
