package sim

import (
	"context"
	"io"
	"slices"
	"time"
)

// byteTime is how long a byte takes on a half-duplex line, at 115200 baud.
const byteTime = 87 * time.Microsecond

// Faults is how a line misbehaves.
type Faults struct {
	Deaf  bool          // the host's bytes are lost
	Mute  bool          // the devices' bytes are lost
	Hold  bool          // the devices' bytes wait until this is cleared
	Chunk int           // the devices' bytes go this many at a time
	Pace  time.Duration // with this pause after each chunk

	Echo bool // the host gets its own bytes back
	// HalfDuplex is one pair of wires at 115200 baud: what the host sends while
	// a device does is lost, and damages the device's bytes.
	HalfDuplex bool
	RoundTrip  time.Duration // half of it each way
	FlipEvery  int           // about one byte in so many has a bit flipped, either way
	Heartbeat  time.Duration // between a serial server's own greetings to the host
	Restart    time.Duration // between restarts of the devices, behind the open link
}

// heartbeatText is in no protocol, as a serial server's is not.
const heartbeatText = "SERIAL-SERVER 01\r\n"

// parcel is bytes on their way.
type parcel struct {
	data []byte
	sent time.Time // when the last of them has left its sender
	due  time.Time
}

// Write queues bytes for the host, as a device does. Tests inject frames and noise with it.
func (l *Line) Write(data []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.faults.HalfDuplex {
		l.toHost(data, time.Now())
		return len(data), nil
	}
	if now := time.Now(); l.talkEnd.Before(now) {
		l.talkEnd = now
	}
	for piece := range slices.Chunk(data, 16) {
		l.talkEnd = l.talkEnd.Add(time.Duration(len(piece)) * byteTime)
		l.toHost(piece, l.talkEnd)
	}
	return len(data), nil
}

// toHost is called with the lock.
func (l *Line) toHost(data []byte, sent time.Time) {
	f := &l.faults
	switch {
	case l.host == nil || f.Mute || len(l.queued)+l.travelling >= maxQueued:
		return
	case f.RoundTrip == 0 && f.FlipEvery == 0 && !f.HalfDuplex && len(l.parcels) == 0:
		l.queued = append(l.queued, data...)
	default:
		l.parcels = append(l.parcels, parcel{l.flip(slices.Clone(data)), sent, sent.Add(f.RoundTrip / 2)})
		l.travelling += len(data)
	}
	l.signal()
}

// flip is called with the lock.
func (l *Line) flip(data []byte) []byte {
	if every := l.faults.FlipEvery; every > 0 {
		for i := range data {
			if l.random.IntN(every) == 0 {
				data[i] ^= 1 << l.random.IntN(8)
			}
		}
	}
	return data
}

// send writes to the host what has reached it.
func (l *Line) send(ctx context.Context, host io.Writer) {
	for ctx.Err() == nil {
		out, pace, next := l.arrived()
		if len(out) == 0 {
			select {
			case <-l.wake:
			case <-next:
			case <-ctx.Done():
			}
			continue
		}
		if _, err := host.Write(out); err != nil {
			return
		}
		l.sleep(pace)
	}
}

// arrived returns the next bytes for the host, the pause after them, and when more are due.
func (l *Line) arrived() (out []byte, pace time.Duration, next <-chan time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for ; len(l.parcels) > 0 && time.Until(l.parcels[0].due) <= 0; l.parcels = l.parcels[1:] {
		l.queued = append(l.queued, l.parcels[0].data...)
		l.travelling -= len(l.parcels[0].data)
	}
	if len(l.parcels) > 0 {
		next = time.After(time.Until(l.parcels[0].due))
	}
	n := len(l.queued)
	if l.faults.Chunk > 0 {
		n = min(n, l.faults.Chunk)
	}
	if l.faults.Hold {
		n = 0
	}
	out, l.queued = l.queued[:n], l.queued[n:]
	return out, l.faults.Pace, next
}

// receive takes the host's bytes to the devices, until the host is gone and they have all arrived.
func (l *Line) receive(host io.Reader) {
	parcels, done := make(chan parcel, 256), make(chan struct{})
	go func() {
		defer close(done)
		for p := range parcels {
			l.sleep(time.Until(p.due))
			l.toDevices(p.data)
		}
	}()
	defer func() { close(parcels); <-done }()
	buf := make([]byte, 32<<10)
	for {
		n, err := host.Read(buf)
		if err != nil {
			return
		}
		l.mu.Lock()
		l.received = append(l.received, buf[:min(n, maxReceived-len(l.received))]...)
		f, data := l.faults, l.flip(slices.Clone(buf[:n]))
		l.mu.Unlock()
		if !f.Deaf {
			parcels <- parcel{data: data, due: time.Now().Add(f.RoundTrip / 2)}
		}
	}
}

func (l *Line) toDevices(data []byte) {
	l.mu.Lock()
	halfDuplex, size := l.faults.HalfDuplex, max(len(data), 1)
	l.mu.Unlock()
	if halfDuplex {
		size = 64
	}
	for piece := range slices.Chunk(data, size) {
		began := time.Now()
		if halfDuplex {
			l.sleep(time.Duration(len(piece)) * byteTime)
		}
		if l.cross(piece, began) {
			for _, d := range l.devices {
				d.Receive(piece)
			}
		}
	}
}

// cross reports whether bytes that the host began to send at a time got through.
func (l *Line) cross(data []byte, began time.Time) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.faults.HalfDuplex && l.talkEnd.After(began) {
		l.collisions++
		if i := slices.IndexFunc(l.parcels, func(p parcel) bool { return p.sent.After(began) }); i >= 0 {
			hit := l.parcels[i].data
			hit[len(hit)-1] ^= 0x55
		} else {
			l.toHost([]byte{0x55}, time.Now())
		}
		return false
	}
	if l.faults.Echo {
		l.toHost(data, time.Now())
	}
	return true
}

// Collisions returns how often the host has sent while a device did, on a half-duplex line.
func (l *Line) Collisions() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.collisions
}

// keepHabits does what the line does now and then.
func (l *Line) keepHabits(now time.Time) {
	due := func(last *time.Time, every time.Duration) bool {
		if every > 0 && now.Sub(*last) < every {
			return false
		}
		*last = now
		return every > 0
	}
	l.mu.Lock()
	if due(&l.greeted, l.faults.Heartbeat) {
		l.toHost([]byte(heartbeatText), now)
	}
	restart := due(&l.restarted, l.faults.Restart)
	l.mu.Unlock()
	if restart {
		l.Restart()
	}
}

// Restart cuts the devices' power for a moment. The link stays open, and the host is told nothing.
func (l *Line) Restart() {
	for _, d := range l.devices {
		if d, ok := d.(interface{ PowerCycle() }); ok {
			d.PowerCycle()
		}
	}
}
