// Package probe finds out which protocol answers on a link.
package probe

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/rfid-edge/rfid-edge/cmd/rfid-edge/internal/terminal"
	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/config"
	"github.com/rfid-edge/rfid-edge/internal/protocols"
	"github.com/rfid-edge/rfid-edge/readers"
)

// Options say where to look.
type Options struct {
	Link      string
	Name      string // for the reader, in the printed settings
	Protocols []*readers.Protocol
	Address   event.Optional[int]
	Dialect   string // if it is known
	TLS       readers.TLSFiles
}

// Found is a device that has answered.
type Found struct {
	Config readers.Config
	Device event.Device
	Radio  event.Radio
}

// Run prints the settings for the device that [Find] finds.
func Run(ctx context.Context, o Options, out, stderr io.Writer) error {
	found, err := Find(ctx, o, stderr)
	if err == nil {
		// The file that this is appended to may lack its last line end.
		_, err = fmt.Fprintf(out, "\n%s%s%s", found.heading(), Settings(found.Config), found.suggestions())
	}
	return err
}

// Add puts those settings into an env file, beside the readers that it has, and prints them.
func Add(ctx context.Context, o Options, path string, out, stderr io.Writer) error {
	// A name that is taken should not cost the wait for the device.
	file, err := config.OpenFile(path)
	if err == nil {
		err = file.CheckFree(o.Name)
	}
	if err != nil {
		return err
	}
	found, err := Find(ctx, o, stderr)
	if err != nil {
		return err
	}
	settings := found.heading() + variables(found.Config) + found.suggestions()
	if file, err = config.OpenFile(path); err == nil { // it may have been edited meanwhile
		err = file.AddReader(o.Name, settings)
	}
	if err != nil {
		return err
	}
	fmt.Fprintf(stderr, "Added the reader %q to %s. A running agent takes it up when it is reloaded.\n\n", o.Name, path)
	_, err = io.WriteString(out, settings)
	return err
}

// Find asks in each protocol what the device is, and returns the settings for the
// first that gets an answer. Each protocol is tried once, on its own default port
// or line settings unless the link gives them: at a wrong baud rate a query turns
// into other bytes, so no rates are swept.
func Find(ctx context.Context, o Options, stderr io.Writer) (Found, error) {
	candidates, err := o.candidates(stderr)
	if err != nil {
		return Found{}, err
	}
	for _, c := range candidates {
		fmt.Fprintf(stderr, "%-4s  %s: ", c.Protocol.Name, c.Link)
		device, radio, err := readers.Survey(ctx, c, protocols.All())
		if ctx.Err() != nil {
			fmt.Fprintln(stderr, "stopped")
			return Found{}, ctx.Err()
		}
		if err == nil {
			fmt.Fprintln(stderr, "answers")
			if slices.Contains(c.Protocol.Dialects, device.Dialect) {
				c.Dialect = device.Dialect
			}
			return Found{c, device, radio}, nil
		}
		// What to check is said once, below.
		heard, _, _ := strings.Cut(err.Error(), "; ")
		fmt.Fprintln(stderr, terminal.Line(heard))
	}
	advice := "the host, the cable, and that no other program is connected. If the device has another port, give it, as in HOST:4001"
	if candidates[0].Link.Scheme == readers.Serial {
		advice = "the power, the wiring (swap RX and TX, or A and B), and that no other program has the port. " +
			"If the device has other line settings, give them, as in '" + candidates[0].Link.Address + "?baud=9600&parity=none'"
	}
	return Found{}, fmt.Errorf("no device answered. Check %s. On a bus, give --address", advice)
}

func (o Options) candidates(stderr io.Writer) ([]readers.Config, error) {
	var candidates []readers.Config
	for _, p := range o.Protocols {
		link, err := readers.ParseLink(o.Link, p)
		if err != nil {
			return nil, err
		}
		if link.Listens() {
			return nil, fmt.Errorf("a probe needs a link that it can open; give the device's own address or serial port in place of %s://", link.Scheme)
		}
		c := readers.Config{Name: o.Name, Protocol: p, Link: link, Address: o.Address, Dialect: o.Dialect, TLS: o.TLS}
		if faults := readers.Validate([]readers.Config{c}); len(faults) > 0 {
			fmt.Fprintf(stderr, "%-4s  not tried: %s %s\n", p.Name, strings.ToLower(faults[0].Setting), faults[0].Problem)
			continue
		}
		candidates = append(candidates, c)
	}
	if len(candidates) == 0 {
		return nil, errors.New("no protocol can use this link with these flags")
	}
	return candidates, nil
}
