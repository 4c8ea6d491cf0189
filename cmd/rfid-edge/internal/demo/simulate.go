package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"path/filepath"
	"strconv"
	"time"

	"github.com/rfid-edge/rfid-edge/cmd/rfid-edge/internal/probe"
	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/sim"
	"github.com/rfid-edge/rfid-edge/readers"
)

// Simulation is a simulated device, and how it is reached: at most one of
// Listen, Dial and Pty. The default is the protocol's own port on loopback, or a
// free one if that is busy.
type Simulation struct {
	Protocol *readers.Protocol
	Name     string // for the reader, in the printed settings
	Address  event.Optional[int]
	Dialect  string
	Still    int
	Every    time.Duration
	Line     sim.Faults

	Listen string
	Dial   string
	Pty    bool
	Alias  string // a lasting name for the pseudo-terminal
}

// Run serves a device until ctx ends. It first prints the settings that reach it.
func (o Simulation) Run(ctx context.Context, out, stderr io.Writer) error {
	if o.Line.HalfDuplex && o.Protocol.Name == "nrp" && !o.Address.Set {
		o.Address = event.Some(1) // an NRP reader on two wires has an address, and a new one has this
	}
	check := readers.Config{Protocol: o.Protocol, Link: readers.Link{Scheme: readers.TCP}, Address: o.Address, Dialect: o.Dialect}
	if faults := readers.Validate([]readers.Config{check}); len(faults) > 0 {
		return errors.New("the address " + faults[0].Problem)
	}
	device, scene, err := newDevice(o.Protocol, o.Address, o.Dialect, o.Still)
	if err != nil {
		return err
	}
	line, err := o.open(device)
	if err != nil {
		return err
	}
	defer line.Close()
	line.SetFaults(o.Line)
	reader := readers.Config{Name: o.Name, Protocol: o.Protocol, Address: o.Address, Dialect: o.Dialect, Antennas: scene.Antennas}
	if reader.Link, err = readers.ParseLink(line.Link(), o.Protocol); err != nil {
		return err
	}
	settings := fmt.Sprintf("# A simulated %s device.\n", o.Protocol.Name)
	for _, epc := range scene.Still {
		settings += fmt.Sprintf("# This tag stays at antenna 1: %s\n", epc)
	}
	if _, err := io.WriteString(out, settings+probe.Settings(reader)); err != nil {
		return err
	}
	fmt.Fprintln(stderr, "Serving until Ctrl-C. Save the settings in a file, and give it to `rfid-edge run --env-file`.")
	scene.Play(ctx, o.Every)
	return nil
}

func (o Simulation) open(device sim.Device) (*sim.Line, error) {
	switch {
	case o.Pty || o.Alias != "":
		if o.Alias != "" {
			var err error
			if o.Alias, err = filepath.Abs(o.Alias); err != nil {
				return nil, err
			}
		}
		return sim.Pty(o.Alias, device)
	case o.Dial != "":
		link, err := readers.ParseLink("listen://"+onLoopback(o.Dial), o.Protocol)
		if err != nil {
			return nil, fmt.Errorf("the address to dial: %w", err)
		}
		return sim.Dial(link.Address, device), nil
	case o.Listen != "":
		return sim.Listen(onLoopback(o.Listen), device)
	}
	if line, err := sim.Listen(onLoopback(strconv.Itoa(o.Protocol.Port)), device); err == nil {
		return line, nil
	}
	return sim.Listen(onLoopback("0"), device)
}

// onLoopback completes a port alone.
func onLoopback(address string) string {
	if _, err := strconv.Atoi(address); err == nil {
		return net.JoinHostPort("127.0.0.1", address)
	}
	return address
}
