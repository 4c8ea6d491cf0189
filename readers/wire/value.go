package wire

import (
	"encoding/hex"
	"slices"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
)

type shape uint8

const (
	absent shape = iota
	boolean
	number
	text
	list
	object
)

// Value is an argument or result as JSON holds it. The zero Value is absent.
// An accessor returns its zero on a value of another shape.
type Value struct {
	shape   shape
	number  float64
	text    string
	list    []Value
	members Object
}

// Native lists the Go types that have a Value. Bytes become hex; durations
// and times become strings.
type Native interface {
	bool | int | int64 | float64 | string | []byte | time.Duration | time.Time |
		[]int | []string | []Value | []Object | Object | Value
}

// V converts a Go value.
func V[T Native](native T) Value {
	switch v := any(native).(type) {
	case bool:
		if v {
			return Value{shape: boolean, number: 1}
		}
		return Value{shape: boolean}
	case int:
		return V(float64(v))
	case int64:
		return V(float64(v))
	case float64:
		return Value{shape: number, number: v}
	case string:
		return Value{shape: text, text: v}
	case []byte:
		return V(event.Hex(v).String())
	case time.Duration:
		return V(v.String())
	case time.Time:
		return V(event.At(v).String())
	case []int:
		return listOf(v)
	case []string:
		return listOf(v)
	case []Object:
		return listOf(v)
	case []Value:
		return Value{shape: list, list: v}
	case Object:
		return Value{shape: object, members: v}
	default:
		return v.(Value)
	}
}

func listOf[T Native](items []T) Value {
	values := make([]Value, len(items))
	for i, item := range items {
		values[i] = V(item)
	}
	return V(values)
}

// Present reports whether there is a value.
func (v Value) Present() bool { return v.shape != absent }

// Bool returns a boolean.
func (v Value) Bool() bool { return v.shape == boolean && v.number != 0 }

// Float returns a number.
func (v Value) Float() float64 { return v.number }

// Int returns a number that fits 31 bits; use Int64 for wider ones.
func (v Value) Int() int { return int(v.number) }

// Int64 returns a whole number.
func (v Value) Int64() int64 { return int64(v.number) }

// Text returns a string.
func (v Value) Text() string { return v.text }

// List returns a list's items.
func (v Value) List() []Value { return v.list }

// Object returns an object's members.
func (v Value) Object() Object { return v.members }

// Ints returns a list of numbers.
func (v Value) Ints() []int {
	ints := make([]int, len(v.list))
	for i, item := range v.list {
		ints[i] = item.Int()
	}
	return ints
}

// Bytes returns the bytes of a parsed hex value.
func (v Value) Bytes() []byte {
	b, _ := hex.DecodeString(v.text)
	return b
}

// Duration returns a parsed duration.
func (v Value) Duration() time.Duration {
	d, _ := time.ParseDuration(v.text)
	return d
}

// Time returns a parsed time.
func (v Value) Time() time.Time {
	t, _ := time.Parse(time.RFC3339Nano, v.text)
	return t
}

// Member is one named value of an Object.
type Member struct {
	Name  string
	Value Value
}

// M makes a member: wire.Object{wire.M("dbm", 25)}.
func M[T Native](name string, v T) Member { return Member{name, V(v)} }

// Object is a JSON object that keeps its order.
type Object []Member

// Get returns the named value, which is absent if there is none.
func (o Object) Get(name string) Value {
	for _, m := range o {
		if m.Name == name {
			return m.Value
		}
	}
	return Value{}
}

// Has reports whether the named value is present.
func (o Object) Has(name string) bool { return o.Get(name).Present() }

// With returns a copy in which the given members are replaced or added.
func (o Object) With(members ...Member) Object {
	o = slices.Clone(o)
	for _, m := range members {
		if i := slices.IndexFunc(o, func(old Member) bool { return old.Name == m.Name }); i >= 0 {
			o[i] = m
		} else {
			o = append(o, m)
		}
	}
	return o
}

// Without returns a copy that lacks the named members.
func (o Object) Without(names ...string) Object {
	return slices.DeleteFunc(slices.Clone(o), func(m Member) bool { return slices.Contains(names, m.Name) })
}
