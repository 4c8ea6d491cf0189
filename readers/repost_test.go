package readers

import (
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/rfid-edge/rfid-edge/event"
)

// roomySink keeps so many reports, and counts the others as the real one does.
type roomySink struct {
	noSink
	room, lost int
	kept       string
}

func (s *roomySink) Submit(r *Report) (uint64, bool) {
	switch {
	case r.Type != event.Tag:
	case len(s.kept) < s.room:
		s.kept += string(r.EPC)
		return 0, true
	case !r.Retained:
		s.lost++
	}
	return 0, false
}

func TestAPostThatIsTriedAgainIsKeptOnceAndCountedOnce(t *testing.T) {
	letters := &Protocol{Push: &Push{Post: func(body []byte) (d Delivery, _ error) {
		for i := range body {
			d.Reports = append(d.Reports, Report{Event: event.Event{Type: event.Tag, EPC: body[i : i+1]}})
		}
		return d, nil
	}}}
	sink, config := &roomySink{room: 2}, Config{Name: "dock", Protocol: letters, Link: Link{Scheme: HTTP, Address: "127.0.0.1:1", Path: "/"}}
	set := NewSet([]Config{config}, Options{Log: slog.New(slog.DiscardHandler), Sink: func(string) Sink { return sink }})
	post := func(want string) {
		t.Helper()
		status, _ := set.ports[config.Link.place()].takePost(httptest.NewRequest(http.MethodPost, "/", strings.NewReader("abcde")), make(chan struct{}, 1))
		if got := fmt.Sprint(status, " ", sink.kept, " ", sink.lost); got != want {
			t.Errorf("the status, the reads kept and the number lost are %s, want %s", got, want)
		}
	}
	for range 10 {
		post("503 ab 3")
	}
	sink.room = 100
	post("200 abcde 3")
	post("200 abcdeabcde 3") // with no time in it, a post after a success is new reads
}
