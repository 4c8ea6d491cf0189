package brokertest

import (
	"bytes"
	"context"
	"net"
	"strings"
	"sync"
	"time"
)

// Proxy relays TCP connections to a broker, and breaks them on request. A
// fault applies to open and new connections alike, until Heal.
type Proxy struct {
	Addr string // host:port

	target   string
	listener net.Listener
	close    context.CancelFunc
	relays   sync.WaitGroup

	mu      sync.Mutex
	faults  faults
	changed chan struct{}   // closed and replaced when faults change
	life    context.Context // of the proxy
	era     context.Context // of the connections that the next Cut ends
	cut     context.CancelFunc
}

type direction int

const (
	toBroker direction = iota
	toClient
)

type faults struct {
	refuse  bool
	held    [2]bool // by direction
	latency time.Duration
	rate    int
}

// StartProxy listens on a free loopback port and relays to target, a host:port.
func StartProxy(target string) (*Proxy, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	p := &Proxy{Addr: listener.Addr().String(), target: target, listener: listener, changed: make(chan struct{})}
	p.life, p.close = context.WithCancel(context.Background())
	p.era, p.cut = context.WithCancel(p.life)
	p.relays.Go(func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			p.relays.Go(func() { p.relay(client) })
		}
	})
	return p, nil
}

// URL rewrites a URL of the target so that it leads through the proxy.
func (p *Proxy) URL(direct string) string { return strings.Replace(direct, p.target, p.Addr, 1) }

// Cut closes the open connections, and drops the bytes on their way. New ones are taken.
func (p *Proxy) Cut() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.cut()
	p.era, p.cut = context.WithCancel(p.life)
}

// Refuse cuts the open connections and hangs up on new ones.
func (p *Proxy) Refuse() {
	p.change(func(f *faults) { f.refuse = true })
	p.Cut()
}

// Silence holds back everything in both directions, a hang-up too.
func (p *Proxy) Silence() { p.change(func(f *faults) { f.held = [2]bool{true, true} }) }

// Withhold holds back what the broker sends, and so its acknowledgements.
func (p *Proxy) Withhold() { p.change(func(f *faults) { f.held[toClient] = true }) }

// Delay adds half of roundTrip to each direction, without limiting throughput.
func (p *Proxy) Delay(roundTrip time.Duration) {
	p.change(func(f *faults) { f.latency = roundTrip / 2 })
}

// Throttle limits each direction of each connection.
func (p *Proxy) Throttle(bytesPerSecond int) { p.change(func(f *faults) { f.rate = bytesPerSecond }) }

// Heal ends every fault, and lets through what was held back. Cut first to lose it.
func (p *Proxy) Heal() { p.change(func(f *faults) { *f = faults{} }) }

// Close ends the proxy and its connections.
func (p *Proxy) Close() {
	p.listener.Close()
	p.close()
	p.relays.Wait()
}

func (p *Proxy) change(edit func(*faults)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	edit(&p.faults)
	close(p.changed)
	p.changed = make(chan struct{})
}

func (p *Proxy) current() (faults, <-chan struct{}) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.faults, p.changed
}

func (p *Proxy) relay(client net.Conn) {
	defer client.Close()
	p.mu.Lock()
	era, refuse := p.era, p.faults.refuse
	p.mu.Unlock()
	if refuse {
		return
	}
	ctx, cancel := context.WithCancel(era)
	defer cancel()
	broker, err := new(net.Dialer).DialContext(ctx, "tcp", p.target)
	if err != nil {
		return
	}
	defer broker.Close()
	for d, ends := range [2][2]net.Conn{toBroker: {client, broker}, toClient: {broker, client}} {
		queue := make(chan chunk, 1024)
		p.relays.Go(func() { receive(ctx, ends[0], queue) })
		p.relays.Go(func() {
			p.deliver(ctx, direction(d), queue, ends[1])
			cancel()
		})
	}
	<-ctx.Done()
}

// chunk is bytes on their way. One without data is a hang-up.
type chunk struct {
	data []byte
	read time.Time
}

func receive(ctx context.Context, from net.Conn, queue chan<- chunk) {
	buffer := make([]byte, 16<<10)
	for n := 1; n > 0; {
		n, _ = from.Read(buffer) // TCP gives either bytes or an error
		select {
		case queue <- chunk{bytes.Clone(buffer[:n]), time.Now()}:
		case <-ctx.Done():
			return
		}
	}
}

func (p *Proxy) deliver(ctx context.Context, d direction, queue <-chan chunk, to net.Conn) {
	for {
		select {
		case <-ctx.Done():
			return
		case c := <-queue:
			if !p.pass(ctx, d, c, to) {
				return
			}
		}
	}
}

// pass writes one chunk as the faults allow, and reports whether to go on.
func (p *Proxy) pass(ctx context.Context, d direction, c chunk, to net.Conn) bool {
	for ctx.Err() == nil {
		f, changed := p.current()
		if f.held[d] {
			select {
			case <-changed:
			case <-ctx.Done():
			}
			continue
		}
		n, pause := len(c.data), time.Until(c.read.Add(f.latency))
		if f.rate > 0 {
			n = min(n, max(f.rate/50, 1))
			pause = max(pause, time.Duration(n)*time.Second/time.Duration(f.rate))
		}
		if pause > 0 {
			select {
			case <-time.After(pause):
			case <-ctx.Done():
			}
		}
		if n == 0 || ctx.Err() != nil {
			return false
		}
		// A failed write is followed by a hang-up in the other direction, which
		// may be held back.
		_, _ = to.Write(c.data[:n])
		if c.data = c.data[n:]; len(c.data) == 0 {
			return true
		}
	}
	return false
}
