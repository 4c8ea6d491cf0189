package agent

import (
	"context"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/rfid-edge/rfid-edge/internal/logs"
)

const (
	pageRetry = 2 * time.Second
	// maxPageClients keeps file descriptors below 1024, past which serial ports fail.
	maxPageClients = 64
	// maxPageRequests leaves some of those connections to /healthz.
	maxPageRequests = 48
)

// page serves the status page. Bridging does not depend on it, so a busy
// address is only tried again.
type page struct {
	address  string
	handler  http.Handler
	log      *slog.Logger
	limit    logs.Limit
	listener net.Listener // nil while the address is busy
}

func openPage(address string, handler http.Handler, log *slog.Logger) *page {
	p := &page{address: address, handler: healthFirst(handler), log: log}
	p.listen()
	return p
}

// healthFirst keeps /healthz within reach while other requests wait, as they do for a salvage.
// A waiting request holds its connection even after the client has given up.
func healthFirst(next http.Handler) http.Handler {
	slots := make(chan struct{}, maxPageRequests)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/healthz" {
			select {
			case slots <- struct{}{}:
				defer func() { <-slots }()
			default:
				w.Header().Set("Connection", "close")
				http.Error(w, "too many requests are waiting for the gateway", http.StatusServiceUnavailable)
				return
			}
		}
		next.ServeHTTP(w, r)
	})
}

func (p *page) listen() {
	listener, err := net.Listen("tcp", p.address)
	if err != nil {
		p.limit.Remind(p.log, "the status page cannot listen, and keeps trying (free the address, or change RFID_HTTP)", "error", err)
		return
	}
	p.listener = listener
	p.limit.Log(p.log, slog.LevelInfo, "the status page is listening", "url", URL(listener.Addr().String()))
}

func (p *page) run(ctx context.Context) {
	for {
		if p.listener != nil {
			p.serve(ctx)
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(pageRetry):
			p.listen()
		}
	}
}

func (p *page) serve(ctx context.Context) {
	var clients atomic.Int32
	server := &http.Server{
		Handler:           p.handler,
		ReadHeaderTimeout: 10 * time.Second,
		IdleTimeout:       time.Minute,
		MaxHeaderBytes:    32 << 10,
		BaseContext:       func(net.Listener) context.Context { return ctx },
		ErrorLog:          slog.NewLogLogger(p.log.Handler(), slog.LevelDebug),
		ConnState: func(conn net.Conn, state http.ConnState) {
			switch {
			case state == http.StateNew && clients.Add(1) > maxPageClients:
				_ = conn.Close()
			case state == http.StateClosed, state == http.StateHijacked:
				clients.Add(-1)
			}
		},
	}
	defer server.Close()
	defer context.AfterFunc(ctx, func() { _ = server.Close() })()
	if err := server.Serve(p.listener); ctx.Err() == nil {
		p.limit.Log(p.log, slog.LevelWarn, "the status page stopped, and starts again", "error", err)
	}
	p.listener = nil
}

func (p *page) close() {
	if p.listener != nil {
		_ = p.listener.Close()
	}
}

// URL returns where this machine reaches a status page that listens on address.
func URL(address string) string {
	host, port, err := net.SplitHostPort(address)
	if ip, _ := netip.ParseAddr(host); err == nil && (host == "" || ip.IsUnspecified()) {
		address = net.JoinHostPort("127.0.0.1", port)
	}
	return "http://" + address
}
