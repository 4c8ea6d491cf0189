package rfly

import (
	"errors"
	"fmt"
	"slices"

	"github.com/rfid-edge/rfid-edge/readers/wire"
)

func explain(frame []byte) ([]wire.Object, error) {
	overhead, read := hostOverhead, explainCommand
	switch string(frame[:min(len(frame), 2)]) {
	case hostHeader:
	case deviceHeader:
		overhead, read = deviceOverhead, explainReply
	default:
		return nil, errors.New("an RFly frame starts with AA 55 from the host, or BB DD from the reader")
	}
	if len(frame) < overhead {
		return nil, fmt.Errorf("such a frame has at least %d bytes, and this has %d", overhead, len(frame))
	}
	end := len(frame) - 2
	switch sum := xor(frame[2:end]); {
	case int(frame[2]) != len(frame)-overhead:
		return nil, fmt.Errorf("the length byte says %d data bytes, and the frame has %d", frame[2], len(frame)-overhead)
	case frame[end+1] != endByte:
		return nil, fmt.Errorf("the frame ends with %02X, not 0D", frame[end+1])
	case frame[end] != sum:
		return nil, fmt.Errorf("bad checksum: the frame has %02X, and its bytes give %02X", frame[end], sum)
	}
	reading, err := read(frame)
	if err != nil {
		return nil, err
	}
	return []wire.Object{reading}, nil
}

func head(direction string, m *wire.Message) wire.Object {
	return wire.Object{wire.M("direction", direction), wire.M("message", m.Name), wire.M("code", []byte{byte(m.Code)})}
}

func explainCommand(frame []byte) (wire.Object, error) {
	m, args, err := decodeCommand(messages, int(frame[3]), frame[4:len(frame)-2])
	if err != nil {
		return nil, err
	}
	return append(head("host", m), args...), nil
}

func explainReply(frame []byte) (wire.Object, error) {
	r := reply(frame)
	i := slices.IndexFunc(messages, func(m *wire.Message) bool { return m.Code == r.code() })
	if i < 0 {
		return nil, fmt.Errorf("the manual has no command with code %02X", r.code())
	}
	m := messages[i]
	reading := append(head("device", m), wire.M("status", r.status()))
	switch {
	case r.status() != statusOK:
		return append(reading, wire.M("error", wire.Refusal(r.status(), failures).Message)), nil
	case isInventory(m.Code) && len(r.data()) > 0:
		tags, ok := appendTags(nil, m.Code, r.data())
		if !ok {
			return nil, fmt.Errorf("%s: the lengths of the tags do not add up to the frame's", m.Name)
		}
		var listed []wire.Object
		for _, t := range tags {
			listed = append(listed, t.object())
		}
		return append(reading, wire.M("tags", listed)), nil
	}
	result, err := m.Decode(r.data())
	if err != nil {
		return nil, fmt.Errorf("%s: %w", m.Name, err)
	}
	return append(reading, result...), nil
}
