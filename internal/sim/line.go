// Package sim is what the device simulators share: tags with memory, and the
// lines on which a simulated device is served. Each protocol's simulator is a
// package below this one.
package sim

import (
	"context"
	"io"
	"math/rand/v2"
	"net"
	"slices"
	"sync"
	"time"
)

const (
	tick = 10 * time.Millisecond
	// maxQueued is the output that a line holds for a host that is not reading.
	maxQueued   = 8 << 20
	maxReceived = 1 << 20
)

// Device is a simulated device. Its methods may be called concurrently, and do not block.
type Device interface {
	// Connect gives the device the way to its host, or nil once the host is gone.
	// Writes never block or fail.
	Connect(out io.Writer)
	// Receive takes bytes from the host, cut anywhere. They are valid only during the call.
	Receive(data []byte)
	// Tick lets time pass, with or without a host. It is called every 10 ms.
	Tick(now time.Time)
}

// Line serves devices to one host at a time. Several devices on one line are a bus.
type Line struct {
	link    string
	devices []Device
	ctx     context.Context
	stop    context.CancelFunc
	running sync.WaitGroup
	wake    chan struct{}

	mu       sync.Mutex
	host     io.Closer
	faults   Faults
	random   *rand.Rand
	received []byte

	parcels    []parcel // on their way to the host
	travelling int      // their bytes
	queued     []byte   // what has reached it

	talkEnd            time.Time // when the devices fall silent
	collisions         int
	greeted, restarted time.Time
}

func newLine(link string, devices []Device) *Line {
	l := &Line{link: link, devices: devices, wake: make(chan struct{}, 1), random: rand.New(rand.NewPCG(1, 1))}
	l.greeted, l.restarted = time.Now(), time.Now()
	l.ctx, l.stop = context.WithCancel(context.Background())
	l.running.Go(func() {
		ticker := time.NewTicker(tick)
		defer ticker.Stop()
		for {
			select {
			case <-ticker.C:
				l.keepHabits(time.Now())
				for _, d := range devices {
					d.Tick(time.Now())
				}
			case <-l.ctx.Done():
				return
			}
		}
	})
	return l
}

// Listen serves devices on a TCP address, whose port may be 0. A new host
// takes over from the old one.
func Listen(address string, devices ...Device) (*Line, error) {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, err
	}
	return Serve(listener, devices...), nil
}

// Serve is Listen on a listener of the caller's, which it closes in the end.
func Serve(listener net.Listener, devices ...Device) *Line {
	l := newLine("tcp://"+listener.Addr().String(), devices)
	context.AfterFunc(l.ctx, func() { _ = listener.Close() })
	l.running.Go(func() {
		var serving sync.WaitGroup
		defer serving.Wait()
		for {
			host, err := listener.Accept()
			if err != nil {
				return
			}
			l.Drop()
			serving.Wait()
			l.setHost(host)
			serving.Go(func() { l.serve(host) })
		}
	})
	return l
}

// Dial serves devices that call their host, and call again when the link drops.
func Dial(address string, devices ...Device) *Line {
	l := newLine("listen://"+address, devices)
	l.running.Go(func() {
		for l.ctx.Err() == nil {
			if host, err := new(net.Dialer).DialContext(l.ctx, "tcp", address); err == nil {
				l.setHost(host)
				l.serve(host)
			}
			l.sleep(200 * time.Millisecond)
		}
	})
	return l
}

// Link returns the LINK setting that reaches these devices.
func (l *Line) Link() string { return l.link }

// Close ends the line and waits for it. The devices keep their state, and can be served again.
func (l *Line) Close() {
	l.stop()
	l.running.Wait()
}

// Drop cuts the present connection.
func (l *Line) Drop() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.host != nil {
		_ = l.host.Close()
	}
}

// SetFaults replaces the line's faults.
func (l *Line) SetFaults(f Faults) {
	l.mu.Lock()
	l.faults = f
	l.mu.Unlock()
	l.signal()
}

// Queued returns how many bytes wait to be sent.
func (l *Line) Queued() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.queued) + l.travelling
}

// Received returns the first MiB of what hosts have sent.
func (l *Line) Received() []byte {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Clone(l.received)
}

func (l *Line) signal() {
	select {
	case l.wake <- struct{}{}:
	default:
	}
}

func (l *Line) sleep(d time.Duration) {
	if d <= 0 {
		return
	}
	select {
	case <-time.After(d):
	case <-l.ctx.Done():
	}
}

func (l *Line) setHost(host io.Closer) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.host, l.queued, l.parcels, l.travelling = host, nil, nil, 0
}

func (l *Line) serve(host io.ReadWriteCloser) {
	ctx, hangUp := context.WithCancel(l.ctx)
	var helpers sync.WaitGroup
	helpers.Go(func() { l.send(ctx, host) })
	helpers.Go(func() { <-ctx.Done(); _ = host.Close() })
	for _, d := range l.devices {
		d.Connect(l)
	}
	l.receive(host)
	hangUp()
	helpers.Wait()
	l.setHost(nil)
	for _, d := range l.devices {
		d.Connect(nil)
	}
}
