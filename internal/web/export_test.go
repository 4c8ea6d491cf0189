package web

import (
	"context"
	"errors"
	"io"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/bridge"
)

func (*staged) TimeZone() *time.Location { return time.UTC }

func (g *staged) Export(_ context.Context, s bridge.Selection, each func([]byte) error) (uint64, error) {
	events, failure := g.Recent(s.After, 1<<20)
	for _, e := range events {
		if err := each(e); err != nil {
			return 0, err
		}
	}
	return 0, failure
}

func TestEventsAreServedAsFilesBehindTheGuard(t *testing.T) {
	t.Parallel()
	url := serve(t, Handler(working())) + "/api/events"
	got := ask(t, http.MethodGet, url+".csv?columns=seq,epc", "")
	if got.body != "seq,epc\n1,\"=\"\"E280\"\"\"\n" || got.header.Get("Content-Disposition") != `attachment; filename="events.csv"` {
		t.Errorf("got %+v", got)
	}
	expect(t, url+".jsonl", http.StatusOK, `"epc":"E280"`)
	expect(t, url+".jsonl?since=soon", http.StatusBadRequest, "is not a time")
	if got := ask(t, http.MethodGet, url+".csv", "site.example"); got.code != http.StatusMisdirectedRequest {
		t.Errorf("another site's name gives %d", got.code)
	}
}

func TestVisitorsAreServedAsAFile(t *testing.T) {
	t.Parallel()
	url := serve(t, Handler(working())) + "/api/visitors.csv"
	expect(t, url+"?by=day&since=2026-02-27&until=", http.StatusOK, "in,out\na,2026-02-27T04:00:00Z,2026-02-27,4,0\n")
	expect(t, url+"?by=days", http.StatusBadRequest, `did you mean "day"`)
}

func TestAnExportThatFailsDoesNotLookWhole(t *testing.T) {
	t.Parallel()
	g := working()
	g.badDisk = errors.New("bad sector")
	url := serve(t, Handler(g)) + "/api/events.jsonl"
	expect(t, url, http.StatusInternalServerError, "bad sector")
	for range 2000 {
		g.add(g.events[0])
	}
	response, err := http.Get(url)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	if n, err := io.Copy(io.Discard, response.Body); n == 0 || !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("%d bytes, and then %v", n, err)
	}
}

// slowExports is a gateway whose exports last until they are released.
type slowExports struct {
	*staged
	began, release chan struct{}
}

func (g slowExports) Export(context.Context, bridge.Selection, func([]byte) error) (uint64, error) {
	g.began <- struct{}{}
	<-g.release
	return 0, nil
}

func TestOnlyAFewExportsRunAtOnce(t *testing.T) {
	t.Parallel()
	g := slowExports{working(), make(chan struct{}, maxExports+1), make(chan struct{})}
	url := serve(t, Handler(g))
	var running sync.WaitGroup
	for range maxExports {
		running.Go(func() { expect(t, url+"/api/events.jsonl", http.StatusOK, "") })
		<-g.began
	}
	if got := ask(t, http.MethodGet, url+"/api/events.csv", ""); got.code != http.StatusTooManyRequests || !strings.Contains(got.body, "try again") {
		t.Errorf("got %+v", got)
	}
	expect(t, url+"/api/status", http.StatusOK, "gw1")
	close(g.release)
	running.Wait()
	expect(t, url+"/api/events.csv", http.StatusOK, "id,seq")
}
