package remote

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/rfid-edge/rfid-edge/cmd/rfid-edge/internal/terminal"
	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/spelling"
	"github.com/rfid-edge/rfid-edge/publish"
)

const redial = time.Second

// Tail prints events as they are published, one line of JSON each.
type Tail struct {
	Reader string   // empty for all
	Types  []string // none for all
	Count  int      // stop after this many; 0 for never
	Out    io.Writer
	Stderr io.Writer // for news of the connection
	// Following, if set, is called in place of a note whenever the broker has the subscription.
	Following func()

	mu      sync.Mutex
	printed int
}

// ErrUnreached means that a tail was stopped before it had ever connected.
var ErrUnreached = errors.New("never reached the broker")

// errEnough ends a tail that has its count.
var errEnough = errors.New("enough events")

// CheckTypes refuses a word that is no event type, as it would match nothing.
func CheckTypes(types []string) error {
	var valid []string
	for _, t := range event.Types() {
		valid = append(valid, string(t))
	}
	for _, t := range types {
		if !slices.Contains(valid, t) {
			return fmt.Errorf("%s is not one of the event types %s%s", spelling.Quote(t), strings.Join(valid, ", "), spelling.Hint(t, valid))
		}
	}
	return nil
}

// Run follows events until ctx ends, and connects again whenever the link drops.
// It fails if it never reached the broker, or cannot write.
func (t *Tail) Run(parent context.Context, uplink publish.Config) error {
	ctx, stop := context.WithCancelCause(parent)
	defer stop(nil)
	var failure error
	reached := false
	for noted := ""; ctx.Err() == nil; {
		subscribed, err := t.follow(ctx, uplink, stop)
		if subscribed {
			reached, noted = true, ""
		}
		if ctx.Err() != nil {
			break
		}
		if failure = err; err.Error() != noted {
			noted = err.Error()
			fmt.Fprintf(t.Stderr, "%s; trying again\n", terminal.Line(noted))
		}
		select {
		case <-ctx.Done():
		case <-time.After(redial):
		}
	}
	switch cause := context.Cause(ctx); {
	case errors.Is(cause, errEnough):
		return nil
	case parent.Err() == nil:
		return cause
	case !reached:
		return errors.Join(ErrUnreached, failure)
	case t.Count > 0:
		t.mu.Lock()
		defer t.mu.Unlock()
		return fmt.Errorf("stopped after %d of %d events", t.printed, t.Count)
	}
	return nil
}

func (t *Tail) follow(ctx context.Context, uplink publish.Config, stop func(error)) (subscribed bool, err error) {
	conn, err := dial(ctx, uplink)
	if err != nil {
		return false, err
	}
	defer conn.Close()
	// A batch holds every reader's events, so the filtering is ours.
	err = conn.Events(ctx, Filter{}, func(_ string, payload []byte) {
		t.mu.Lock()
		defer t.mu.Unlock()
		if ctx.Err() == nil {
			if err := t.print(payload); err != nil {
				stop(err)
			}
		}
	})
	if err != nil {
		return false, err
	}
	switch {
	case t.Following != nil:
		t.Following()
	case uplink.Gateway == "":
		fmt.Fprintf(t.Stderr, "following every gateway on %s\n", uplink)
	default:
		fmt.Fprintf(t.Stderr, "following gateway %s on %s\n", uplink.Gateway, uplink)
	}
	select {
	case <-conn.Lost():
		return true, fmt.Errorf("lost the broker, and miss what is published meanwhile: %w", conn.Err())
	case <-ctx.Done():
		t.mu.Lock() // waits for a line that is being written
		defer t.mu.Unlock()
		return true, nil
	}
}

// print takes one event or a batch. Whatever else is on the topic is skipped.
func (t *Tail) print(payload []byte) error {
	var events []json.RawMessage
	if json.Unmarshal(payload, &events) != nil {
		events = []json.RawMessage{payload}
	}
	for _, raw := range events {
		var e struct{ Reader, Type string }
		valid := json.Unmarshal(raw, &e) == nil && e.Type != ""
		if !valid || t.Reader != "" && e.Reader != t.Reader || len(t.Types) > 0 && !slices.Contains(t.Types, e.Type) {
			continue
		}
		if err := printLine(t.Out, raw); err != nil {
			return err
		}
		if t.printed++; t.printed == t.Count {
			return errEnough
		}
	}
	return nil
}

func printLine(out io.Writer, message []byte) error {
	var line bytes.Buffer
	if err := json.Compact(&line, message); err != nil {
		return err
	}
	line.WriteByte('\n')
	_, err := line.WriteTo(out)
	return err
}
