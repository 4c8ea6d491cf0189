package wire

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/spelling"
)

// Field is one argument or result. Make it with [F] and refine it with its methods.
type Field struct {
	Name string // empty for bytes that people neither give nor see
	Type Type

	doc      string
	optional bool
	secret   bool
	hidden   bool
	tag      event.Optional[byte]
	fallback Value
	derive   func(Object) Value
}

// F is a required field that travels in its place, in table order.
func F(name string, t Type) Field { return Field{Name: name, Type: t} }

// Doc says what the field means, where its name does not.
func (f Field) Doc(text string) Field { f.doc = text; return f }

// Optional lets the field be left out, with no bytes for it. Unless it is
// tagged, only other optional fields may follow.
func (f Field) Optional() Field { f.optional = true; return f }

// Tagged makes the field optional, and puts it after an id byte. Tagged fields
// come after all others, and decode in any order.
func (f Field) Tagged(id byte) Field { f.tag, f.optional = event.Some(id), true; return f }

// Required undoes the optional part of Tagged.
func (f Field) Required() Field { f.optional = false; return f }

// Default is sent when the field is left out.
func (f Field) Default(v Value) Field { f.fallback = v; return f }

// DefaultFrom works the default out from the other fields.
func (f Field) DefaultFrom(derive func(Object) Value) Field { f.derive = derive; return f }

// Derived is always worked out from the other fields, as a length is. People
// neither give nor see it.
func (f Field) Derived(derive func(Object) Value) Field { f.derive, f.hidden = derive, true; return f }

// Secret marks a password or key.
func (f Field) Secret() Field { f.secret = true; return f }

func (f Field) visible() bool { return f.Name != "" && !f.hidden }

// Const is bytes that never vary. Other bytes in their place fail to decode,
// which tells apart messages that share a code.
func Const(b ...byte) Field {
	return Field{Type: Type{
		Encode: func(w *Writer, _ Value) error { w.Bytes(b); return nil },
		Decode: func(r *Reader) (Value, error) {
			got, err := r.Bytes(len(b))
			if err == nil && !bytes.Equal(got, b) {
				err = fmt.Errorf("found %X where %X belongs", got, b)
			}
			return Value{}, err
		},
	}}
}

// Reserved is bits that are sent as zeros and ignored when read.
func Reserved(bits int) Field {
	return Field{Type: Type{
		Encode: func(w *Writer, _ Value) error { w.Bits(0, bits); return nil },
		Decode: func(r *Reader) (Value, error) {
			_, err := r.Bits(bits)
			return Value{}, err
		},
	}}
}

// Status is a result byte. Any value but ok ends decoding with a [Refusal].
func Status(ok int, failures map[int]string) Field {
	return Field{Type: Type{
		Encode: func(w *Writer, _ Value) error { return U8.Write(w, int64(ok)) },
		Decode: func(r *Reader) (Value, error) {
			code, err := U8.Read(r)
			if err == nil && int(code) != ok {
				return Value{}, Refusal(int(code), failures)
			}
			return Value{}, err
		},
	}}
}

// Refusal is a device's error code as a word and a number.
func Refusal(code int, failures map[int]string) *event.Error {
	words, ok := failures[code]
	if !ok {
		words = fmt.Sprintf("the device gave error code %d (0x%02X), which its manual does not list", code, code)
	}
	return &event.Error{Code: event.DeviceError, Message: words, DeviceCode: event.Some(code)}
}

// Group is an object made of fields.
func Group(fields ...Field) Type {
	return Type{
		Kind:   KindObject,
		Fields: fields,
		Parse: func(v Value) (Value, error) {
			if v.shape != object {
				return v, errors.New("must be a JSON object")
			}
			parsed, err := parseFields(fields, v.members)
			return V(parsed), err
		},
		Encode: func(w *Writer, v Value) error { return encodeFields(fields, w, v.members) },
		Decode: func(r *Reader) (Value, error) {
			decoded, err := decodeFields(fields, r)
			return V(decoded), err
		},
	}
}

func parseFields(fields []Field, given Object) (Object, error) {
	var names []string
	for _, f := range fields {
		if f.visible() {
			names = append(names, f.Name)
		}
	}
	for _, m := range given {
		if !slices.Contains(names, m.Name) {
			return nil, fmt.Errorf("unknown argument %s%s", spelling.Quote(m.Name), spelling.Hint(m.Name, names))
		}
	}
	var parsed Object
	for _, f := range fields {
		v := given.Get(f.Name)
		if !v.Present() {
			v = f.fallback
		}
		switch {
		case !f.visible():
		case v.Present():
			normal, err := f.Type.Parse(v)
			if err != nil {
				return nil, In(f.Name, f.Type.blameQuotes(v, err))
			}
			parsed = append(parsed, Member{f.Name, normal})
		case !f.optional && f.derive == nil:
			return nil, In(f.Name, fmt.Errorf("is required (%s)", f.Type.summary()))
		}
	}
	return parsed, nil
}

func encodeFields(fields []Field, w *Writer, values Object) error {
	for _, f := range fields {
		if f.derive != nil && !values.Has(f.Name) {
			v, err := f.Type.Parse(f.derive(values))
			if err != nil {
				return In(f.Name, err)
			}
			values = values.With(Member{f.Name, v})
		}
	}
	skipped := ""
	for _, f := range fields {
		v := values.Get(f.Name)
		switch {
		case f.Name != "" && !v.Present():
			if !f.tag.Set {
				skipped = f.Name
			}
			continue
		case f.tag.Set:
			w.Bytes([]byte{f.tag.Value})
		case skipped != "" && f.Name != "":
			return In(skipped, fmt.Errorf("is required when %s is given", f.Name))
		}
		w.scope = values
		if err := f.Type.Encode(w, v); err != nil {
			return In(f.Name, err)
		}
	}
	return nil
}

func decodeFields(fields []Field, r *Reader) (Object, error) {
	var all, shown Object
	decode := func(f Field) error {
		r.scope = all
		v, err := f.Type.Decode(r)
		switch {
		case err != nil && f.Name != "":
			return In(f.Name, err)
		case err == nil && v.Present() && !all.Has(f.Name):
			all = append(all, Member{f.Name, v})
			if f.visible() {
				shown = append(shown, Member{f.Name, v})
			}
		}
		return err
	}
	for _, f := range fields {
		if f.tag.Set || f.optional && r.Left() == 0 {
			continue
		}
		if err := decode(f); err != nil {
			return shown, err
		}
	}
	// An unknown id has an unknown length, so nothing after it can be read.
	for r.Left() > 0 {
		i := slices.IndexFunc(fields, func(f Field) bool { return f.tag == event.Some(r.data[0]) })
		if i < 0 {
			break
		}
		r.data = r.data[1:]
		if err := decode(fields[i]); err != nil {
			return shown, err
		}
	}
	return shown, nil
}
