package readers

import (
	"context"
	"sync"

	"github.com/rfid-edge/rfid-edge/event"
)

// serveDialIn gives each device that dials in to its reader.
func (p *port) serveDialIn(ctx context.Context) error {
	l, err := p.listen(ctx)
	if err != nil {
		return err
	}
	var running sync.WaitGroup
	defer running.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	context.AfterFunc(ctx, func() { _ = l.Close() })
	for _, r := range p.readers {
		running.Go(func() { r.run(ctx) })
	}
	for {
		caller, err := l.Accept()
		if err != nil {
			return err
		}
		running.Go(func() {
			c := newConn(socket{caller})
			owner, err := findOwner(ctx, c, p.allowed(caller.RemoteAddr()))
			if err != nil {
				c.close()
				p.refuse(caller.RemoteAddr(), err.Error())
				return
			}
			owner.replace(c)
		})
	}
}

// findOwner returns the line that a new connection belongs to. A device that
// calls again takes over from its old connection, which may be dead without our
// knowing; but it must answer first, or a port scan would cut a working link.
func findOwner(ctx context.Context, c *conn, candidates []*Reader) (*line, error) {
	first := candidates[0]
	if _, open, _ := first.line.state(); !open && first.config.Serial == "" {
		return first.line, nil
	}
	var failure error
	asked := map[event.Optional[int]]bool{}
	for _, r := range candidates {
		if asked[r.config.Address] {
			continue
		}
		asked[r.config.Address] = true
		device, err := detachedReader(r.config, r.known).identify(ctx, c)
		if err != nil {
			failure = err
			continue
		}
		for _, owner := range candidates {
			if owner.config.takes(device.SerialNumber) {
				return owner.line, nil
			}
		}
		return nil, unknownSerial(device.SerialNumber, candidates)
	}
	return nil, failure
}
