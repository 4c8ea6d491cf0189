package readers

import (
	"fmt"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/commands"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

// Standard returns a common command: one with the same arguments on every
// protocol that can do it. A driver gives its name and the function that does it.
func Standard(name string, run func(args wire.Object) (wire.Object, error)) Command {
	m := commands.Find(commands.Common, name)
	if m == nil {
		panic(fmt.Sprintf("readers: %q is no common command", name))
	}
	return Command{m, run}
}

// InfoResult is the result of the info command.
func (s *Session) InfoResult(d event.Device) wire.Object {
	result := wire.Object{wire.M("protocol", s.reader.config.Protocol.Name)}
	for _, m := range []wire.Member{
		wire.M("model", d.Model), wire.M("serial_number", d.SerialNumber), wire.M("firmware", d.Firmware), wire.M("dialect", d.Dialect),
	} {
		if m.Value.Text() != "" {
			result = append(result, m)
		}
	}
	return result
}

// RunRaw is the raw command for any protocol. Tag reports among the frames
// that it collects reach the driver as well.
func (s *Session) RunRaw(args wire.Object) (wire.Object, error) {
	const mostFrames = 100
	frames := []wire.Value{}
	s.deliver(nil)
	// Not traced: there is no telling where arbitrary bytes hold a password.
	data := args.Get("hex").Bytes()
	s.conn.echoes.sent(data)
	_ = s.write(data)
	_, _ = s.Exchange(nil, args.Get("wait").Duration()+s.RoundTrip(), func(frame []byte) Verdict {
		if len(frames) < mostFrames {
			frames = append(frames, wire.V(frame))
		}
		return Other
	})
	return wire.Object{wire.M("frames", frames)}, s.err
}
