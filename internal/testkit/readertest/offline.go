package readertest

import (
	"log/slog"
	"time"

	"github.com/rfid-edge/rfid-edge/readers"
)

// CountingSink keeps nothing, so that it allocates nothing.
type CountingSink struct {
	readers.Sink
	Reports int
}

// Submit implements [readers.Sink].
func (s *CountingSink) Submit(*readers.Report) (uint64, bool) { s.Reports++; return 0, true }

// Drained implements [readers.Sink].
func (*CountingSink) Drained(time.Time) {}

// OfflineDriver returns a protocol's driver with a session but no link.
func OfflineDriver(protocol *readers.Protocol, sink readers.Sink) readers.Driver {
	var d readers.Driver
	p := *protocol
	p.New = func(s *readers.Session) readers.Driver { d = protocol.New(s); return d }
	readers.NewSet([]readers.Config{{Name: "r", Protocol: &p}}, readers.Options{
		Log: slog.New(slog.DiscardHandler), Sink: func(string) readers.Sink { return sink },
	})
	return d
}
