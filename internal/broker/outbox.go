package broker

import (
	"net"
	"slices"
	"sync"
	"time"
)

const (
	// lingerTime is how long Close lets written bytes leave.
	lingerTime = 100 * time.Millisecond
	// writeSize keeps a websocket frame within what cloud brokers take.
	writeSize = 32 << 10
)

// outbox is a connection whose Write never blocks, so that a broker that stops
// reading cannot trap a caller inside a client library. It holds at most the
// unacknowledged messages, which the caller bounds, and it joins those that
// queue up into one system call.
type outbox struct {
	net.Conn
	link    *Link
	wake    chan struct{}
	flushed chan struct{} // closed when flush has returned

	mu     sync.Mutex
	queued []byte
	shut   bool // later writes are dropped
}

func newOutbox(l *Link, conn net.Conn) *outbox {
	o := &outbox{Conn: conn, link: l, wake: make(chan struct{}, 1), flushed: make(chan struct{})}
	l.workers.Go(o.flush)
	l.onClose(func() { o.Close() })
	return o
}

func (o *outbox) Read(p []byte) (int, error) {
	n, err := o.Conn.Read(p)
	if n > 0 {
		o.link.noteHeard()
	}
	return n, err
}

// Write reports no failure. Read does, and with the better reason: the
// broker's last words, such as a TLS alert.
func (o *outbox) Write(p []byte) (int, error) {
	o.mu.Lock()
	if !o.shut {
		o.queued = append(o.queued, p...)
	}
	o.mu.Unlock()
	o.nudge()
	return len(p), nil
}

func (o *outbox) nudge() {
	select {
	case o.wake <- struct{}{}:
	default:
	}
}

func (o *outbox) stopWrites() {
	o.mu.Lock()
	o.shut = true
	o.mu.Unlock()
	o.nudge()
}

func (o *outbox) flush() {
	defer close(o.flushed)
	var batch []byte
	for shut := false; !shut; {
		<-o.wake
		if cap(batch) > 8*writeSize {
			batch = nil
		}
		o.mu.Lock()
		batch, o.queued, shut = o.queued, batch[:0], o.shut
		o.mu.Unlock()
		for chunk := range slices.Chunk(batch, writeSize) {
			if _, err := o.Conn.Write(chunk); err != nil {
				o.stopWrites()
				return
			}
		}
	}
}

// Close only lets the queue drain. The link closes the socket, which unlike a
// TLS close cannot block.
func (o *outbox) Close() error {
	o.stopWrites()
	select {
	case <-o.flushed:
	case <-time.After(lingerTime):
		o.link.closeSockets()
	}
	return o.Conn.SetReadDeadline(time.Now())
}

// The link keeps the time.

func (*outbox) SetDeadline(time.Time) error      { return nil }
func (*outbox) SetReadDeadline(time.Time) error  { return nil }
func (*outbox) SetWriteDeadline(time.Time) error { return nil }
