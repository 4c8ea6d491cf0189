// Package web serves the read-only status page, its JSON, the health checks
// and the Prometheus metrics.
package web

import (
	"context"
	"embed"
	"encoding/json"
	"fmt"
	"io/fs"
	"net/http"
	"strconv"
	"time"

	"github.com/rfid-edge/rfid-edge/bridge"
	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/export"
)

// maxEvents bounds one answer of /api/events.
const maxEvents = 100

//go:embed page
var page embed.FS

// Gateway is what the handler shows. [*bridge.Bridge] is one.
type Gateway interface {
	Status() event.Status
	Healthy() error
	Ready() error
	TimeZone() *time.Location
	Export(ctx context.Context, s bridge.Selection, each func(json []byte) error) (missed uint64, err error)
	Recent(after uint64, limit int) ([]json.RawMessage, error)
	Traffic() []bridge.Traffic
	Watch(ctx context.Context, reader string, show func(event.Sample) error) error
	Visitors(since, until time.Time, step bridge.Step) []bridge.Visits
}

// Handler serves everything that RFID_HTTP offers. It starts no goroutine and
// does no work between requests.
func Handler(g Gateway) http.Handler {
	files, _ := fs.Sub(page, "page") // fails only for an invalid name
	mux := http.NewServeMux()
	mux.Handle("GET /", http.FileServerFS(files))
	mux.Handle("GET /healthz", probe(g.Healthy))
	mux.Handle("GET /readyz", probe(g.Ready))
	mux.Handle("GET /metrics", metrics(g))
	mux.Handle("GET /api/events", events(g))
	exports := newExports(g)
	mux.Handle("GET /api/visitors.csv", exports.visitors(export.CSV))
	mux.Handle("GET /api/visitors.jsonl", exports.visitors(export.JSONLines))
	mux.Handle("GET /api/events.csv", exports.events(export.CSV))
	mux.Handle("GET /api/events.jsonl", exports.events(export.JSONLines))
	mux.Handle("GET /api/visitors", visitorsChart(g))
	mux.Handle("GET /api/watch", watch(g))
	mux.HandleFunc("GET /api/status", func(w http.ResponseWriter, _ *http.Request) {
		writeJSON(w, g.Status())
	})
	mux.HandleFunc("GET /api/traffic", func(w http.ResponseWriter, _ *http.Request) {
		writeJSON(w, traffic{StepS: int(bridge.TrafficStep.Seconds()), Steps: append([]bridge.Traffic{}, g.Traffic()...)})
	})
	return guard(mux)
}

// traffic is the answer of /api/traffic. Steps in which nobody passed are left out.
type traffic struct {
	StepS int              `json:"step_s"`
	Steps []bridge.Traffic `json:"steps"`
}

func probe(check func() error) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		if err := check(); err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		w.Header().Set("Content-Type", "text/plain; charset=utf-8")
		fmt.Fprintln(w, "ok")
	}
}

func events(g Gateway) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		after, err := number(r, "after", 0)
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		limit, err := number(r, "limit", maxEvents)
		if err != nil || limit < 1 || limit > maxEvents {
			http.Error(w, fmt.Sprintf("limit must be a number from 1 to %d", maxEvents), http.StatusBadRequest)
			return
		}
		recent, err := g.Recent(after, int(limit))
		if err != nil {
			http.Error(w, "read the buffer: "+err.Error(), http.StatusInternalServerError)
			return
		}
		writeJSON(w, append([]json.RawMessage{}, recent...))
	}
}

func number(r *http.Request, name string, fallback uint64) (uint64, error) {
	text := r.URL.Query().Get(name)
	if text == "" {
		return fallback, nil
	}
	n, err := strconv.ParseUint(text, 10, 64)
	if err != nil {
		return 0, fmt.Errorf("%s must be a whole number, not %q", name, text)
	}
	return n, nil
}

func writeJSON[T event.Status | traffic | visitors | []json.RawMessage](w http.ResponseWriter, answer T) {
	data, err := json.Marshal(answer)
	if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	_, _ = w.Write(append(data, '\n')) // a client that left needs no answer
}
