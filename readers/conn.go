package readers

import (
	"errors"
	"io"
	"sync"
	"sync/atomic"
)

const chunkSize = 8 << 10

// conn is an open link. One goroutine reads it, so that a session can wait for
// bytes, commits and commands at once.
type conn struct {
	rw      io.ReadWriteCloser
	chunks  chan []byte   // a chunk is valid until the next one is received
	ended   chan struct{} // closed when reading has ended; err says why
	err     error
	early   []byte      // what arrived while the device was being identified
	echoes  echoes      // for the session that has the turn
	telnet  atomic.Bool // the other end opened with a telnet negotiation
	closing chan struct{}
	once    sync.Once
}

func newConn(rw io.ReadWriteCloser) *conn {
	c := &conn{rw: rw, chunks: make(chan []byte), ended: make(chan struct{}), closing: make(chan struct{})}
	go c.read()
	return c
}

func (c *conn) read() {
	defer close(c.ended)
	defer c.shut() // at once, so that a replugged adapter gets its old name back
	this, next := make([]byte, chunkSize), make([]byte, chunkSize)
	var opening []byte
	for c.err == nil {
		n, err := c.rw.Read(this)
		if errors.Is(err, io.EOF) {
			err = errors.New("the device closed the connection")
		}
		c.err = err
		if missing := telnetSize - len(opening); missing > 0 {
			opening = append(opening, this[:min(n, missing)]...)
			c.telnet.Store(opensTelnet(opening))
		}
		if n > 0 {
			select {
			case c.chunks <- this[:n]:
				this, next = next, this
			case <-c.closing:
				c.err = errors.New("the link was closed")
			}
		}
	}
}

func (c *conn) shut() {
	c.once.Do(func() {
		close(c.closing)
		_ = c.rw.Close()
	})
}

// close ends the connection and waits for its goroutine.
func (c *conn) close() {
	c.shut()
	<-c.ended
}

func (c *conn) alive() bool {
	select {
	case <-c.closing:
		return false
	default:
		return true
	}
}
