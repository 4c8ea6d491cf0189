package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/rfid-edge/rfid-edge/cmd/rfid-edge/internal/demo"
	"github.com/rfid-edge/rfid-edge/internal/config"
	"github.com/rfid-edge/rfid-edge/internal/protocols"
	"github.com/rfid-edge/rfid-edge/internal/spelling"
)

func newSimulate() *cobra.Command {
	var length time.Duration
	o := demo.Simulation{Every: 2 * time.Second}
	cmd := &cobra.Command{
		Use:   "simulate PROTOCOL",
		Short: "Serve a simulated device, and print the settings that reach it",
		Long: `Serve a simulated nrp, rfly, a0, gate or llrp device. Tags and people come and go,
and a few tags stay so that tag commands can be tried. It listens on loopback, on
the family's own port or else a free one, and prints the agent's settings for it.`,
		Example: `  rfid-edge simulate nrp > sim.env &
  rfid-edge run --env-file sim.env

  rfid-edge simulate gate --pty --name lobby
  rfid-edge simulate nrp --dial 127.0.0.1:8160
  rfid-edge simulate a0 --dialect ucchip --echo --round-trip 1.5s`,
		Args:      takes(1, 1, "rfid-edge simulate nrp    (or rfly, a0, gate, llrp)"),
		ValidArgs: protocols.Names(),
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			if o.Protocol, err = protocols.Find(args[0]); err != nil {
				return usageError{err}
			}
			if o.Name, err = config.ReaderName(o.Name); err != nil {
				return usageError{err}
			}
			if o.Still < 0 || o.Still > 1000 {
				return usageError{errors.New("--still must be from 0 to 1000")}
			}
			if err := checkDialect(&o); err != nil {
				return usageError{err}
			}
			if o.Line.FlipEvery < 0 || o.Line.Chunk < 0 {
				return usageError{errors.New("--flip-bits and --split must not be negative")}
			}
			if f := o.Line; o.Protocol.NoChecksum && (o.Pty || o.Alias != "" || f.HalfDuplex || f.FlipEvery > 0 || f.Heartbeat > 0) {
				return usageError{fmt.Errorf("%s runs only over TCP, so it has no --pty, --half-duplex, --flip-bits or --heartbeat", o.Protocol.Name)}
			}
			if o.Line.Chunk > 0 {
				o.Line.Pace = time.Millisecond // or the system would join the pieces again
			}
			ctx, cancel := lasting(cmd.Context(), length)
			defer cancel()
			return o.Run(ctx, cmd.OutOrStdout(), cmd.ErrOrStderr())
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&o.Listen, "listen", "", "listen on this `ADDRESS`: host:port, or a port on loopback")
	flags.StringVar(&o.Dial, "dial", "", "dial in to an agent at this `ADDRESS`")
	flags.BoolVar(&o.Pty, "pty", false, "serve on a pseudo-terminal, as a serial device")
	flags.StringVar(&o.Alias, "pty-link", "", "as --pty, with a symbolic link at this `PATH`, which is the same on every start")
	cmd.MarkFlagsMutuallyExclusive("listen", "dial", "pty")
	cmd.MarkFlagsMutuallyExclusive("listen", "dial", "pty-link")
	flags.StringVar(&o.Name, "name", "dock", "the reader's `NAME` in the printed settings")
	flags.IntVar(&o.Still, "still", 3, "`N` tags stay in front of a reader")
	flags.Var((*period)(&o.Every), "every", "the mean time between new tags or people")
	flags.StringVar(&o.Dialect, "dialect", "", "an a0 reader's `DIALECT`: r2000 (the default), ucchip or draft")
	flags.BoolVar(&o.Line.Echo, "echo", false, "the line hands the host its own bytes back")
	flags.BoolVar(&o.Line.HalfDuplex, "half-duplex", false, "the line is two wires at 115200 baud, on which frames collide")
	flags.Var((*period)(&o.Line.RoundTrip), "round-trip", "the line delays each answer by this long")
	flags.IntVar(&o.Line.FlipEvery, "flip-bits", 0, "the line flips a bit in about one of `N` bytes")
	flags.IntVar(&o.Line.Chunk, "split", 0, "the device's frames arrive `N` bytes at a time")
	flags.Var((*period)(&o.Line.Pace), "join", "the device's frames arrive together, this long apart")
	flags.Var((*period)(&o.Line.Heartbeat), "heartbeat", "a serial server sends a text of its own this often")
	flags.Var((*period)(&o.Line.Restart), "restart-every", "the device restarts this often, behind the open link")
	cmd.MarkFlagsMutuallyExclusive("split", "join")
	addressFlag(cmd, &o.Address)
	forFlag(cmd, &length)
	return cmd
}

func checkDialect(o *demo.Simulation) error {
	o.Dialect = strings.ToLower(o.Dialect)
	switch dialects := o.Protocol.Dialects; {
	case o.Dialect == "" || slices.Contains(dialects, o.Dialect):
		return nil
	case len(dialects) == 0:
		return fmt.Errorf("--dialect does not apply to %s, which has none", o.Protocol.Name)
	default:
		return fmt.Errorf("--dialect %s is not one of %s", spelling.Quote(o.Dialect), strings.Join(dialects, ", "))
	}
}
