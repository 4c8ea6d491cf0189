package web

import (
	"fmt"
	"net/http"
	"strconv"
	"time"

	"github.com/rfid-edge/rfid-edge/internal/export"
)

const (
	// maxExports leaves the processor, and the card, to the reads.
	maxExports = 2
	// exportPatience is how long a client that takes nothing keeps its place among those.
	exportPatience = time.Minute
)

// exports serves the buffer's content as files.
type exports struct {
	gateway Gateway
	slots   chan struct{}
}

func newExports(g Gateway) exports { return exports{g, make(chan struct{}, maxExports)} }

func (x exports) events(format export.Format) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		now := time.Now().In(x.gateway.TimeZone())
		request, err := export.ParseEvents(r.URL.Query(), now)
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		select {
		case x.slots <- struct{}{}:
			defer func() { <-x.slots }()
		default:
			w.Header().Set("Retry-After", "10")
			http.Error(w, fmt.Sprintf("%d exports are running already; try again when one has ended", maxExports), http.StatusTooManyRequests)
			return
		}
		body := &download{ResponseWriter: w, name: "events", format: format}
		if r.Method == http.MethodHead {
			body.begin()
			return
		}
		w.Header().Set("Trailer", export.MissedTrailer)
		file := export.NewEventWriter(body, format, request.Columns, now.Location())
		missed, err := x.gateway.Export(r.Context(), request.Selection, file.Add)
		if err == nil {
			err = file.Flush()
		}
		switch {
		case err == nil:
			body.begin()
			w.Header().Set(export.MissedTrailer, strconv.FormatUint(missed, 10))
		case body.begun:
			panic(http.ErrAbortHandler) // so that the client cannot take a part for the whole
		default:
			http.Error(w, "read the buffer: "+err.Error(), http.StatusInternalServerError)
		}
	}
}

func (x exports) visitors(format export.Format) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		request, err := export.ParseVisitors(r.URL.Query(), time.Now().In(x.gateway.TimeZone()))
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		since, until := request.Reach()
		body := &download{ResponseWriter: w, name: "visitors", format: format}
		body.begin()
		_ = request.Write(body, format, x.gateway.Visitors(since, until, request.Step)) // a client that left needs no answer
	}
}

// download is an answer that a browser saves as a file.
type download struct {
	http.ResponseWriter
	name   string
	format export.Format
	begun  bool
}

func (d *download) begin() {
	if d.begun {
		return
	}
	d.begun = true
	d.Header().Set("Content-Type", map[export.Format]string{export.CSV: "text/csv; charset=utf-8", export.JSONLines: "application/jsonl"}[d.format])
	d.Header().Set("Content-Disposition", fmt.Sprintf(`attachment; filename="%s.%s"`, d.name, d.format))
	d.WriteHeader(http.StatusOK)
}

// Write has a deadline only while it lasts, as a search may find nothing for long.
func (d *download) Write(p []byte) (int, error) {
	d.begin()
	connection := http.NewResponseController(d.ResponseWriter)
	_ = connection.SetWriteDeadline(time.Now().Add(exportPatience))
	defer func() { _ = connection.SetWriteDeadline(time.Time{}) }()
	return d.ResponseWriter.Write(p)
}
