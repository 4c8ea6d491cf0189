package main

import (
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/rfid-edge/rfid-edge/cmd/rfid-edge/internal/demo"
)

func newDemo() *cobra.Command {
	var length time.Duration
	var settings []string
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Run the agent on simulated devices, with no hardware and no settings",
		Long: `Run the real agent on a simulated device of each family, with the embedded broker,
the status page and a temporary buffer. Each event is printed on standard output
as a subscriber receives it. RFID_ variables are ignored; use --set.`,
		Example: `  rfid-edge demo
  rfid-edge demo --for 10s > events.jsonl
  rfid-edge demo --set RFID_DEDUP=presence`,
		Args: takes(0, 0, "rfid-edge demo --for 10s"),
		RunE: func(cmd *cobra.Command, _ []string) error {
			signal.Ignore(syscall.SIGPIPE) // so that `demo | head` still removes its folder
			ctx, cancel := lasting(cmd.Context(), length)
			defer cancel()
			return demo.Run(ctx, demo.Options{Version: currentVersion(), Settings: settings, Events: cmd.OutOrStdout(), Stderr: cmd.ErrOrStderr()})
		},
	}
	forFlag(cmd, &length)
	cmd.Flags().StringArrayVar(&settings, "set", nil, "give the agent a setting, as `NAME=value`; may be repeated")
	return cmd
}
