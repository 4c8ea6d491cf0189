package web

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
)

const (
	maxWatchers = 8
	// watchLength frees the place of a phone that has left the network. A viewer that is still there asks again.
	watchLength = 2 * time.Minute
	// watchPatience is how long a viewer may leave a sample unread.
	watchPatience = 10 * time.Second
)

// watch streams a reader's samples as server-sent events.
func watch(g Gateway) http.HandlerFunc {
	places := make(chan struct{}, maxWatchers)
	return func(w http.ResponseWriter, r *http.Request) {
		select {
		case places <- struct{}{}:
			defer func() { <-places }()
		default:
			http.Error(w, fmt.Sprintf("%d others are watching; close one of them", maxWatchers), http.StatusServiceUnavailable)
			return
		}
		ctx, cancel := context.WithTimeout(r.Context(), watchLength)
		defer cancel()
		line, started := http.NewResponseController(w), false
		err := g.Watch(ctx, r.URL.Query().Get("reader"), func(sample event.Sample) error {
			data, err := json.Marshal(sample)
			if err != nil {
				return err
			}
			w.Header().Set("Content-Type", "text/event-stream")
			w.Header().Set("X-Accel-Buffering", "no") // or nginx would hold the samples back
			_ = line.SetWriteDeadline(time.Now().Add(watchPatience))
			started = true
			fmt.Fprintf(w, "data: %s\n\n", data)
			return line.Flush()
		})
		if _ = line.SetWriteDeadline(time.Time{}); err != nil && !started {
			http.Error(w, err.Error(), http.StatusNotFound)
		}
	}
}
