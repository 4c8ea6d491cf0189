package readers

import (
	"context"
	"errors"
	"io"
	"sync"
)

// errNotDialled is a listening link's state until its device calls.
var errNotDialled = errors.New("waiting for the device to dial in")

// line is the link of one device, or of several that take turns on a bus. It
// is open while any of them is attached.
type line struct {
	members []*Reader
	turn    chan struct{} // full while a session has the line; waiters queue in order
	trips   roundTrips    // for that session

	mu      sync.Mutex
	link    Link
	conn    *conn
	users   int
	dialled chan struct{} // closed when a device dials in
}

func newLine(link Link) *line {
	return &line{link: link, turn: make(chan struct{}, 1), dialled: make(chan struct{})}
}

func (l *line) shared() bool { return len(l.members) > 1 }

// attach returns the line's connection, and opens it if need be. The caller has the turn.
func (l *line) attach(ctx context.Context) (*conn, error) {
	l.mu.Lock()
	link, c := l.link, l.conn
	if c != nil && c.alive() {
		l.users++
		l.mu.Unlock()
		return c, nil
	}
	l.mu.Unlock()

	var rw io.ReadWriteCloser
	var err error
	switch link.Scheme {
	case Serial:
		rw, err = openSerial(link)
	case TCP:
		rw, err = dialTCP(ctx, link.Address)
	case TLS:
		rw, err = dialTLS(ctx, link.Address, l.members[0].config.TLS)
	default:
		err = errNotDialled
	}
	if err != nil {
		return nil, err
	}
	c = newConn(rw)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.conn, l.users = c, 1
	return c, nil
}

// detach closes the connection once nobody on it gets answers. A serial server
// that dialled in keeps its connection, as not every device has tried it yet.
func (l *line) detach(c *conn) {
	l.mu.Lock()
	inUse := false
	if c == l.conn {
		l.users--
		inUse = l.users > 0 || l.shared() && l.link.Scheme == Listen
	}
	l.mu.Unlock()
	if !inUse {
		c.close()
	}
}

// replace makes c, which may be nil, the line's connection, and closes the old one.
func (l *line) replace(c *conn) {
	l.mu.Lock()
	old := l.conn
	l.conn, l.users = c, 0
	close(l.dialled)
	l.dialled = make(chan struct{})
	l.mu.Unlock()
	if old != nil {
		old.close()
	}
}

// state returns the link, whether it is open, and a channel that is closed when a device next dials in.
func (l *line) state() (link Link, open bool, dialled <-chan struct{}) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.link, l.conn != nil && l.conn.alive(), l.dialled
}

func (l *line) relink(link Link) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.link = link
}
