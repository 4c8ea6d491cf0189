package readers

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/inspect"
)

const (
	maxPostBytes = 1 << 20
	// maxPosts bounds the bodies in memory at once; further posts wait their turn.
	maxPosts = 4
)

// Push decodes the reports that a device sends with no connection to answer on.
// Its functions are called concurrently.
type Push struct {
	// Datagram decodes one frame of a UDP report.
	Datagram func(frame []byte) (Delivery, error)
	// Post decodes the body of an HTTP report.
	Post func(body []byte) (Delivery, error)
	// Answer is the JSON body that answers a post; failure is nil for success.
	Answer func(failure error) []byte
}

// Delivery is the content of one datagram frame or post. A heartbeat has no reports.
type Delivery struct {
	Serial  string
	Reports []Report
	Bad     int // entries that made no sense
	// Misfit tells the log what was wrong with the first of them, without its values.
	Misfit string
}

var errNoReportYet = errors.New("waiting for the device's first report")

func (p *port) opened() {
	for _, r := range p.readers {
		r.health.offline(errNoReportYet)
	}
}

func (p *port) serveUDP(ctx context.Context) error {
	socket, err := new(net.ListenConfig).ListenPacket(ctx, "udp", p.link.Address)
	if err != nil {
		return err
	}
	defer socket.Close()
	defer context.AfterFunc(ctx, func() { _ = socket.Close() })()
	// Room for a burst while a commit holds us up. The system may grant less.
	_ = socket.(*net.UDPConn).SetReadBuffer(1 << 20)
	p.opened()
	buf := make([]byte, 64<<10)
	for {
		n, from, err := socket.ReadFrom(buf)
		if err != nil {
			return err
		}
		if candidates := p.allowed(from); len(candidates) > 0 {
			p.takeDatagram(buf[:n], from, candidates)
		}
	}
}

func (p *port) takeDatagram(data []byte, from net.Addr, candidates []*Reader) {
	// Bytes that name no device are counted against the first that could have sent them.
	first := candidates[0]
	protocol := first.config.Protocol
	f := framer{split: protocol.Split, discard: func(noise []byte) { first.health.badBytes.Add(uint64(len(noise))) }}
	f.feed(data)
	for frame := range f.rest() {
		first.trace(inspect.Received, frame)
		if r, delivery, err := decodePush(protocol.Push.Datagram, frame, candidates); err != nil {
			p.refuse(from, err.Error())
		} else {
			r.takeDelivery(delivery, &attempt{})
		}
	}
}

func (p *port) serveHTTP(ctx context.Context) error {
	l, err := p.listen(ctx)
	if err != nil {
		return err
	}
	p.opened()
	slots := make(chan struct{}, maxPosts)
	server := &http.Server{
		Handler: http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
			status, err := p.takePost(req, slots)
			if err != nil {
				p.logs.Log(p.log, slog.LevelWarn, "refused a report", "from", req.RemoteAddr, "reason", err)
			}
			w.Header().Set("Content-Type", "application/json")
			w.WriteHeader(status)
			_, _ = w.Write(p.readers[0].config.Protocol.Push.Answer(err))
		}),
		ReadTimeout:    10 * time.Second,
		WriteTimeout:   20 * time.Second,
		IdleTimeout:    time.Minute,
		MaxHeaderBytes: 8 << 10,
		ErrorLog:       slog.NewLogLogger(p.log.Handler(), slog.LevelDebug),
	}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(l) }()
	defer server.Close()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
		grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), stopGrace)
		defer cancel()
		_ = server.Shutdown(grace)
		return <-failed
	}
}

// takePost returns success only once the post's reports are on disk.
func (p *port) takePost(req *http.Request, slots chan struct{}) (status int, err error) {
	var candidates []*Reader
	source, _ := netip.ParseAddrPort(req.RemoteAddr)
	for _, r := range p.allowed(net.TCPAddrFromAddrPort(source)) {
		if strings.EqualFold(r.config.Link.Path, "/"+strings.Trim(req.URL.Path, "/")) {
			candidates = append(candidates, r)
		}
	}
	tooLarge := fmt.Errorf("the report is over %d bytes", maxPostBytes)
	switch {
	case len(candidates) == 0:
		return http.StatusNotFound, fmt.Errorf("no reader has the path %.64q", req.URL.Path)
	case req.Method != http.MethodPost:
		return http.StatusMethodNotAllowed, errors.New("reports are sent with POST")
	case req.ContentLength > maxPostBytes:
		return http.StatusRequestEntityTooLarge, tooLarge
	}
	select {
	case slots <- struct{}{}:
		defer func() { <-slots }()
	case <-time.After(settleTimeout):
		return http.StatusServiceUnavailable, errors.New("too many reports at once")
	}
	body, err := io.ReadAll(io.LimitReader(req.Body, maxPostBytes+1))
	if len(body) > maxPostBytes {
		return http.StatusRequestEntityTooLarge, tooLarge
	}
	if err != nil {
		return http.StatusBadRequest, err
	}
	p.decoded.Lock()
	r, delivery, err := decodePush(candidates[0].config.Protocol.Push.Post, body, candidates)
	if err != nil {
		p.decoded.Unlock()
		return http.StatusBadRequest, err
	}
	digest := xxhash.Sum64(body)
	a := r.failedPosts.take(digest)
	kept := r.takeDelivery(delivery, &a)
	p.decoded.Unlock()
	if !kept || !r.awaitStored(a.ticket) {
		r.failedPosts.add(digest, a)
		return http.StatusServiceUnavailable, errors.New("the buffer cannot take the report now")
	}
	return http.StatusOK, nil
}

// decodePush decodes data and finds whose it is.
func decodePush(decode func([]byte) (Delivery, error), data []byte, candidates []*Reader) (r *Reader, d Delivery, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("the driver failed: %v", cause)
		}
	}()
	if d, err = decode(data); err != nil {
		candidates[0].health.badFrame(1)
		return nil, d, err
	}
	for _, r := range candidates {
		if r.config.takes(d.Serial) {
			return r, d, nil
		}
	}
	return nil, d, unknownSerial(d.Serial, candidates)
}

// takeDelivery goes on from an earlier attempt, if there was one, and reports
// whether every report is now kept. It also brings the reader online. That stays
// so: it cannot be probed, and silence may only mean that no tag came.
func (r *Reader) takeDelivery(d Delivery, a *attempt) bool {
	r.health.judgeDelivery(d)
	if r.health.down() != nil {
		r.health.online(event.Device{SerialNumber: d.Serial})
		r.health.setReading(true)
	}
	again := len(a.kept) == len(d.Reports)
	if !again {
		a.kept = make([]bool, len(d.Reports))
	}
	for i := range d.Reports {
		if report := &d.Reports[i]; !a.kept[i] {
			report.Retained = report.Retained || again // its loss has been counted
			ticket, kept := r.sink.Submit(report)
			a.ticket, a.kept[i] = max(a.ticket, ticket), kept
		}
	}
	return !slices.Contains(a.kept, false)
}

func (r *Reader) awaitStored(ticket uint64) bool {
	timeout := time.After(settleTimeout)
	for {
		stored, changed := r.sink.Stored()
		if stored >= ticket {
			return true
		}
		r.sink.Hurry()
		select {
		case <-changed:
		case <-timeout:
			return false
		}
	}
}
