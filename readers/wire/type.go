package wire

import (
	"errors"
	"fmt"
	"strings"
	"time"
)

// Kind is how a person writes a value.
type Kind string

// The kinds.
const (
	KindBool     Kind = "boolean"
	KindInt      Kind = "integer"
	KindNumber   Kind = "number"
	KindWord     Kind = "word"
	KindHex      Kind = "hex"
	KindText     Kind = "text"
	KindDuration Kind = "duration"
	KindTime     Kind = "time"
	KindIP       Kind = "ip"
	KindList     Kind = "list"
	KindObject   Kind = "object"
)

// Type pairs a human value with its bytes. A protocol with a layout of its own
// can fill one in, or derive one with [Type.Checked] or [Type.Via].
type Type struct {
	Kind   Kind
	Hint   string  // what is allowed, such as "0 to 36"
	Item   *Type   // of a list
	Fields []Field // of an object

	// Parse checks what a person gave and returns it in its normal form. Its
	// errors never quote the value, which may be a secret.
	Parse func(Value) (Value, error)
	// Encode writes a parsed value.
	Encode func(*Writer, Value) error
	// Decode reads a value. It takes more than Parse would, since a device may
	// hold what its manual does not list.
	Decode func(*Reader) (Value, error)
}

// Checked adds a rule that parsed values must also meet.
func (t Type) Checked(check func(Value) error) Type {
	parse := t.Parse
	t.Parse = func(v Value) (Value, error) {
		v, err := parse(v)
		if err != nil {
			return v, err
		}
		return v, check(v)
	}
	return t
}

// Via returns a type that people write as t and that travels as raw.
func (t Type) Via(raw Type, toRaw, fromRaw func(Value) Value) Type {
	t.Encode = func(w *Writer, v Value) error {
		v, err := raw.Parse(toRaw(v))
		if err != nil {
			return err
		}
		return raw.Encode(w, v)
	}
	t.Decode = func(r *Reader) (Value, error) {
		v, err := raw.Decode(r)
		if err != nil {
			return v, err
		}
		return fromRaw(v), nil
	}
	return t
}

// FromText reads a value as it is typed on a command line, where strings need
// no quotes and a list of plain values needs no brackets.
func (t Type) FromText(s string) Value {
	switch t.Kind {
	case KindBool, KindInt, KindNumber, KindObject, KindList:
		v, err := ParseJSON([]byte(s))
		if t.Kind == KindList && v.shape != list && t.Item != nil && t.Item.Kind != KindObject {
			var items []Value
			for item := range strings.SplitSeq(s, ",") {
				items = append(items, t.Item.FromText(strings.TrimSpace(item)))
			}
			return V(items)
		}
		if err == nil {
			return v
		}
	}
	return V(s)
}

// blameQuotes adds to an error about v if its quotes, or their lack, are the fault.
func (t Type) blameQuotes(v Value, err error) error {
	other, advice := t.FromText(v.text), "write it without quotes"
	if v.shape == number {
		other, advice = V(v.String()), "write it in quotes"
	}
	if _, again := t.Parse(other); again != nil || v.shape != number && !v.IsText() {
		return err
	}
	return fmt.Errorf("%w; %s", err, advice)
}

// Instant is a time in RFC 3339. It has no bytes until [Type.Via] gives it some.
var Instant = Type{
	Kind: KindTime,
	Hint: "RFC 3339",
	Parse: func(v Value) (Value, error) {
		// Python and SQL print a space for the T, and PostgreSQL a zone without its minutes.
		for _, zone := range []string{"Z07:00", "Z0700", "Z07"} {
			if t, err := time.Parse("2006-01-02T15:04:05"+zone, strings.Replace(v.text, " ", "T", 1)); err == nil {
				return V(t.UTC().Format(time.RFC3339Nano)), nil
			}
		}
		return v, errors.New(`must be a time with a zone, such as "2026-03-01T10:30:00Z"`)
	},
}

// pathError names the field that an error is about, through nested objects.
type pathError struct {
	path string
	err  error
}

func (e *pathError) Error() string { return fmt.Sprintf("%s: %v", e.path, e.err) }
func (e *pathError) Unwrap() error { return e.err }

// In returns err as an error about the named field.
func In(name string, err error) error {
	if inner, ok := err.(*pathError); ok { //nolint:errorlint // only a direct child extends the path
		if !strings.HasPrefix(inner.path, "[") {
			name += "."
		}
		return &pathError{name + inner.path, inner.err}
	}
	return &pathError{name, err}
}
