package web

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/bridge"
	"github.com/rfid-edge/rfid-edge/event"
)

var _ Gateway = (*bridge.Bridge)(nil)

// staged is a gateway in whatever state a test needs.
type staged struct {
	mu                        sync.Mutex
	status                    event.Status
	events                    []event.Event
	traffic                   []bridge.Traffic
	stalled, unready, badDisk error
	sightings                 []event.Sighting
	watchers                  int
}

func (g *staged) change(edit func()) {
	g.mu.Lock()
	defer g.mu.Unlock()
	edit()
}

func (g *staged) Status() (s event.Status)      { g.change(func() { s = g.status }); return s }
func (g *staged) Healthy() (err error)          { g.change(func() { err = g.stalled }); return err }
func (g *staged) Ready() (err error)            { g.change(func() { err = g.unready }); return err }
func (g *staged) Traffic() (t []bridge.Traffic) { g.change(func() { t = g.traffic }); return t }

func (*staged) Visitors(_, _ time.Time, step bridge.Step) []bridge.Visits {
	day := func(n int) time.Time { return time.Date(2026, 2, n, 4, 0, 0, 0, time.UTC) }
	return map[bridge.Step][]bridge.Visits{bridge.Day: {{Area: "a", Start: day(25), In: 30}, {Area: "b", Start: day(25), In: 1, Out: 9}, {Area: "a", Start: day(27), In: 4}}}[step]
}

func (g *staged) Recent(after uint64, limit int) (recent []json.RawMessage, _ error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, e := range g.events[max(len(g.events)-limit, 0):] {
		if data, err := e.AppendJSON(nil); err == nil && e.Seq > after {
			recent = append(recent, data)
		}
	}
	return recent, g.badDisk
}

// add gives events their numbers and times.
func (g *staged) add(events ...event.Event) {
	g.change(func() {
		for _, e := range events {
			g.status.Buffer.LastSeq++
			e.Seq, e.Time, e.Reader = g.status.Buffer.LastSeq, g.status.Time, cmp.Or(e.Reader, "dock")
			g.events = append(g.events, e)
		}
	})
}

// working returns a gateway with nothing wrong.
func working() *staged {
	now := time.Date(2026, 3, 1, 10, 32, 0, 0, time.UTC)
	ago := func(d time.Duration) event.Time { return event.At(now.Add(-d)) }
	g := &staged{status: event.Status{
		State: event.Online, Gateway: "gw1", Version: "v1.2.3", Time: ago(0), UptimeS: 7200,
		Uplink: event.UplinkStatus{State: event.Online, Broker: "mqtt://broker.example:1883", Since: ago(time.Hour), Connects: 1, Published: 4321},
		Buffer: event.BufferStatus{SizeBytes: 512 << 20},
		Zones:  map[string]int{"inside": 12, "outside": 3},
		Readers: map[string]event.ReaderStatus{
			"dock": {
				State: event.Online, Protocol: "nrp", Link: "tcp://192.0.2.1:8160", Since: ago(time.Hour), Reading: true,
				Reads: 1500, LastRead: ago(time.Second), Antennas: map[int]uint64{1: 1200, 2: 300},
			},
			"lobby": {State: event.Online, Protocol: "gate", Link: "serial:///dev/ttyUSB0", Reading: true, PeopleIn: 57, PeopleOut: 34},
		},
	}}
	g.traffic = []bridge.Traffic{{Start: ago(602 * time.Minute), In: 50, Out: 30}, {Start: ago(32 * time.Minute), In: 5}, {Start: ago(2 * time.Minute), In: 2, Out: 4}}
	g.add(event.Event{Type: event.Tag, EPC: event.Hex{0xE2, 0x80}, Antenna: 2, RSSIdBm: event.Some(-53.0)})
	return g
}

func serve(t *testing.T, handler http.Handler) string {
	t.Helper()
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.URL
}

type answer struct {
	code   int
	header http.Header
	body   string
}

func ask(t *testing.T, method, url, host string) answer {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), method, url, nil)
	if err != nil {
		t.Fatal(err)
	}
	request.Host = host
	response, err := (&http.Client{Transport: &http.Transport{DisableKeepAlives: true}}).Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		t.Fatal(err)
	}
	return answer{response.StatusCode, response.Header, string(body)}
}

func expect(t *testing.T, url string, code int, text string) {
	t.Helper()
	if got := ask(t, http.MethodGet, url, ""); got.code != code || !strings.Contains(got.body, text) {
		t.Errorf("%s gives %d %q, want %d with %q", url, got.code, got.body, code, text)
	}
}

func TestHealthAndReadinessAreApartAndSayWhy(t *testing.T) {
	t.Parallel()
	g := working()
	url := serve(t, Handler(g))
	expect(t, url+"/readyz", http.StatusOK, "ok")
	g.change(func() { g.unready = errors.New("the broker is offline") })
	expect(t, url+"/readyz", http.StatusServiceUnavailable, "the broker is offline")
	expect(t, url+"/healthz", http.StatusOK, "ok")
	g.change(func() { g.stalled = errors.New("the writer is stuck") })
	expect(t, url+"/healthz", http.StatusServiceUnavailable, "the writer is stuck")
	expect(t, url+"/api/status", http.StatusOK, `"gateway":"gw1"`)
}

func TestEventsAreBounded(t *testing.T) {
	t.Parallel()
	g := working()
	g.add(make([]event.Event, 299)...)
	url := serve(t, Handler(g)) + "/api/events"
	for query, want := range map[string]int{"": maxEvents, "?limit=7": 7, "?after=298": 2, "?after=300": 0} {
		if got := ask(t, http.MethodGet, url+query, "").body; strings.Count(got, `"seq"`) != want || got[0] != '[' {
			t.Errorf("%q gives %.80s, want %d events", query, got, want)
		}
	}
	for _, limit := range []string{"0", "101", "-1", "many"} {
		expect(t, url+"?limit="+limit, http.StatusBadRequest, "limit must be a number from 1 to 100")
	}
	expect(t, url+"?after=x", http.StatusBadRequest, "after must be a whole number")
}

func TestOnlyReadingIsOffered(t *testing.T) {
	t.Parallel()
	url := serve(t, Handler(working()))
	for _, path := range []string{"/", "/api/status", "/metrics"} {
		if got := ask(t, http.MethodPost, url+path, ""); got.code != http.StatusMethodNotAllowed {
			t.Errorf("POST %s gives %d", path, got.code)
		}
		if got := ask(t, http.MethodGet, url+path, "").header.Get("Content-Security-Policy"); !strings.HasPrefix(got, "default-src 'none'") {
			t.Errorf("%s has the policy %q", path, got)
		}
	}
	expect(t, url+"/api/nothing", http.StatusNotFound, "")
}

func TestLoopbackAnswersOnlyToThisMachinesNames(t *testing.T) {
	t.Parallel()
	url := serve(t, Handler(working())) + "/api/status"
	machine, _ := os.Hostname()
	for _, host := range []string{"localhost:9180", "LOCALHOST.", "gw.localhost", "127.0.0.1", "[::1]:9180", "192.0.2.7:80", machine} {
		if got := ask(t, http.MethodGet, url, host); got.code != http.StatusOK {
			t.Errorf("%s gives %d", host, got.code)
		}
	}
	for _, host := range []string{"site.example", "localhost.site.example:9180", "127.0.0.1.site.example", machine + ".site.example"} {
		if got := ask(t, http.MethodGet, url, host); got.code != http.StatusMisdirectedRequest || strings.Contains(got.body, "dock") {
			t.Errorf("%s gives %d %s", host, got.code, got.body)
		}
	}
}

func TestOtherInterfacesAnswerToAnyName(t *testing.T) {
	t.Parallel()
	local := context.WithValue(t.Context(), http.LocalAddrContextKey, &net.TCPAddr{IP: net.IPv4(192, 0, 2, 7)})
	recorder := httptest.NewRecorder()
	Handler(working()).ServeHTTP(recorder, httptest.NewRequestWithContext(local, http.MethodGet, "http://gw1.site.example/healthz", nil))
	if recorder.Code != http.StatusOK {
		t.Errorf("got %d", recorder.Code)
	}
}
