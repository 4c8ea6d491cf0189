package readers

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"time"

	"go.bug.st/serial"
)

var errPortLocked = errors.New("another program has the port, and has locked it (a terminal program, or a second agent?)")

func serialMode(l Link) *serial.Mode {
	parities := map[Parity]serial.Parity{EvenParity: serial.EvenParity, OddParity: serial.OddParity}
	return &serial.Mode{BaudRate: l.Baud, DataBits: 8, Parity: parities[l.Parity], StopBits: serial.OneStopBit}
}

func openSerial(l Link) (io.ReadWriteCloser, error) {
	// The lock comes first, as opening the port changes its speed under whoever has it.
	unlock, err := lockSerial(l.Address)
	if err != nil {
		return nil, fmt.Errorf("open %s: %w", l.Address, err)
	}
	port, err := serial.Open(l.Address, serialMode(l))
	if err != nil {
		unlock()
		return nil, fmt.Errorf("open %s: %w%s", l.Address, err, serialAdvice(err))
	}
	if l.RTS.Set {
		// A port with no modem lines, such as a pseudo-terminal, refuses this and works all the same.
		_ = port.SetRTS(l.RTS.Value)
	}
	p := &serialPort{port: port, unlock: unlock, idle: make(chan struct{}, 1), closed: make(chan struct{})}
	p.idle <- struct{}{}
	return p, nil
}

func serialAdvice(err error) string {
	if portErr, ok := errors.AsType[*serial.PortError](err); ok {
		switch portErr.Code() {
		case serial.PermissionDenied:
			return " (add the user to group dialout)"
		case serial.PortBusy:
			return " (another program has it open; ModemManager and getty are the usual ones)"
		}
	}
	if errors.Is(err, fs.ErrNotExist) {
		return " (is the adapter plugged in? Its lasting name is under /dev/serial/by-id)"
	}
	return ""
}

// serialPort guards the library's port, whose Write has no timeout and, after
// Close, goes to whatever file has reused the descriptor.
type serialPort struct {
	port   serial.Port
	unlock func()
	idle   chan struct{} // holds a token while the port is open and no write runs
	closed chan struct{}
}

func (p *serialPort) Read(b []byte) (int, error) {
	n, err := p.port.Read(b)
	if err != nil {
		return 0, fmt.Errorf("the serial port went away (was the adapter unplugged?): %w", err)
	}
	return n, nil
}

func (p *serialPort) Write(b []byte) (int, error) {
	select {
	case <-p.idle:
	case <-p.closed:
		return 0, fs.ErrClosed
	}
	done := make(chan error, 1)
	go func(rest []byte) {
		var err error
		for len(rest) > 0 && err == nil {
			var n int
			n, err = p.port.Write(rest)
			rest = rest[max(n, 0):]
		}
		p.idle <- struct{}{}
		done <- err
	}(bytes.Clone(b))
	select {
	case err := <-done:
		return len(b), err
	case <-time.After(writeTimeout):
		return 0, errors.New("the serial port takes no more bytes")
	}
}

// Close is called once. It keeps the token, so that no write can follow.
func (p *serialPort) Close() error {
	defer p.unlock()
	close(p.closed)
	select {
	case <-p.idle:
	case <-time.After(100 * time.Millisecond):
		// Dropping the queued output frees a stuck write, and spares Close a 30 s wait for it.
		_ = p.port.ResetOutputBuffer()
		select {
		case <-p.idle:
		case <-time.After(time.Second):
		}
	}
	return p.port.Close()
}
