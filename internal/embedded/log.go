package embedded

import (
	"errors"
	"fmt"
	"log/slog"
	"strings"
)

// serverLog passes on the server's warnings and errors. It keeps a fatal one for
// Start, where the server's own logger would exit the process.
type serverLog struct {
	log    *slog.Logger
	fatals chan error
}

func newServerLog(log *slog.Logger) serverLog {
	return serverLog{log: log, fatals: make(chan error, 1)}
}

func (l serverLog) fatal() error {
	select {
	case err := <-l.fatals:
		return err
	default:
		return nil
	}
}

func (l serverLog) Fatalf(format string, v ...any) {
	text := fmt.Sprintf(format, v...)
	err := errors.New(text)
	if strings.Contains(format, "listen") {
		err = fmt.Errorf("%w: %s", ErrListen, text)
	}
	select {
	case l.fatals <- err:
	default:
	}
}

func (l serverLog) Errorf(format string, v ...any) { l.warn(format, v) }

func (l serverLog) Warnf(format string, v ...any) {
	// This advice is about configuration files, and there is none.
	if !strings.HasPrefix(format, "Plaintext passwords") {
		l.warn(format, v)
	}
}

func (l serverLog) Noticef(format string, v ...any) {
	if strings.Contains(format, "Slow Consumer") {
		l.warn(format, v)
	}
}

func (serverLog) Debugf(string, ...any) {}
func (serverLog) Tracef(string, ...any) {}

func (l serverLog) warn(format string, v []any) {
	l.log.Warn("embedded broker", "says", fmt.Sprintf(format, v...))
}
