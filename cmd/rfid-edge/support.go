package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/rfid-edge/rfid-edge/cmd/rfid-edge/internal/support"
	"github.com/rfid-edge/rfid-edge/internal/config"
)

func newSupport() *cobra.Command {
	var file, output string
	o := support.Options{Version: versionLine()}
	cmd := &cobra.Command{
		Use:   "support",
		Short: "Write one archive with all that a bug report needs",
		Long: `Write the version, the settings, the checks, the status, the latest events and the
log into one archive, with passwords and keys masked. It works with the agent
running or stopped, and with settings that have faults. Nothing is sent anywhere.`,
		Example: `  sudo rfid-edge support
  rfid-edge support --env-file rfid-edge.env --log agent.log`,
		Args: takes(0, 0, "sudo rfid-edge support"),
		RunE: func(cmd *cobra.Command, _ []string) error {
			o.Source = config.OrInstalled(file)
			name := cmp.Or(output, time.Now().Format("rfid-edge-support-20060102-150405.tar.gz"))
			archive, err := os.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
			if err != nil {
				return fmt.Errorf("%w (name a new file with --output)", err)
			}
			support.HandOver(archive)
			if err := cmp.Or(support.Write(cmd.Context(), archive, o, cmd.ErrOrStderr()), archive.Close()); err != nil {
				return errors.Join(err, os.Remove(name))
			}
			fmt.Fprintln(cmd.ErrOrStderr(), "Passwords and keys are masked. The archive does hold addresses and EPCs, so look through it before you send it.")
			_, err = fmt.Fprintln(cmd.OutOrStdout(), name)
			return err
		},
	}
	installedFileFlag(cmd, &file)
	cmd.Flags().StringVar(&output, "output", "", "the new archive's `FILE` (default rfid-edge-support-TIME.tar.gz)")
	cmd.Flags().StringVar(&o.Log, "log", "", "take the agent's log from this `FILE`, in place of systemd's journal")
	return cmd
}
