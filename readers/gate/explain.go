package gate

import (
	"encoding/binary"
	"fmt"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

// explain gives every reading that fits: a frame shows neither who sent it nor what it answers.
func explain(frame []byte) ([]wire.Object, error) {
	if len(frame) < overhead {
		return nil, fmt.Errorf("a gate frame has at least %d bytes, and this has %d", overhead, len(frame))
	}
	if int(frame[0]) != len(frame) {
		return nil, fmt.Errorf("the length byte says %d, and the frame has %d bytes", frame[0], len(frame))
	}
	end := len(frame) - 2
	if got, want := binary.LittleEndian.Uint16(frame[end:]), crc(frame[:end]); got != want {
		return nil, fmt.Errorf("bad checksum: the frame has %04X, and its bytes give %04X (sent low byte first)", got, want)
	}
	readings := explainCommand(frame)
	if reply(frame).address() != broadcast {
		readings = append(readings, explainReply(frame)...)
	}
	if len(readings) == 0 {
		return nil, fmt.Errorf("the frame is sound, but no command or reply has %02X with %d data bytes", frame[2], len(frame)-overhead)
	}
	return readings, nil
}

var driversOwn = []*wire.Message{
	{Name: "gate.poll_inventory", Code: pollInventory}, {Name: "gate.poll_eas", Code: pollEAS}, {Name: "gate.acknowledge", Code: acknowledge},
}

func explainCommand(frame reply) []wire.Object {
	for _, list := range [][]*wire.Message{driversOwn, messages} {
		for _, m := range list {
			if m.Code != int(frame[2]) || len(m.Args) == 0 && len(frame.data()) > 0 {
				continue
			}
			if args, err := wire.Decode(m.Args, frame.data()); err == nil {
				if args.Has("address") {
					args = wire.Object{wire.M("new_address", args.Get("address"))}
				}
				head := wire.Object{wire.M("direction", "host"), wire.M("message", m.Name), wire.M("address", int(frame.address()))}
				return []wire.Object{head.With(args...)}
			}
		}
	}
	return nil
}

func explainReply(r reply) []wire.Object {
	blocked := []int{}
	for i := range 4 {
		if r.beams()>>i&1 != 0 {
			blocked = append(blocked, i+1)
		}
	}
	var readings []wire.Object
	add := func(name string, fields ...wire.Member) {
		readings = append(readings, wire.Object{
			wire.M("direction", "device"), wire.M("message", name), wire.M("address", int(r.address())),
			wire.M("status", r.status()), wire.M("blocked_beams", blocked),
		}.With(fields...))
	}
	data := r.data()
	if words, failed := failures[r.status()]; failed && len(data) == 0 {
		add("gate.refusal", wire.M("error", words))
	}
	if rec := decodeRecord(pollInventory, r); rec.kind == personRecord {
		counts, _ := wire.Decode(countFields, data[1:]) // decodeRecord checked the size
		way := event.In
		if rec.reverse {
			way = event.Out
		}
		add("gate.passage", wire.Object{wire.M("way", way)}.With(counts...).With(explainStamp(rec.stamp)...)...)
	} else if rec.kind != nonsense && (len(rec.data) == len(data) || !rec.stamp.time(time.Now()).IsZero()) {
		// With padding, many other replies would fit, but for the stamp.
		tags := []wire.Value{}
		for rest := rec.tags; len(rest) > 0; {
			var id []byte
			id, rest = nextTag(rest)
			tags = append(tags, wire.V(id))
		}
		add("gate.tags", explainStamp(rec.stamp).With(wire.M("tags", tags))...)
	}
	if rec := decodeRecord(pollEAS, r); rec.kind == nothing || rec.kind == alarmRecord {
		fields := explainStamp(rec.stamp).With(wire.M("alarm", rec.kind == alarmRecord))
		if len(rec.epc) > 0 {
			fields = fields.With(wire.M("epc", rec.epc))
		}
		add("gate.eas", fields...)
	}
	if r.status() != statusOK {
		return readings
	}
	if len(data) == 0 {
		add("gate.done")
	}
	for _, m := range messages {
		size, sized := replySizes[m]
		if m == getInventory && len(data) > 6 {
			size, sized = 8, true
			if len(data) > 7 {
				size += (int(data[7]) + 7) / 8
			}
		}
		if result, err := m.Decode(data); sized && size == len(data) && err == nil {
			add(m.Name, result...)
		}
	}
	return readings
}

func explainStamp(s stamp) wire.Object {
	if b := s.raw; s.dayOnly {
		clock := fmt.Sprintf("%02d:%02d:%02d.%03d", b[1], b[2], b[3], binary.BigEndian.Uint16(b[4:]))
		return wire.Object{wire.M("day", int(b[0])), wire.M("time_of_day", clock)}
	}
	if t := s.time(time.Time{}); !t.IsZero() {
		return wire.Object{wire.M("time", t)}
	}
	return wire.Object{wire.M("invalid_time", s.raw[:])}
}
