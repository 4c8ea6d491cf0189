package readers_test

import (
	"bytes"
	"io"
	"slices"
	"sync/atomic"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim"
)

// rewritten is a device whose frames are changed on their way out.
type rewritten struct {
	sim.Device
	change func(frame []byte) []byte
	out    io.Writer
}

func (r rewritten) Connect(out io.Writer) {
	if out != nil {
		out = rewritten{change: r.change, out: out}
	}
	r.Device.Connect(out)
}

func (r rewritten) Write(frame []byte) (int, error) {
	return r.out.Write(r.change(slices.Clone(frame)))
}

// losing damages the first n frames of a device that have this code.
func losing(device sim.Device, code byte, n int32) sim.Device {
	var lost atomic.Int32
	return rewritten{Device: device, change: func(frame []byte) []byte {
		if frame[3] == code && lost.Add(1) <= n {
			frame[len(frame)-2] ^= 1
		}
		return frame
	}}
}

func (s *site) wasAlwaysOnline() {
	s.Helper()
	for _, e := range s.Events(event.Reader) {
		if e.State != event.Online {
			s.Fatalf("the reader was %s: %s", e.State, e.Reason)
		}
	}
}

func (s *site) awaitTID(field *sim.Field, n byte, limit time.Duration) {
	s.Helper()
	s.awaitTag(field, n, limit)
	for _, e := range s.Events(event.Tag) {
		if bytes.Equal(e.EPC, epcOf(n)) && len(e.TID) != 12 {
			s.Fatalf("no TID in %+v", e)
		}
	}
}
