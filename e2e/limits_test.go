package e2e

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim"
	"github.com/rfid-edge/rfid-edge/internal/sim/nrpsim"
	"github.com/rfid-edge/rfid-edge/internal/testkit/brokertest"
)

func needProc(t *testing.T) {
	t.Helper()
	if runtime.GOOS != "linux" {
		t.Skip("this reads Linux's /proc")
	}
}

// anonymousMiB leaves out mapped files, whose pages the kernel takes back at will.
func (a *agent) anonymousMiB() int {
	a.t.Helper()
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", a.process.Process.Pid))
	noError(a.t, err)
	_, line, _ := strings.Cut(string(status), "RssAnon:")
	var kiB int
	_, err = fmt.Sscan(line, &kiB)
	noError(a.t, err)
	return kiB >> 10
}

func TestAMillionDistinctTagsStayWithinTheStatedMemory(t *testing.T) {
	t.Parallel()
	needProc(t)
	onlyInFull(t, "this keeps both cores busy for a while")
	const tags, step = 1_000_000, 10_000
	for mode, boundMiB := range map[string]int{"window": 64, "presence": 256} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			dock := nrpsim.New(nrpsim.Options{AckTimeout: time.Hour})
			a := startAgent(t, settings{
				"RFID_BROKER": "nats://" + refusedAddress(t), "RFID_DEDUP": mode, "RFID_DEDUP_WINDOW": "1h", "RFID_LEAVE_AFTER": "1h",
			}.withReader("dock", "nrp", serve(t, dock).Link()))
			a.awaitReading()
			peak, epcs := 0, make([][]byte, step)
			for sent := 0; sent < tags; sent += step {
				for i := range epcs {
					epcs[i] = numbered(sent + i)
				}
				eventually(t, "the reader to take more", func() bool { return dock.Counts().Acked >= sent-2*step && dock.Flood(epcs, 1, -50) })
				peak = max(peak, a.anonymousMiB())
			}
			eventually(t, "every acknowledgement", func() bool { return dock.Counts().Acked == tags })
			// One event is the reader's own.
			if s := a.awaitReading(); s.Buffer.Backlog != tags+1 || s.Buffer.Lost > 0 || peak > boundMiB {
				t.Errorf("%d tags made %d events in %d MiB, want at most %d MiB", tags, s.Buffer.Backlog-1, peak, boundMiB)
			}
			t.Logf("at most %d MiB", peak)
		})
	}
}

func TestListenersRefuseConnectionsPastTheirLimit(t *testing.T) {
	t.Parallel()
	const extra = 10
	push := brokertest.FreeAddress(t)
	a := startAgent(t, settings{}.withReader("dock", "nrp", "http://"+push+"/tags"))
	a.awaitUplink(event.Online)
	// An idle client is dropped after some seconds in any case, so the refusals must come first, and alone.
	for _, listener := range []struct {
		address string
		limit   int
	}{{push, 64 + 1}, {a.settings["RFID_HTTP"], 64}} {
		var closed atomic.Int32
		var conns []net.Conn
		for range listener.limit + extra {
			conn, err := net.Dial("tcp", listener.address)
			noError(t, err)
			conns = append(conns, conn)
			go func() {
				if _, err := io.Copy(io.Discard, conn); !errors.Is(err, net.ErrClosed) {
					closed.Add(1)
				}
			}()
		}
		eventually(t, "refusals", func() bool { return closed.Load() >= extra })
		if n := closed.Load(); n > 2*extra {
			t.Errorf("%s closed %d of %d connections", listener.address, n, len(conns))
		}
		for _, conn := range conns {
			_ = conn.Close()
		}
	}
	a.awaitUplink(event.Online)
	body := nrpsim.New(nrpsim.Options{}).Report(sim.Spot{Tag: sim.NewTag(numbered(1)), Antenna: 1})
	eventually(t, "a report to be taken again", func() bool { return nrpsim.Post(t.Context(), "http://"+push+"/tags", body) == nil })
}

func TestHTTPReportOverTheLimitIsRefused(t *testing.T) {
	t.Parallel()
	const limit = 1 << 20
	u, url := startUplink(t, "nats"), "http://"+brokertest.FreeAddress(t)+"/tags"
	sub := u.subscribe(t)
	a := startAgent(t, settings{"RFID_BROKER": u.url}.withReader("dock", "nrp", url))
	a.awaitStatus("the port", func(s event.Status) bool { return strings.Contains(s.Readers["dock"].Reason, "first report") })
	post := func(n, size int) int {
		body := string(nrpsim.New(nrpsim.Options{}).Report(sim.Spot{Tag: sim.NewTag(numbered(n)), Antenna: 1}))
		request, err := http.NewRequestWithContext(t.Context(), http.MethodPost, url, strings.NewReader(body+strings.Repeat(" ", size-len(body))))
		noError(t, err)
		request.Header.Set("Expect", "100-continue")
		response, err := (&http.Transport{ExpectContinueTimeout: time.Minute, DisableKeepAlives: true}).RoundTrip(request)
		noError(t, err)
		defer response.Body.Close()
		return response.StatusCode
	}
	if over, at := post(1, limit+1), post(2, limit); over != http.StatusRequestEntityTooLarge || at != http.StatusOK {
		t.Errorf("got status %d over the limit and %d at it", over, at)
	}
	if first := sub.await(event.Tag, 1)[0]; string(first.EPC) != string(numbered(2)) {
		t.Errorf("got %X", []byte(first.EPC))
	}
}
