package broker

import (
	"net"
	"sync"
	"time"
)

const (
	// lingerTime is how long Close lets written bytes leave.
	lingerTime = 100 * time.Millisecond
	// writeSize keeps a websocket frame within what cloud brokers take, and a chunk within 32 KiB.
	writeSize = 32<<10 - 8
)

// writeQueue is a connection whose Write never blocks, so that a broker that stops
// reading cannot trap a caller inside a client library. It holds at most the
// unacknowledged messages, which the caller bounds, and it joins those that
// queue up into one system call.
type writeQueue struct {
	net.Conn
	link    *Link
	wake    chan struct{}
	flushed chan struct{} // closed when flush has returned

	mu     sync.Mutex
	queued []*chunk
	shut   bool // later writes are dropped
}

// chunk is the bytes of one write. Chunks are pooled, as a queue that grows by
// copying took a sixth of the processor's time in a flood of batches.
type chunk struct {
	data [writeSize]byte
	used int
}

var chunks = sync.Pool{New: func() any { return new(chunk) }}

func newWriteQueue(l *Link, conn net.Conn) *writeQueue {
	o := &writeQueue{Conn: conn, link: l, wake: make(chan struct{}, 1), flushed: make(chan struct{})}
	l.workers.Go(o.flush)
	l.onClose(func() { o.Close() })
	return o
}

func (o *writeQueue) Read(p []byte) (int, error) {
	n, err := o.Conn.Read(p)
	if n > 0 {
		o.link.noteHeard()
	}
	return n, err
}

// Write reports no failure. Read does, and with the better reason: the
// broker's last words, such as a TLS alert.
func (o *writeQueue) Write(p []byte) (int, error) {
	o.mu.Lock()
	for rest := p; len(rest) > 0 && !o.shut; {
		if len(o.queued) == 0 || o.queued[len(o.queued)-1].used == writeSize {
			o.queued = append(o.queued, chunks.Get().(*chunk))
		}
		last := o.queued[len(o.queued)-1]
		n := copy(last.data[last.used:], rest)
		last.used, rest = last.used+n, rest[n:]
	}
	o.mu.Unlock()
	o.nudge()
	return len(p), nil
}

func (o *writeQueue) nudge() {
	select {
	case o.wake <- struct{}{}:
	default:
	}
}

func (o *writeQueue) stopWrites() {
	o.mu.Lock()
	o.shut = true
	o.mu.Unlock()
	o.nudge()
}

func (o *writeQueue) flush() {
	defer close(o.flushed)
	var batch []*chunk
	for shut := false; !shut; {
		<-o.wake
		o.mu.Lock()
		batch, o.queued, shut = o.queued, batch[:0], o.shut
		o.mu.Unlock()
		for i, c := range batch {
			if _, err := o.Conn.Write(c.data[:c.used]); err != nil {
				o.stopWrites()
				return
			}
			c.used, batch[i] = 0, nil
			chunks.Put(c)
		}
	}
}

// Close only lets the queue drain. The link closes the socket, which unlike a
// TLS close cannot block.
func (o *writeQueue) Close() error {
	o.stopWrites()
	select {
	case <-o.flushed:
	case <-time.After(lingerTime):
		o.link.closeSockets()
	}
	return o.Conn.SetReadDeadline(time.Now())
}

// The link keeps the time.

func (*writeQueue) SetDeadline(time.Time) error      { return nil }
func (*writeQueue) SetReadDeadline(time.Time) error  { return nil }
func (*writeQueue) SetWriteDeadline(time.Time) error { return nil }
