package main

import (
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/rfid-edge/rfid-edge/cmd/rfid-edge/internal/remote"
	"github.com/rfid-edge/rfid-edge/cmd/rfid-edge/internal/terminal"
)

func newTail() *cobra.Command {
	var file, gateway string
	var all bool
	var count uint
	var length time.Duration
	var tail remote.Tail
	cmd := &cobra.Command{
		Use:   "tail [READER]",
		Short: "Follow events at the broker",
		Long: `Print events as they reach the agent's broker, one line of JSON each. Batches are
unpacked. It connects again when the link drops, and misses what was published
meanwhile.`,
		Example: `  rfid-edge tail
  rfid-edge tail lobby --type passage,carried
  rfid-edge tail --type tag --count 1 --for 30s`,
		Args: takes(0, 1, "rfid-edge tail dock"),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := remote.CheckTypes(tail.Types); err != nil {
				return usageError{err}
			}
			s, err := loadBeside(cmd, file, uplinkVariables...)
			if err != nil {
				return err
			}
			uplink, err := brokerOf(s, gateway)
			if err != nil {
				return err
			}
			if all {
				uplink.Gateway = ""
			}
			tail.Reader, tail.Count = strings.ToLower(strings.Join(args, "")), int(count)
			tail.Out, tail.Stderr = cmd.OutOrStdout(), cmd.ErrOrStderr()
			ctx, cancel := lasting(cmd.Context(), length)
			var doubting sync.WaitGroup
			defer doubting.Wait()
			defer cancel()
			names := remote.Names{Gateway: uplink.Gateway, Reader: tail.Reader}
			if uplink.Gateway == s.Bridge.Gateway {
				for _, r := range s.Bridge.Readers {
					names.Configured = append(names.Configured, r.Name)
				}
			}
			doubting.Go(func() {
				if doubt := names.Doubt(ctx, s.HTTP, uplink); doubt != "" {
					fmt.Fprintln(tail.Stderr, "warning:", terminal.Line(doubt))
				}
			})
			return tail.Run(ctx, uplink)
		},
	}
	installedFileFlag(cmd, &file)
	gatewayFlag(cmd, &gateway)
	forFlag(cmd, &length)
	cmd.Flags().BoolVar(&all, "all", false, "follow every gateway on the broker")
	cmd.Flags().StringSliceVar(&tail.Types, "type", nil, "print only events of these `TYPES`")
	cmd.Flags().UintVar(&count, "count", 0, "stop after `N` events, and fail if fewer come")
	cmd.MarkFlagsMutuallyExclusive("all", "gateway")
	return cmd
}
