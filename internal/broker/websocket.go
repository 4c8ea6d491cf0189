package broker

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"

	"github.com/gorilla/websocket"
)

// dialWebsocket stands in for paho's, which can be neither cancelled nor closed
// from outside. The proxy is ours too: gorilla's has no HTTPS, and panics on a
// status line without a text.
func dialWebsocket(ctx context.Context, l *Link, a Address, access Access, config *tls.Config) (net.Conn, error) {
	dialer := websocket.Dialer{
		NetDialContext:  func(ctx context.Context, _, _ string) (net.Conn, error) { return dialProxied(ctx, l, a, access) },
		TLSClientConfig: config,
		Subprotocols:    []string{"mqtt"},
		WriteBufferSize: writeSize,
	}
	target := a.url
	target.User = nil
	ws, response, err := dialer.DialContext(ctx, target.String(), nil)
	if response != nil {
		response.Body.Close()
		if err != nil {
			err = fmt.Errorf("%w: HTTP %d", err, response.StatusCode)
		}
	}
	if err != nil {
		return nil, err
	}
	return &websocketStream{Conn: ws.NetConn(), ws: ws}, nil
}

// websocketStream reads and writes binary messages as one stream of bytes.
type websocketStream struct {
	net.Conn
	ws      *websocket.Conn
	message io.Reader
}

func (s *websocketStream) Read(p []byte) (n int, err error) {
	for n == 0 && err == nil && len(p) > 0 {
		if s.message == nil {
			if _, s.message, err = s.ws.NextReader(); err != nil {
				return 0, err
			}
		}
		if n, err = s.message.Read(p); errors.Is(err, io.EOF) {
			s.message, err = nil, nil
		}
	}
	return n, err
}

func (s *websocketStream) Write(p []byte) (int, error) {
	if err := s.ws.WriteMessage(websocket.BinaryMessage, p); err != nil {
		return 0, err
	}
	return len(p), nil
}
