package readers

import (
	"context"
	"log/slog"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/inspect"
)

// Trace logs the device's frames from now on for the given time, as [Config.Trace]
// does for good. It replaces an earlier call, and works while the device is offline.
func (r *Reader) Trace(length time.Duration) error {
	if length > 0 && !r.log.Enabled(context.Background(), slog.LevelInfo) {
		return event.Errorf(event.Unsupported, "frames are logged at the level info, which this log leaves out; set RFID_LOG_LEVEL=info")
	}
	if length <= 0 {
		r.traceUntil.Store(nil)
	} else {
		r.traceUntil.Store(new(time.Now().Add(length)))
	}
	return nil
}

func (r *Reader) tracing() bool {
	until := r.traceUntil.Load()
	if until != nil && !time.Now().Before(*until) {
		r.traceUntil.CompareAndSwap(until, nil)
		until = nil
	}
	return r.config.Trace || until != nil
}

func (s *Session) trace(kind inspect.Traffic, data []byte) {
	if s.tap != nil {
		s.tap(kind, data)
	}
	s.reader.trace(kind, data)
}

func (r *Reader) trace(kind inspect.Traffic, frame []byte) {
	if !r.tracing() || kind == inspect.Echoed {
		return
	}
	if kind == inspect.Skipped {
		// A damaged frame may hold a password, and there is no telling where.
		r.log.Info("frame", "skipped_bytes", len(frame))
		return
	}
	public := 0
	if r.config.Protocol.Public != nil {
		public = min(r.config.Protocol.Public(frame), len(frame))
	}
	attrs := []any{string(kind), event.Hex(frame[:public]).String()}
	if public < len(frame) {
		attrs = append(attrs, "hidden_bytes", len(frame)-public)
	}
	r.log.Info("frame", attrs...)
}
