package readers

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/rfid-edge/rfid-edge/internal/logs"
)

// maxUnidentified is how many connections a port holds, besides its readers' own.
const maxUnidentified = 64

// port is a socket on this box to which one or more devices send.
type port struct {
	link    Link
	readers []*Reader
	log     *slog.Logger
	logs    logs.Limit
	// decoded is held while a post's reports are in memory, where they take over ten times its size.
	decoded sync.Mutex
}

// run keeps the port open. Its address may be busy, or not yet this box's at boot.
func (p *port) run(ctx context.Context) {
	serve := map[Scheme]func(context.Context) error{Listen: p.serveDialIn, UDP: p.serveUDP, HTTP: p.serveHTTP}[p.link.Scheme]
	for {
		err := serve(ctx)
		if ctx.Err() != nil {
			return
		}
		for _, r := range p.readers {
			r.health.offline(fmt.Errorf("%w (is the port taken, or the address not this gateway's?)", err))
		}
		select {
		case <-time.After(2 * time.Second):
		case <-ctx.Done():
			return
		}
	}
}

// allowed returns the readers that take traffic from this address.
func (p *port) allowed(from net.Addr) []*Reader {
	source, _ := netip.ParseAddrPort(from.String())
	addr := source.Addr().Unmap().WithZone("")
	readers := slices.DeleteFunc(slices.Clone(p.readers), func(r *Reader) bool {
		return len(r.config.Allow) > 0 && !slices.ContainsFunc(r.config.Allow, func(p netip.Prefix) bool { return p.Contains(addr) })
	})
	if len(readers) == 0 {
		p.refuse(from, "its address is not on the allow-list")
	}
	return readers
}

func (p *port) refuse(from net.Addr, why string) {
	p.logs.Log(p.log, slog.LevelWarn, "refused a device", "from", from.String(), "reason", why)
}

// listen opens a TCP port that closes at once the connections it must not or cannot take.
func (p *port) listen(ctx context.Context) (net.Listener, error) {
	l, err := new(net.ListenConfig).Listen(ctx, "tcp", p.link.Address)
	if err != nil {
		return nil, err
	}
	return &guard{Listener: l, port: p, slots: make(chan struct{}, len(p.readers)+maxUnidentified)}, nil
}

type guard struct {
	net.Listener
	port  *port
	slots chan struct{}
}

func (g *guard) Accept() (net.Conn, error) {
	for {
		c, err := g.Listener.Accept()
		if err != nil {
			return nil, err
		}
		if len(g.port.allowed(c.RemoteAddr())) > 0 {
			select {
			case g.slots <- struct{}{}:
				return guarded{c, sync.OnceFunc(func() { <-g.slots })}, nil
			default:
				g.port.refuse(c.RemoteAddr(), "the port has too many connections")
			}
		}
		_ = c.Close()
	}
}

type guarded struct {
	net.Conn
	release func()
}

func (g guarded) Close() error {
	defer g.release()
	return g.Conn.Close()
}
