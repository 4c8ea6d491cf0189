package main

import (
	"errors"
	"time"

	"github.com/spf13/cobra"

	"github.com/rfid-edge/rfid-edge/cmd/rfid-edge/internal/demo"
	"github.com/rfid-edge/rfid-edge/internal/config"
	"github.com/rfid-edge/rfid-edge/internal/protocols"
)

func newSimulate() *cobra.Command {
	var length time.Duration
	o := demo.Simulation{Every: 2 * time.Second}
	cmd := &cobra.Command{
		Use:   "simulate PROTOCOL",
		Short: "Serve a simulated device, and print the settings that reach it",
		Long: `Serve a simulated nrp, rfly, a0 or gate device. Tags and people come and go, and
a few tags stay so that tag commands can be tried. It listens on loopback, on the
family's own port or else a free one, and prints the agent's settings for it.`,
		Example: `  rfid-edge simulate nrp > sim.env &
  rfid-edge run --env-file sim.env

  rfid-edge simulate gate --pty --name lobby
  rfid-edge simulate nrp --dial 127.0.0.1:8160`,
		Args:      takes(1, 1, "rfid-edge simulate nrp    (or rfly, a0, gate)"),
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
	addressFlag(cmd, &o.Address)
	forFlag(cmd, &length)
	return cmd
}
