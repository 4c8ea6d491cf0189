package wire

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strconv"

	"github.com/rfid-edge/rfid-edge/internal/spelling"
)

// maxDepth is well above the nesting of any message.
const maxDepth = 16

// ParseJSON reads one JSON value. Null is absent. A name given twice is an
// error, as there is no telling which of two tags a command means.
func ParseJSON(data []byte) (Value, error) {
	dec := json.NewDecoder(bytes.NewReader(data))
	v, err := readValue(dec, 0)
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	if err != nil {
		return Value{}, err
	}
	if _, err := dec.Token(); !errors.Is(err, io.EOF) {
		return Value{}, errors.New("more text follows the JSON value")
	}
	return v, nil
}

func readValue(dec *json.Decoder, depth int) (Value, error) {
	token, err := dec.Token()
	if err != nil {
		return Value{}, err
	}
	switch t := token.(type) {
	case bool:
		return V(t), nil
	case float64:
		return V(t), nil
	case string:
		return V(t), nil
	case json.Delim:
		if depth == maxDepth {
			return Value{}, errors.New("nested too deeply")
		}
		if t == '[' {
			return readList(dec, depth+1)
		}
		return readObject(dec, depth+1)
	}
	return Value{}, nil
}

func readList(dec *json.Decoder, depth int) (Value, error) {
	var items []Value
	for dec.More() {
		item, err := readValue(dec, depth)
		if err != nil {
			return Value{}, err
		}
		items = append(items, item)
	}
	_, err := dec.Token()
	return V(items), err
}

func readObject(dec *json.Decoder, depth int) (Value, error) {
	var members Object
	seen := map[string]bool{}
	for dec.More() {
		name, err := readValue(dec, depth)
		if err != nil {
			return Value{}, err
		}
		if seen[name.text] {
			return Value{}, fmt.Errorf("%s is given twice", spelling.Quote(name.text))
		}
		seen[name.text] = true
		v, err := readValue(dec, depth)
		if err != nil {
			return Value{}, err
		}
		members = append(members, Member{name.text, v})
	}
	_, err := dec.Token()
	return V(members), err
}

// IsObject reports whether v is a JSON object.
func (v Value) IsObject() bool { return v.shape == object }

// IsText reports whether v is a JSON string.
func (v Value) IsText() bool { return v.shape == text }

// IsNumber reports whether v is a JSON number.
func (v Value) IsNumber() bool { return v.shape == number }

// MarshalJSON writes the value; an absent one is null.
func (v Value) MarshalJSON() ([]byte, error) { return v.appendJSON(nil), nil }

// MarshalJSON writes the present members in order.
func (o Object) MarshalJSON() ([]byte, error) { return V(o).MarshalJSON() }

// String returns the value as JSON.
func (v Value) String() string { return string(v.appendJSON(nil)) }

// String returns the object as JSON.
func (o Object) String() string { return V(o).String() }

func (v Value) appendJSON(dst []byte) []byte {
	switch v.shape {
	case boolean:
		return strconv.AppendBool(dst, v.Bool())
	case number:
		return strconv.AppendFloat(dst, v.number, 'f', -1, 64)
	case text:
		quoted, _ := json.Marshal(v.text) // a string always encodes
		return append(dst, quoted...)
	case list:
		dst = append(dst, '[')
		for _, item := range v.list {
			dst = append(item.appendJSON(dst), ',')
		}
		return append(bytes.TrimSuffix(dst, []byte{','}), ']')
	case object:
		dst = append(dst, '{')
		for _, m := range v.members {
			if m.Value.Present() {
				dst = append(V(m.Name).appendJSON(dst), ':')
				dst = append(m.Value.appendJSON(dst), ',')
			}
		}
		return append(bytes.TrimSuffix(dst, []byte{','}), '}')
	}
	return append(dst, "null"...)
}
