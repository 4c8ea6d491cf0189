package nrp

import (
	"errors"
	"fmt"
	"slices"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

// byCode holds every message that travels as a single command and reply.
var byCode = func() map[int][]*wire.Message {
	parts := []*wire.Message{
		requestCache, ackTag, getWhitelistPacket, putWhitelistPacket, startWifiScan, getWifiScanPacket, carrierOn, getStandingWave,
	}
	index := map[int][]*wire.Message{}
	for _, m := range slices.Concat(natives, parts) {
		index[m.Code] = append(index[m.Code], m)
	}
	return index
}()

// decodeAll also returns how many bytes at the end belong to no field.
func decodeAll(all fields, data []byte) (values wire.Object, rest int, err error) {
	outer, err := wire.Decode(fields{wire.F("data", wire.Group(all...)), wire.F("rest", wire.Rest.Hex(0, maxData))}, data)
	return outer.Get("data").Object(), len(outer.Get("rest").Bytes()), err
}

func checkFrame(raw []byte) error {
	switch size := declaredSize(raw); {
	case size == readers.NoFrame:
		return errors.New("not an NRP frame, which starts with 5A 00 01 and holds at most 1024 bytes of data")
	case size == readers.NeedMore:
		return errors.New("the frame ends inside its header")
	case size != len(raw):
		return fmt.Errorf("the frame has %d bytes, and its header calls for %d", len(raw), size)
	}
	end := len(raw) - crcSize
	if has, want := be.Uint16(raw[end:]), checksum(raw[1:end]); has != want {
		return fmt.Errorf("bad checksum: the frame has %04X, and its bytes give %04X", has, want)
	}
	return nil
}

func explain(raw []byte) ([]wire.Object, error) {
	if err := checkFrame(raw); err != nil {
		return nil, err
	}
	f := parse(raw)
	up, known := uploads[f.code]
	switch {
	case f.protocol == hubType:
		up, known = hubSwitch, f.code&0xFF == 0x03
	case !f.upload && f.code != errorFrame:
		return explainExchange(f)
	}
	if !known {
		return []wire.Object{reading(f, "report", "unknown", "", nil, len(f.data))}, nil
	}
	values, rest, err := decodeAll(up.fields, f.data)
	if err != nil {
		return nil, fmt.Errorf("the frame does not fit nrp.%s: %w", up.name, err)
	}
	if r := new(tagRead); f.protocol == readerType && isTagUpload(f.code) && r.decode(f) && r.unknown {
		// What the driver finds behind an unknown parameter.
		if r.stamp != nil && f.code != uploadMerged {
			values = values.With(wire.M("device_time", r.DeviceTime.Time))
		}
		if r.number.Set {
			values = values.With(wire.M("packet", int64(r.number.Value)))
		}
	}
	return []wire.Object{reading(f, "report", "nrp."+up.name, up.section, values, rest)}, nil
}

// explainExchange tries both directions, as a command and its reply have the
// same header. A reading that fits exactly pushes out those that do not.
func explainExchange(f frame) ([]wire.Object, error) {
	if len(byCode[f.code]) == 0 {
		return []wire.Object{reading(f, "command or reply", "unknown", "", nil, len(f.data))}, nil
	}
	var exact, loose []wire.Object
	for _, m := range byCode[f.code] {
		if args, rest, err := decodeAll(m.Args, f.data); err == nil {
			found := reading(f, "command", m.Name, m.Section, args, rest)
			if _, err := wire.Encode(m.Args, args); err == nil && rest == 0 {
				exact = append(exact, found)
			} else if len(m.Args) > 0 {
				loose = append(loose, found)
			}
		}
		result, rest, err := decodeAll(m.Result, f.data)
		fits := rest == 0
		if refusal, ok := errors.AsType[*event.Error](err); ok {
			code := refusal.DeviceCode.Value
			result, err = wire.Object{wire.M("error", refusal.Message), wire.M("device_code", code)}, nil
			// At most the address at which a write failed follows the code.
			fits = refusal.Message != wire.Refusal(code, nil).Message && (len(f.data) == 1 || len(f.data) <= 4 && f.code>>8 == 2 && len(exact) == 0)
		}
		switch found := reading(f, "reply", m.Name, m.Section, result, rest); {
		case err != nil || len(f.data) == 0:
		case fits:
			exact = append(exact, found)
		default:
			loose = append(loose, found)
		}
	}
	switch {
	case len(exact) > 0:
		return exact, nil
	case len(loose) > 0:
		return loose, nil
	}
	return nil, fmt.Errorf("the data fits neither the command %s nor its reply", byCode[f.code][0].Name)
}

func reading(f frame, direction, name, section string, values wire.Object, undecoded int) wire.Object {
	o := wire.Object{wire.M("direction", direction), wire.M("message", name)}
	if section != "" {
		o = append(o, wire.M("section", section))
	}
	o = append(o, wire.M("category", f.code>>8), wire.M("mid", []byte{byte(f.code)}))
	if f.address.Set {
		o = append(o, wire.M("bus_address", f.address.Value))
	}
	if o = append(o, values...); undecoded > 0 {
		o = append(o, wire.M("undecoded", f.data[len(f.data)-undecoded:]))
	}
	return o
}

// public shows only the header of a frame that may hold a secret, or that is unknown.
func public(raw []byte) int {
	if split(raw) != len(raw) || len(raw) == 0 {
		return min(len(raw), plainHeader)
	}
	switch f := parse(raw); {
	case !f.upload && f.code == getInfo.Code && len(f.data) > 1:
		if n := publicInfo(f.data); n < len(f.data) {
			return headerSize(raw) + n
		}
	case mayHoldSecret(f):
		return headerSize(raw)
	}
	return len(raw)
}

// publicInfo returns how much of a reader's identity comes ahead of the first parameter that may be a key.
func publicInfo(data []byte) int {
	var ok bool
	rest := data
	for _, size := range []int{counted, 4, counted} {
		if _, rest, ok = take(rest, size); !ok {
			return 0
		}
	}
	for sizes := map[byte]int{0x01: 4, 0x02: counted, 0x03: counted, 0x08: 4}; len(rest) > 0 && sizes[rest[0]] != 0; {
		if _, rest, ok = take(rest[1:], sizes[rest[0]]); !ok {
			return 0
		}
	}
	return len(data) - len(rest)
}

func mayHoldSecret(f frame) bool {
	if f.upload && isTagUpload(f.code) {
		var r tagRead
		return !r.decode(f) || r.reserved != nil || r.unknown
	}
	if up, known := uploads[f.code]; f.upload || f.code == errorFrame {
		return !known || up.fields == nil || wire.HasSecret(up.fields)
	}
	messages := byCode[f.code]
	switch {
	case len(f.data) <= 1: // a status
		return false
	case len(messages) == 1 && isRead(messages[0]):
		return !isPlainRead(messages[0], f.data)
	}
	return len(messages) == 0 || slices.ContainsFunc(messages, func(m *wire.Message) bool {
		return wire.HasSecret(m.Args) || wire.HasSecret(m.Result)
	})
}

// isPlainRead reports whether data is a read command with no password, key or guess at one.
func isPlainRead(m *wire.Message, data []byte) bool {
	args, rest, err := decodeAll(m.Args, data)
	return isRead(m) && m != readCombined && err == nil && rest == 0 && !args.Has("password") && !args.Has("des_key") && !readsSecrets(args)
}
