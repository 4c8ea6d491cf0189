package web

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/testkit/brokertest"
)

// tab is Chromium with the page open.
type tab struct {
	t   *testing.T
	ctx context.Context
}

func startChromium(t *testing.T) context.Context {
	t.Helper()
	options := []chromedp.ExecAllocatorOption{
		chromedp.ExecPath(brokertest.Need(t, "chromium")), chromedp.WSURLReadTimeout(2 * time.Minute),
		chromedp.Headless, chromedp.DisableGPU, chromedp.NoFirstRun, chromedp.Flag("no-sandbox", os.Geteuid() == 0),
		// Chromium's own calls home must not leave this machine.
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
	}
	for _, feature := range []string{"quic", "background-networking", "component-update", "sync", "dev-shm-usage"} {
		options = append(options, chromedp.Flag("disable-"+feature, true))
	}
	ctx, stopProcess := chromedp.NewExecAllocator(context.Background(), options...)
	t.Cleanup(stopProcess)
	ctx, stop := chromedp.NewContext(ctx)
	t.Cleanup(stop)
	if err := chromedp.Do(ctx); err != nil {
		t.Fatal(err)
	}
	return ctx
}

func open(browser context.Context, t *testing.T, handler http.Handler) tab {
	t.Helper()
	ctx, cancel := context.WithTimeout(browser, 2*time.Minute)
	t.Cleanup(cancel)
	p := tab{t, ctx}
	// Under a path, as behind a reverse proxy.
	p.do(chromedp.EmulateViewport(1200, 900), chromedp.Navigate(serve(t, http.StripPrefix("/gw1", handler))+"/gw1/"))
	return p
}

func (p tab) do(steps ...chromedp.Action[chromedp.Void]) {
	p.t.Helper()
	if err := chromedp.Do(p.ctx, steps...); err != nil {
		p.t.Fatal(err)
	}
}

// await waits until a JavaScript expression is true.
func (p tab) await(condition string) {
	p.t.Helper()
	for giveUp := time.Now().Add(45 * time.Second); ; time.Sleep(50 * time.Millisecond) {
		holds, err := chromedp.Run(p.ctx, chromedp.Evaluate[bool]("Boolean("+condition+")"))
		if holds {
			return
		}
		if err != nil || time.Now().After(giveUp) {
			text, _ := chromedp.Run(p.ctx, chromedp.Evaluate[string]("document.body.innerText"))
			p.t.Fatalf("%s is not so (%v). The page says:\n%s", condition, err, text)
		}
	}
}

// shows waits until an element is visible with all these texts.
func (p tab) shows(selector string, texts ...string) {
	p.t.Helper()
	for _, text := range texts {
		p.await(fmt.Sprintf(`[...document.querySelectorAll(%q)].some(e => e.checkVisibility() && e.innerText.replace(/\s+/g, " ").includes(%q))`, selector, text))
	}
}

func (p tab) colourScheme(scheme string) {
	p.t.Helper()
	features := []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}}
	if _, err := chromedp.Call(p.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{Features: features}); err != nil {
		p.t.Fatal(err)
	}
}

// troubled returns a gateway with everything wrong, and text wherever a device or a user can put some.
func troubled(text string) *staged {
	g := working()
	s := &g.status
	s.Readers["dock"] = event.ReaderStatus{
		State: event.Offline, Reason: "reason " + text, LastError: "earlier " + text, Link: text,
		Device: event.Device{Model: "model " + text, Firmware: text, SerialNumber: text},
	}
	s.Uplink.State, s.Uplink.LastError, s.Zones[text], s.ClockUnset = event.Offline, "uplink "+text, 1, true
	s.Buffer.Backlog, s.Buffer.OldestAgeS, s.Buffer.Fill, s.Buffer.FullInS, s.Buffer.Lost = 123456, 3*3600, 0.85, event.Some[int64](1800), 2
	g.add(event.Event{Type: event.Reader, State: event.Offline, Reason: "event " + text}, event.Event{Type: event.Tag, EPC: make(event.Hex, 62)})
	return g
}

// The cases share one browser, which is slow to start.
func TestPageInChromium(t *testing.T) {
	t.Parallel()
	browser := startChromium(t)

	t.Run("shows a working gateway", func(t *testing.T) {
		p := open(browser, t, Handler(working()))
		p.shows("header", "gw1", "v1.2.3", "All working")
		p.shows("#devices", "dock Watch online", "Antenna 1 1,200 Antenna 2 300", "People in 57 People out 34")
		p.shows("#uplink .card", "online", "4,321", "mqtt://broker.example:1883")
		p.shows("#zones", "15 tags", "inside 12 outside 3")
		p.shows("#people", "7 in", "4 out")
		p.await(`[...document.querySelectorAll("#chart rect")].map(r => r.textContent.split(": ")[1]).join() === "5 in,2 in,4 out"`)
		p.do(chromedp.Click(chromedp.CSS(`[data-hours="12"]`)))
		p.shows("#people", "57 in", "34 out")
		p.await(`performance.getEntriesByType("resource").every(r => r.name.startsWith(location.href))`)
	})

	t.Run("shows areas, rules and visitors", func(t *testing.T) {
		g := working()
		g.status.Areas = []event.AreaStatus{{Area: "<i>hall", In: 57, Out: 34, Occupancy: 23}}
		g.status.Rules = map[string]event.RuleStatus{"theft": {State: event.Fault, Reason: "no list", Firings: 3}}
		p := open(browser, t, Handler(g))
		p.shows("#areas .card", "<i>hall today inside 23")
		p.shows("#rules", "theft 3")
		p.shows("#problems", "The rule theft cannot fire: no list")
		p.do(chromedp.Click(chromedp.CSS(`[data-by="day"]`)))
		p.await(`[...document.querySelectorAll("#chart rect")].map(r => r.textContent).join() === "2026-02-25: 31 in,2026-02-25: 9 out,2026-02-27: 4 in"`)
		p.await(`document.querySelector("#chart").ariaLabel === "35 people in and 9 out in the last 5 days"`)
	})

	t.Run("shows each further uplink", func(t *testing.T) {
		g := working()
		g.status.Uplink, g.status.Uplinks = event.UplinkStatus{}, map[string]event.UplinkStatus{
			"erp": {State: event.Online, Stalled: true, LastError: "<b>410</b>", Backlog: 1200, Format: "epcis"}, "ha": {State: event.Online},
		}
		p := open(browser, t, Handler(g))
		p.shows("#problems", "The uplink erp takes no events")
		p.shows("#uplink .card", "Uplink erp stalled <b>410</b>", "waiting 1,200", "epcis", "Uplink ha online")
	})

	t.Run("follows events of every type unless paused", func(t *testing.T) {
		g, epc := working(), event.Hex{0xAB}
		p := open(browser, t, Handler(g))
		p.shows("#events", "dock tag E280", "antenna 2 · -53 dBm")
		p.do(chromedp.Click(chromedp.CSS("#pause")))
		g.add(
			event.Event{Type: event.TagMoved, EPC: epc, From: "outside", To: "inside"},
			event.Event{Type: event.TagLeft, EPC: epc, Zone: "inside", Reads: 9},
			event.Event{Type: event.Passage, Direction: event.Out, Missed: 2},
			event.Event{Type: event.Carried, Direction: event.Out, EPCs: []event.Hex{epc, epc}},
			event.Event{Type: event.Alarm},
			event.Event{Type: event.Input, Port: 1, High: event.Some(false)},
			event.Event{Type: event.Gap, Reason: event.GapBufferFull, Lost: event.Some[uint64](5)},
		)
		g.change(func() { g.status.Version = "v2" })
		p.shows("header", "v2")
		g.change(func() { g.status.Version = "v3" })
		p.shows("header", "v3") // so the round that brought v2 is over
		p.await(`document.querySelectorAll("#events li").length === 1`)
		p.do(chromedp.Click(chromedp.CSS("#pause")))
		p.shows("#events li:first-child", "5 events lost · buffer_full")
		p.shows("#events", "outside → inside", "left inside after 9 reads", "one person out · 2 missed", "and 1 more · taken out", "anti-theft alarm", "port 1 went low")
	})

	t.Run("names problems and keeps HTML as text", func(t *testing.T) {
		const html = `<b id="markup">bold</b> &amp; </script>`
		p := open(browser, t, Handler(troubled(html)))
		p.shows("#verdict", "5 problems")
		p.shows("#problems", "The broker is offline", "dock is offline", "nearly full", "2 events could not be kept", "clock is not set")
		p.shows("#buffer", "waiting 123,456", "oldest 3 h", "until full 30 min", "85%")
		p.shows("main", "model "+html, "reason "+html, "earlier "+html, "uplink "+html, "event "+html)
		p.shows("#zones", html)
		p.await(`!document.getElementById("markup")`)
	})

	t.Run("shows a stall and a failing disk", func(t *testing.T) {
		g := working()
		g.stalled, g.badDisk, g.status.Buffer.Error = errors.New("the writer is stuck"), errors.New("bad sector"), "input/output error"
		p := open(browser, t, Handler(g))
		p.shows("#problems", "stalled: the writer is stuck")
		p.shows("#buffer", "failing", "input/output error")
		p.shows("#events-note", "bad sector")
	})

	t.Run("says when it has lost the agent", func(t *testing.T) {
		var gone atomic.Bool
		handler := Handler(working())
		p := open(browser, t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if gone.Load() {
				panic(http.ErrAbortHandler) // hangs up
			}
			handler.ServeHTTP(w, r)
		}))
		p.shows("#verdict", "All working")
		gone.Store(true)
		p.shows("#lost", "Lost contact with the agent. What you see is from")
		p.shows("#verdict", "No contact")
		gone.Store(false)
		p.shows("#verdict", "All working")
		p.await(`!document.getElementById("lost").checkVisibility()`)
	})

	t.Run("fits a phone", func(t *testing.T) {
		p := open(browser, t, Handler(troubled(strings.Repeat("W", 200))))
		p.shows("#events", "0000")
		p.shows("#people", "7 in")
		p.do(chromedp.EmulateViewport(320, 640, chromedp.EmulateMobile))
		p.await(fitsAPhone)
	})

	t.Run("watches a reader", func(t *testing.T) { watchesAReader(browser, t) })
	t.Run("lists a hundred readers", func(t *testing.T) { listsAHundredReaders(browser, t) })

	t.Run("follows dark mode", func(t *testing.T) {
		p := open(browser, t, Handler(working()))
		green := func(property string) string {
			return `Number(getComputedStyle(document.body).` + property + `.match(/\d+/g)[1])`
		}
		p.colourScheme("dark")
		p.await(green("backgroundColor") + " < 50 && " + green("color") + " > 200")
		p.colourScheme("light")
		p.await(green("backgroundColor") + " > 200 && " + green("color") + " < 50")
	})
}
