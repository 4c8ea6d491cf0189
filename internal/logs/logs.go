// Package logs makes the agent's logger, for a terminal, a file or journald. It keeps
// a stalled log from holding up the agent, and limits how often one source writes.
package logs

import (
	"context"
	"io"
	"log/slog"
	"os"
	"sync"

	"github.com/coreos/go-systemd/v22/journal"
)

// Format is how a log line is written.
type Format string

// The formats.
const (
	Text Format = "text"
	JSON Format = "json"
)

// New returns a logger that writes to w. If that is standard error and journald
// reads it, each line starts with its priority and has no time.
func New(w io.Writer, level slog.Level, format Format) *slog.Logger {
	return slog.New(newHandler(w, isJournal(w), level, format))
}

func newHandler(w io.Writer, journald bool, level slog.Level, format Format) slog.Handler {
	if journald {
		return forJournal(w, level, format)
	}
	return format.handler(w, &slog.HandlerOptions{Level: level})
}

// Plain reports whether w may take free text, as no program parses its lines.
func Plain(w io.Writer, format Format) bool { return format != JSON && !isJournal(w) }

func isJournal(w io.Writer) bool {
	is, err := journal.StderrIsJournalStream()
	return w == io.Writer(os.Stderr) && err == nil && is
}

func (f Format) handler(w io.Writer, o *slog.HandlerOptions) slog.Handler {
	if f == JSON {
		return slog.NewJSONHandler(w, o)
	}
	return slog.NewTextHandler(w, o)
}

func forJournal(w io.Writer, level slog.Level, format Format) slog.Handler {
	out := &prefixer{w: w}
	withoutTime := func(groups []string, a slog.Attr) slog.Attr {
		if len(groups) == 0 && a.Key == slog.TimeKey {
			return slog.Attr{}
		}
		return a
	}
	return journalHandler{format.handler(out, &slog.HandlerOptions{Level: level, ReplaceAttr: withoutTime}), out}
}

// prefixer puts the priority before a line, in the same write.
type prefixer struct {
	mu       sync.Mutex // held from choosing the priority until the line is written
	priority string
	w        io.Writer
}

func (p *prefixer) Write(line []byte) (int, error) {
	n, err := p.w.Write(append([]byte(p.priority), line...))
	return max(n-len(p.priority), 0), err
}

type journalHandler struct {
	slog.Handler
	out *prefixer
}

func (h journalHandler) Handle(ctx context.Context, r slog.Record) error {
	h.out.mu.Lock()
	defer h.out.mu.Unlock()
	h.out.priority = priority(r.Level)
	return h.Handler.Handle(ctx, r)
}

func (h journalHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return journalHandler{h.Handler.WithAttrs(attrs), h.out}
}

func (h journalHandler) WithGroup(name string) slog.Handler {
	return journalHandler{h.Handler.WithGroup(name), h.out}
}

// priority is a prefix of sd-daemon(3).
func priority(level slog.Level) string {
	switch {
	case level >= slog.LevelError:
		return "<3>"
	case level >= slog.LevelWarn:
		return "<4>"
	case level >= slog.LevelInfo:
		return "<6>"
	}
	return "<7>"
}
