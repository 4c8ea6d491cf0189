package remote

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/rfid-edge/rfid-edge/cmd/rfid-edge/internal/terminal"
	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/publish"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

// Command is one command, and how to send it.
type Command struct {
	Reader, Name string
	Args         wire.Object
	ID           string        // random if empty
	Timeout      time.Duration // for connecting and for the reply, together
	// NoExpiry lets the command run even after we have stopped waiting.
	NoExpiry bool
	// Show, if set, prints a good reply's result in place of the whole reply.
	Show func(result []byte) error
}

// Send prints the reply as one line of JSON. A reply that is not ok is an error too.
func Send(ctx context.Context, uplink publish.Config, c Command, out io.Writer) error {
	ctx, cancel := context.WithTimeout(ctx, c.Timeout)
	defer cancel()
	id := cmp.Or(c.ID, "cli-"+strings.ToLower(rand.Text()[:16]))
	message := wire.Object{wire.M("id", id), wire.M("command", c.Name), wire.M("args", c.Args)}
	if deadline, _ := ctx.Deadline(); !c.NoExpiry {
		message = append(message, wire.M("expires", event.At(deadline).String()))
	}
	conn, err := dial(ctx, uplink)
	if err != nil {
		return err
	}
	defer conn.Close()
	answer, err := conn.Send(ctx, c.Reader, []byte(message.String()))
	switch {
	case errors.Is(err, ErrNoAgent):
		return fmt.Errorf("gateway %q: %w", uplink.Gateway, err)
	case err != nil && ctx.Err() != nil:
		return fmt.Errorf("no reply from gateway %q (check that it runs, and its name). "+
			"The command may have run: send it again with --id %s to get its reply without running it twice", uplink.Gateway, id)
	case err != nil:
		return err
	}
	return c.printReply(answer, out)
}

func (c Command) printReply(answer []byte, out io.Writer) error {
	var reply event.Reply
	if err := json.Unmarshal(answer, &reply); err != nil {
		return fmt.Errorf("the reply cannot be read: %w", err)
	}
	if reply.OK && c.Show != nil {
		return c.Show(reply.Result)
	}
	if err := printLine(out, answer); err != nil || reply.OK {
		return err
	}
	failure := cmp.Or(reply.Error, &event.Error{Message: "the command failed"})
	text := terminal.Line(fmt.Sprintf("%s: %s", failure.Code, failure.Message))
	if failure.Code == event.Expired {
		text += " (if this clock and the gateway's differ, use --no-expiry)"
	}
	return errors.New(text)
}

func dial(ctx context.Context, uplink publish.Config) (*Client, error) {
	conn, err := Dial(ctx, uplink)
	if err != nil && uplink.EmbeddedMQTT != "" {
		return nil, fmt.Errorf("%w; the embedded broker is part of the agent, so check that `rfid-edge run` is running", err)
	}
	return conn, err
}
