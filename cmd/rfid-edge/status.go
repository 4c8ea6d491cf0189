package main

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/rfid-edge/rfid-edge/cmd/rfid-edge/internal/remote"
)

func newStatus() *cobra.Command {
	var file string
	var asJSON bool
	timeout := 4 * time.Second
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Ask the running agent how it is doing",
		Long: `Ask the agent at RFID_HTTP about its readers, broker and buffer. The exit code is
not zero if the agent does not answer or has stalled. A reader or broker that
is offline does not change it, so this suits a container's health check.`,
		Args: takes(0, 0, "rfid-edge status"),
		RunE: func(cmd *cobra.Command, _ []string) error {
			s, err := loadBeside(cmd, file, "RFID_HTTP")
			if err != nil {
				return err
			}
			ctx, cancel := context.WithTimeout(cmd.Context(), timeout)
			defer cancel()
			report, err := remote.Ask(ctx, s.HTTP)
			if err != nil {
				return err
			}
			if asJSON {
				_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s\n", bytes.TrimSpace(report.JSON))
			} else {
				err = report.Print(cmd.OutOrStdout())
			}
			return cmp.Or(err, report.Unhealthy)
		},
	}
	installedFileFlag(cmd, &file)
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the status as JSON")
	cmd.Flags().Var((*period)(&timeout), "timeout", "how long to wait for the agent")
	return cmd
}
