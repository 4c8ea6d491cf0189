package readertest

import (
	"context"
	"errors"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/rfid-edge/rfid-edge/internal/inspect"
	"github.com/rfid-edge/rfid-edge/internal/sim"
)

// Pipes is a link in memory, for tests on a fake clock, which stands still
// while a socket is awaited. The zero value is ready.
type Pipes struct{ latest atomic.Pointer[listener] }

// Serve puts simulated devices on the link until the test ends, in place of any before.
func (p *Pipes) Serve(t testing.TB, devices ...sim.Device) *sim.Line {
	l := &listener{callers: make(chan net.Conn), closed: make(chan struct{})}
	p.latest.Store(l)
	line := sim.Serve(l, devices...)
	t.Cleanup(line.Close)
	return line
}

// Context returns a context under which every TCP link leads to these devices.
func (p *Pipes) Context(ctx context.Context) context.Context {
	return inspect.WithDialer(ctx, func(ctx context.Context) (io.ReadWriteCloser, error) {
		l := p.latest.Load()
		ours, theirs := net.Pipe()
		select {
		case l.callers <- theirs:
			return ours, nil
		case <-l.closed:
			return nil, errors.New("connection refused")
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	})
}

type listener struct {
	callers chan net.Conn
	closed  chan struct{}
	once    sync.Once
}

func (l *listener) Addr() net.Addr { return &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: 1} }
func (l *listener) Close() error   { l.once.Do(func() { close(l.closed) }); return nil }

func (l *listener) Accept() (net.Conn, error) {
	select {
	case c := <-l.callers:
		return c, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}
