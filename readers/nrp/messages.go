package nrp

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

// This file holds the types and fields that many messages share.

const (
	read    = event.LevelRead
	operate = event.LevelOperate
	admin   = event.LevelAdmin

	// noCode marks a command that is made of other messages.
	noCode = -1

	maxDBm = 36
	// ports is the most inputs or outputs that a frame can name. A reader refuses those that it lacks.
	ports = 255
)

type fields = []wire.Field

var regions = []string{"china", "china_840", "china_both", "fcc", "etsi", "japan", "taiwan", "indonesia", "russia", "test", "japan_lbt"}

var (
	flag     = wire.U8.Bool()
	text     = wire.Len16.Text(0, 255)
	blob     = wire.Len16.Hex(0, maxData)
	tens     = wire.U16.Duration(10 * time.Millisecond)
	seconds  = wire.U16.Duration(time.Second)
	region   = wire.U8.Words(regions...)
	celsius  = wire.S16.Linear(0.01, 0, -327.68, 327.67)
	baudRate = wire.U8.Choice(map[int]float64{0: 9600, 1: 19200, 2: 115200, 3: 230400, 4: 460800})

	enabled = wire.F("enabled", flag)
	save    = wire.F("save", flag).Doc("keep it through a power cut; the reader does if this is left out")
	// A command that both reads and writes a setting starts with one of these.
	asking  = wire.Const(0)
	setting = wire.Const(1)
	done    = status("the reader could not do it")
)

// status is a result byte, with the words for its failures from 1 up.
func status(failures ...string) wire.Field {
	words := map[int]string{}
	for i, failure := range failures {
		if failure != "" {
			words[i+1] = failure
		}
	}
	return wire.Status(0, words)
}

func appendStamp(dst []byte, t time.Time) []byte {
	return be.AppendUint32(be.AppendUint32(dst, uint32(t.Unix())), uint32(t.Nanosecond()/1000))
}

// instant is seconds and microseconds since 1970.
var instant = wire.Instant.Checked(func(v wire.Value) error {
	if s := v.Time().Unix(); s < 0 || s > math.MaxUint32 {
		return errors.New("must be from 1970 to 2105")
	}
	return nil
}).Via(wire.HexOf(8),
	func(v wire.Value) wire.Value { return wire.V(appendStamp(nil, v.Time())) },
	func(raw wire.Value) wire.Value { return wire.V(stampTime(raw.Bytes())) })

// dotted is a version. It only comes from the reader.
var dotted = wire.Type{Kind: wire.KindText, Hint: "four numbers with dots", Parse: wire.IPv4.Parse, Encode: wire.IPv4.Encode, Decode: wire.IPv4.Decode}

// skipped steps over a parameter that is not shown.
func skipped(id byte, t wire.Type) wire.Field { return wire.F("", t).Tagged(id) }

// byPort is a list of objects whose first field is a port, which on the wire is
// the id of the second. It ends at an id that is no port.
func byPort(port string, most int, value wire.Field) wire.Type {
	item := wire.Group(wire.F(port, wire.U8.Range(1, int64(most))), value)
	t := wire.Rest.List(item, 1, most).Checked(func(v wire.Value) error {
		var seen []int
		for _, each := range v.List() {
			n := each.Object().Get(port).Int()
			if slices.Contains(seen, n) {
				return fmt.Errorf("names %s %d twice", port, n)
			}
			seen = append(seen, n)
		}
		return nil
	})
	t.Decode = func(r *wire.Reader) (wire.Value, error) {
		var items []wire.Value
		for {
			ahead := *r
			if id, _ := wire.U8.Read(&ahead); id < 1 || id > int64(most) {
				return wire.V(items), nil
			}
			each, err := item.Decode(r)
			if err != nil {
				return wire.Value{}, err
			}
			items = append(items, each)
		}
	}
	return t
}

// tagged gives fields the ids from first up.
func tagged(first byte, all ...wire.Field) fields {
	all = slices.Clone(all)
	for i := range all {
		all[i] = all[i].Tagged(first + byte(i))
	}
	return all
}

// after puts fields behind the first.
func after(first wire.Field, rest fields, more ...wire.Field) fields {
	return slices.Concat(fields{first}, rest, more)
}

func needsOne(args wire.Object) error {
	if len(args) == 0 {
		return errors.New("give at least one argument")
	}
	return nil
}

// needs requires arguments when another has a given value.
func needs(name string, value wire.Value, required ...string) func(wire.Object) error {
	return func(args wire.Object) error {
		for _, each := range required {
			if args.Get(name).String() == value.String() && !args.Has(each) {
				return wire.In(each, fmt.Errorf("is required when %s is %v", name, value))
			}
		}
		return nil
	}
}
