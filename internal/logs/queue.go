package logs

import (
	"bytes"
	"context"
	"io"
	"log/slog"
	"sync"
	"time"
)

const (
	// queueBytes bounds the lines that wait, apart from those being written.
	queueBytes = 256 << 10
	// flushWait is what an exit can spare for the last lines.
	flushWait = 500 * time.Millisecond
)

// NewQueued is [New] for a program that must never wait for its log. Lines that
// w is too slow for, or fails to take, are dropped, and a later line counts them.
// Call flush once, at the end: it waits briefly for the last lines.
func NewQueued(w io.Writer, level slog.Level, format Format) (log *slog.Logger, flush func()) {
	journald := isJournal(w)
	q := &queue{w: w, direct: newHandler(w, journald, level, format), done: make(chan struct{})}
	q.changed.L = &q.mu
	go q.run()
	return slog.New(newHandler(q, journald, level, format)), q.flush
}

// queue is a writer that takes one line at a time, and never waits.
type queue struct {
	w      io.Writer
	direct slog.Handler // writes to w
	done   chan struct{}

	mu      sync.Mutex
	changed sync.Cond
	lines   [][]byte
	size    int
	dropped int // after the last of lines
	closed  bool
}

func (q *queue) Write(line []byte) (int, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	// Once one line is dropped so are the next, and the count then stands where they are missing.
	if q.dropped > 0 || q.size >= queueBytes {
		q.dropped++
	} else {
		q.lines, q.size = append(q.lines, bytes.Clone(line)), q.size+len(line)
	}
	q.changed.Signal()
	return len(line), nil
}

// take waits for lines, and empties the queue.
func (q *queue) take() (lines [][]byte, dropped int, closed bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for len(q.lines) == 0 && !q.closed {
		q.changed.Wait()
	}
	lines, dropped = q.lines, q.dropped
	q.lines, q.size, q.dropped = nil, 0, 0
	return lines, dropped, q.closed
}

func (q *queue) run() {
	defer close(q.done)
	for untold := 0; ; {
		lines, dropped, closed := q.take()
		for _, line := range lines {
			if _, err := q.w.Write(line); err != nil {
				untold++
			}
		}
		if untold += dropped; untold > 0 && q.tell(untold) == nil {
			untold = 0
		}
		if closed {
			return
		}
	}
}

// tell writes the count whatever the log's level is.
func (q *queue) tell(dropped int) error {
	r := slog.NewRecord(time.Now(), slog.LevelWarn, "the log was stalled or failing, and lines were dropped", 0)
	r.AddAttrs(slog.Int("lines_dropped", dropped))
	return q.direct.Handle(context.Background(), r)
}

// flush leaves the goroutine behind if w hangs, as nothing can interrupt that.
func (q *queue) flush() {
	q.mu.Lock()
	q.closed = true
	q.changed.Signal()
	q.mu.Unlock()
	select {
	case <-q.done:
	case <-time.After(flushWait):
	}
}
