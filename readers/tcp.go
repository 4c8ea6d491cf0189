package readers

import (
	"context"
	"fmt"
	"io"
	"net"
	"time"

	"github.com/rfid-edge/rfid-edge/internal/inspect"
)

const (
	dialTimeout  = 5 * time.Second
	writeTimeout = 3 * time.Second
)

func dialTCP(ctx context.Context, address string) (io.ReadWriteCloser, error) {
	if dial := inspect.DialerOf(ctx); dial != nil {
		return dial(ctx)
	}
	c, err := dial(ctx, address)
	if err != nil {
		return nil, err
	}
	return socket{c}, nil
}

func dial(ctx context.Context, address string) (net.Conn, error) {
	dialer := net.Dialer{Timeout: dialTimeout}
	c, err := dialer.DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, fmt.Errorf("%w (check the device's power, cable, address and port)", err)
	}
	return c, nil
}

// socket is a connection whose writes cannot hang.
type socket struct{ net.Conn }

func (s socket) Write(p []byte) (int, error) {
	if err := s.SetWriteDeadline(time.Now().Add(writeTimeout)); err != nil {
		return 0, err
	}
	return s.Conn.Write(p)
}
