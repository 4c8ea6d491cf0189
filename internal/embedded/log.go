package embedded

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"

	"github.com/rfid-edge/rfid-edge/internal/logs"
)

// serverLog passes on the server's warnings and errors, and keeps the first one
// that the server cannot get over. The server tells of those in no other way,
// and its own logger would exit the process on a fatal one.
type serverLog struct {
	log    *slog.Logger
	limit  *logs.Limit
	failed context.Context // ends with the failure as its cause
	fail   context.CancelCauseFunc
}

func newServerLog(log *slog.Logger, limit *logs.Limit) *serverLog {
	l := &serverLog{log: log, limit: limit}
	l.failed, l.fail = context.WithCancelCause(context.Background())
	return l
}

func (l *serverLog) failure() error { return context.Cause(l.failed) }

func (l *serverLog) Fatalf(format string, v ...any) {
	text := fmt.Sprintf(format, v...)
	if strings.Contains(format, "listen") {
		l.fail(fmt.Errorf("%w: %s", ErrListen, text))
	}
	l.fail(errors.New(text))
}

func (l *serverLog) Errorf(format string, v ...any) { l.warn(format, v) }

func (l *serverLog) Warnf(format string, v ...any) {
	// This advice is about configuration files, and there is none.
	if !strings.HasPrefix(format, "Plaintext passwords") {
		l.warn(format, v)
	}
}

func (l *serverLog) Noticef(format string, v ...any) {
	if strings.Contains(format, "Slow Consumer") {
		l.warn(format, v)
	}
}

func (*serverLog) Debugf(string, ...any) {}
func (*serverLog) Tracef(string, ...any) {}

func (l *serverLog) warn(format string, v []any) {
	switch text := strings.TrimSpace(fmt.Sprintf(format, v...)); {
	case l.failure() != nil: // the rest follows from that
		l.log.Debug("embedded broker", "says", text)
	case isLasting(text):
		l.fail(errors.New(text))
	default:
		l.limit.Log(l.log, slog.LevelWarn, "embedded broker", "says", text)
	}
}

// isLasting reports whether a line tells of a failure that only a restart ends. It goes by
// how the line starts, as one about a client starts with its address and may quote its words.
func isLasting(line string) bool {
	starts := func(prefixes ...string) bool {
		return slices.ContainsFunc(prefixes, func(p string) bool { return strings.HasPrefix(line, p) })
	}
	switch {
	case starts("Filestore [", "JetStream stream '"): // the stream refuses every later message
		return strings.Contains(strings.ToLower(line), "critical write error")
	case starts("Filesystem permission denied"): // JetStream is turned off
		return true
	case starts("Error recreating stream", "Error adding consumer", "Error reading"): // it is left out at the start
		return fromDisk(line)
	}
	return false
}
