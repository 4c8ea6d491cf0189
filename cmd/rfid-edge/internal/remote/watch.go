package remote

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/rfid-edge/rfid-edge/cmd/rfid-edge/internal/terminal"
	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/agent"
)

// Watch hands on a reader's samples from the agent whose status page listens on address, until ctx ends.
// Once it has had one it outlasts a restart of the agent, and calls lost for each try that fails.
func Watch(ctx context.Context, address, reader string, show func(event.Sample) error, lost func(error)) error {
	if address == "" {
		return errors.New("RFID_HTTP is off, and watch needs the agent's status page")
	}
	var seen bool
	var failure error
	for {
		err := stream(ctx, agent.URL(address), reader, func(s event.Sample) bool {
			seen, failure = true, show(s)
			return failure == nil
		})
		switch {
		case failure != nil || ctx.Err() != nil:
			return failure
		case err != nil && !seen:
			return err
		case err != nil:
			lost(err)
			select {
			case <-ctx.Done():
			case <-time.After(redial):
			}
		}
	}
}

// stream returns nil when the agent ends it, as it does every few minutes.
func stream(ctx context.Context, base, reader string, each func(event.Sample) bool) error {
	response, err := Request(ctx, base+"/api/watch?reader="+url.QueryEscape(reader))
	if err != nil {
		return unanswered(base, err)
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK || response.Header.Get("Content-Type") != "text/event-stream" {
		text, _ := io.ReadAll(io.LimitReader(response.Body, 300))
		return fmt.Errorf("%s answers: %s", base, terminal.Line(strings.TrimSpace(string(text))))
	}
	lines := bufio.NewScanner(response.Body)
	lines.Buffer(nil, maxAnswer)
	for lines.Scan() {
		var sample event.Sample
		if data, is := bytes.CutPrefix(lines.Bytes(), []byte("data: ")); is && json.Unmarshal(data, &sample) == nil && !each(sample) {
			return nil
		}
	}
	return lines.Err()
}
