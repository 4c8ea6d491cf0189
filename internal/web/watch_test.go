package web

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/rfid-edge/rfid-edge/event"
)

// Watch passes a second's worth of reads every 20 ms.
func (g *staged) Watch(ctx context.Context, reader string, show func(event.Sample) error) (err error) {
	status, exists := g.Status().Readers[reader]
	if !exists {
		return errors.New("unknown reader " + reader)
	}
	g.change(func() { g.watchers++ })
	defer g.change(func() { g.watchers-- })
	for ; ctx.Err() == nil && err == nil; time.Sleep(20 * time.Millisecond) {
		sample := event.Sample{Millis: 1000, Reader: status}
		g.change(func() { sample.Tags = append([]event.Sighting{}, g.sightings...) })
		err = show(sample)
	}
	return err
}

func (g *staged) awaitWatchers(t *testing.T, want int) {
	t.Helper()
	for giveUp, n := time.Now().Add(45*time.Second), -1; n != want; time.Sleep(5 * time.Millisecond) {
		if g.change(func() { n = g.watchers }); time.Now().After(giveUp) {
			t.Fatalf("%d are watching, want %d", n, want)
		}
	}
}

func TestWatchersAreFewAndEndWithTheirConnection(t *testing.T) {
	t.Parallel()
	g := working()
	url := serve(t, Handler(g)) + "/api/watch?reader="
	if got := ask(t, http.MethodGet, url+"dok", ""); got.code != http.StatusNotFound || !strings.Contains(got.body, "dok") {
		t.Errorf("got %+v", got)
	}
	ctx, leave := context.WithCancel(t.Context())
	defer leave()
	for range maxWatchers {
		request, _ := http.NewRequestWithContext(ctx, http.MethodGet, url+"dock", nil)
		response, err := http.DefaultClient.Do(request)
		if err != nil || response.Header.Get("Content-Type") != "text/event-stream" {
			t.Fatalf("got %v, %v", response, err)
		}
		defer response.Body.Close()
	}
	if got := ask(t, http.MethodGet, url+"dock", ""); got.code != http.StatusServiceUnavailable {
		t.Errorf("got %+v", got)
	}
	leave()
	g.awaitWatchers(t, 0)
}

func sighting(epc byte, antenna int, dBm float64) event.Sighting {
	return event.Sighting{EPC: append(make(event.Hex, 11), epc), Antenna: antenna, Reads: 12, Last: event.Some(dBm), Best: event.Some(dBm)}
}

const fitsAPhone = `innerWidth === 320 && [...document.querySelectorAll("body *")].every(e => e.getBoundingClientRect().right <= 320)`

func watchesAReader(browser context.Context, t *testing.T) {
	g := working()
	dock := g.status.Readers["dock"]
	dock.Radio = event.Radio{Region: "etsi", PowerDBm: map[int]float64{1: 25, 2: 27.5, 3: 5}, Ports: 4, Antennas: []int{1, 2}}
	g.status.Readers["dock"], g.sightings = dock, []event.Sighting{sighting(0xA1, 1, -40), sighting(0xB2, 2, -66)}
	p := open(browser, t, Handler(g))
	p.shows("#devices", "etsi · 25 to 27.5 dBm · antennas 1,2 of 4")
	g.awaitWatchers(t, 0)
	p.do(chromedp.Click(chromedp.CSS("a.watch")))
	g.awaitWatchers(t, 1)
	p.shows("header", "dock", "etsi", "online")
	p.shows("#tags", "A1 1 12 -40 dBm -40 dBm", "B2 2 12 -66 dBm")
	p.shows("#totals", "2 tags, 24 reads a second")

	weaker := sighting(0xA1, 1, -58)
	weaker.Filtered = 12
	g.change(func() { g.sightings = []event.Sighting{weaker, sighting(0xB2, 2, -66)} })
	p.shows("#tags", "filtered 1 12 -58 dBm -40 dBm")
	// The stronger tag's line is the higher one.
	p.await(`(lines => lines.length === 2 && lines[0].y < lines[1].y && lines[1].width > 100)([".s0", ".s1"].map(s => document.querySelector("#plot " + s).getBBox()))`)
	p.await(`(document.querySelector("#tags tr:last-child").click(), document.querySelectorAll("#plot path").length === 1)`)
	p.do(chromedp.EmulateViewport(320, 640, chromedp.EmulateMobile))
	p.await(fitsAPhone)
	p.do(chromedp.Click(chromedp.CSS("#reset")))
	p.shows("#tags", "-58 dBm -58 dBm")

	p.do(chromedp.Navigate("about:blank"))
	g.awaitWatchers(t, 0)
}

func listsAHundredReaders(browser context.Context, t *testing.T) {
	g := working()
	online := g.status.Readers["dock"]
	g.status.Readers = map[string]event.ReaderStatus{}
	for n := range 100 {
		r := online
		if n >= 90 {
			r.State, r.Reason = event.Offline, "connection refused"
		}
		g.status.Readers[fmt.Sprint("door", n)] = r
	}
	p := open(browser, t, Handler(g))
	p.shows("#problems", "door90, door91, door92 and 7 more are offline.")
	p.shows("#tally", "10 offline · 90 online")
	p.shows("#devices .line:first-child", "door90 offline connection refused")
	p.await(`document.querySelectorAll("#devices .line").length === 100 && document.querySelector("#devices").offsetHeight < 100 * 40`)
	p.await(`(find => (find.value = "door42", find.dispatchEvent(new Event("input"))))(document.querySelector("#find"))`)
	p.await(`document.querySelectorAll("#devices .line").length === 1`)
	p.do(chromedp.Click(chromedp.CSS("#devices button")))
	g.change(func() { g.status.Version = "v2" })
	p.shows("header", "v2")
	p.shows("#devices .card", "door42 Watch", "Antenna 1 1,200")
	p.do(chromedp.EmulateViewport(320, 640, chromedp.EmulateMobile))
	p.await(fitsAPhone)
}
