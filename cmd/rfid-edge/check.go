package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/rfid-edge/rfid-edge/cmd/rfid-edge/internal/check"
	"github.com/rfid-edge/rfid-edge/internal/config"
)

func newCheck() *cobra.Command {
	var file string
	var connect bool
	cmd := &cobra.Command{
		Use:   "check",
		Short: "Print the settings in force and find faults in them",
		Long: `Print the settings in force, with secrets masked. A fault in them gives exit
code 78. With --connect, also try the data folder, each uplink and each device.
That is safe beside a running agent, which is asked about the links that it has.`,
		Example: "  rfid-edge check --env-file rfid-edge.env --connect",
		Args:    takes(0, 0, "rfid-edge check --env-file rfid-edge.env"),
		RunE: func(cmd *cobra.Command, _ []string) error {
			source, out := config.OrInstalled(file), cmd.OutOrStdout()
			s, err := source.Load()
			if source.File != file {
				fmt.Fprintln(cmd.ErrOrStderr(), "reading", source.File)
			}
			if err == nil {
				check.PrintSettings(out, s, source.File)
			}
			for _, warning := range s.Warnings {
				fmt.Fprintln(cmd.ErrOrStderr(), "warning:", warning)
			}
			if err != nil || !connect {
				return err
			}
			fmt.Fprintln(out)
			return check.Connect(cmd.Context(), out, s)
		},
	}
	installedFileFlag(cmd, &file)
	cmd.Flags().BoolVar(&connect, "connect", false, "also try the data folder, each uplink and each device")
	return cmd
}
