//go:build unix

package agent

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/buffer"
	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/config"
)

// systemd is the other end of the notify socket.
type systemd struct {
	t    *testing.T
	conn net.PacketConn
}

func newSystemd(t *testing.T) systemd {
	t.Helper()
	dir, err := os.MkdirTemp("", "sd") // a socket's path must be short
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	conn, err := net.ListenPacket("unixgram", filepath.Join(dir, "notify"))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	t.Setenv("NOTIFY_SOCKET", conn.LocalAddr().String())
	t.Setenv("WATCHDOG_USEC", "80000")
	t.Setenv("WATCHDOG_PID", "")
	return systemd{t, conn}
}

// await returns the messages that came before one with this start.
func (s systemd) await(start string) (before []string) {
	s.t.Helper()
	_ = s.conn.SetReadDeadline(time.Now().Add(patience))
	for message := make([]byte, 4096); ; {
		n, _, err := s.conn.ReadFrom(message)
		if err != nil {
			s.t.Fatalf("no %q after %q: %v", start, before, err)
		}
		if strings.HasPrefix(string(message[:n]), start) {
			return before
		}
		before = append(before, string(message[:n]))
	}
}

func TestServiceIsReadyAndFedWithADeadBrokerAndReader(t *testing.T) {
	sd := newSystemd(t)
	dead := heldPort(t).Addr().String() // takes connections and never answers
	s := settings(t, "RFID_BROKER=mqtt://"+dead, "RFID_READERS=dock", "RFID_READER_DOCK_PROTOCOL=nrp", "RFID_READER_DOCK_LINK="+dead)
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	done := make(chan error, 1)
	go func() { done <- Serve(ctx, config.Source{}, s) }()

	sd.await("READY=1")
	sd.await("STATUS=0 of 1 readers online, broker offline")
	for range 3 {
		sd.await("WATCHDOG=1")
	}
	if info, err := os.Stat(filepath.Join(s.Bridge.DataDir, buffer.CrashFile)); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the crash file: %v, %v", info, err)
	}
	stop()
	sd.await("STOPPING=1")
	if err := <-done; err != nil {
		t.Error(err)
	}
}

// stalling is unhealthy for a number of checks.
type stalling struct{ checks atomic.Int32 }

func (p *stalling) Status() event.Status { return event.Status{} }

func (p *stalling) Healthy() error {
	if p.checks.Add(-1) >= 0 {
		return errors.New("the disk hangs")
	}
	return nil
}

func TestWatchdogIsFedOnlyWhileThePipelineIsHealthy(t *testing.T) {
	sd := newSystemd(t)
	p := &stalling{}
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	done := make(chan struct{})
	go func() {
		defer close(done)
		(&notifier{log: slog.New(slog.DiscardHandler)}).run(ctx, p)
	}()
	sd.await("STATUS=0 of 0")
	p.checks.Store(5)
	sd.await("STATUS=stalled: the disk hangs")
	got := sd.await("STATUS=0 of 0")
	if healthy := -int(p.checks.Load()); len(got) == 0 || len(got) > healthy || got[0] != "WATCHDOG=1" {
		t.Errorf("five stalled checks and %d healthy ones sent %q, want a feed for each healthy one", healthy, got)
	}
	stop()
	sd.await("STOPPING=1")
	<-done
}

// salvaging is healthy, and has no status until it is done.
type salvaging struct {
	done  chan struct{}
	asked atomic.Int32
}

func (p *salvaging) Healthy() error { return nil }

func (p *salvaging) Status() event.Status {
	p.asked.Add(1)
	<-p.done
	return event.Status{}
}

func TestWatchdogIsFedWhileTheStatusWaits(t *testing.T) {
	sd, p := newSystemd(t), &salvaging{done: make(chan struct{})}
	stop := inBackground(t.Context(), func(ctx context.Context) { (&notifier{log: slog.New(slog.DiscardHandler)}).run(ctx, p) })
	for range 5 {
		sd.await("WATCHDOG=1")
	}
	if asked := p.asked.Load(); asked > 1 {
		t.Errorf("%d calls wait for the status", asked)
	}
	close(p.done)
	sd.await("STATUS=0 of 0")
	go stop()
	sd.await("STOPPING=1")
}

func TestSystemdIsKeptWaitingForASlowStart(t *testing.T) {
	sd := newSystemd(t)
	s := settings(t, "RFID_BROKER=mqtt://"+heldPort(t).Addr().String())
	// The start waits a moment for the data folder, while another has it.
	other, err := buffer.Open(buffer.Options{Dir: s.Bridge.DataDir, Size: s.Bridge.BufferSize})
	if err != nil {
		t.Fatal(err)
	}
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	done := make(chan error, 1)
	go func() { done <- Serve(ctx, config.Source{}, s) }()
	for range 2 {
		sd.await("EXTEND_TIMEOUT_USEC=60000000")
		sd.await("WATCHDOG=1")
	}
	_ = other.Close()
	sd.await("READY=1")
	stop()
	sd.await("STOPPING=1")
	if err := <-done; err != nil {
		t.Error(err)
	}
}
