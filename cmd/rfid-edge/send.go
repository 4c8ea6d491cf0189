package main

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/rfid-edge/rfid-edge/cmd/rfid-edge/internal/remote"
	"github.com/rfid-edge/rfid-edge/cmd/rfid-edge/internal/terminal"
	"github.com/rfid-edge/rfid-edge/internal/commands"
	"github.com/rfid-edge/rfid-edge/internal/config"
	"github.com/rfid-edge/rfid-edge/internal/spelling"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

func newSend() *cobra.Command {
	var file, gateway string
	var asTable, asJSON bool
	command := remote.Command{Timeout: 20 * time.Second}
	cmd := &cobra.Command{
		Use:   "send READER COMMAND [key=value]...",
		Short: "Send a command to a reader through the broker, and print the reply",
		Long: `Send a command to a reader, or to _gateway, through the agent's broker. The reply
is printed as JSON, and the exit code is not zero unless it is ok.

Values need no quotes. A list is 1,2,3, and a nested key is outer.inner=value.
An argument may also be a JSON object, or - to read one from standard input,
which keeps a password out of the shell's history.

The command "commands" lists what a reader can do, and --help after a command's
name explains its arguments.`,
		Example: `  rfid-edge send dock commands
  rfid-edge send dock set_power --help
  rfid-edge send dock set_power antenna=1 dbm=25
  rfid-edge send dock read_tag epc=3074257BF7194E4000001A85 bank=user words=4
  rfid-edge send _gateway replay from_seq=1000`,
		Args: takes(2, math.MaxInt, "rfid-edge send dock commands    (lists what that reader can do)"),
		RunE: func(cmd *cobra.Command, args []string) error {
			s, err := loadBeside(cmd, file, uplinkVariables...)
			if err != nil {
				return err
			}
			words := args[2:]
			if i := slices.Index(words, "-"); i >= 0 {
				text, err := readInput(cmd)
				if err != nil {
					return err
				}
				words[i] = string(text)
			}
			command.Reader, command.Name = strings.ToLower(args[0]), args[1]
			if command.Args, err = config.Arguments(s.Bridge.Readers, command.Reader, command.Name, words); err != nil {
				return usageError{err}
			}
			uplink, err := brokerOf(s, gateway)
			if err != nil {
				return err
			}
			out := cmd.OutOrStdout()
			if columns, _, isTerminal := terminal.Size(out); command.Name == commands.List.Name && (asTable || isTerminal && !asJSON) {
				command.Show = func(result []byte) error {
					defer fmt.Fprintf(cmd.ErrOrStderr(), "\nFor a command's arguments: rfid-edge send %s COMMAND --help\n", command.Reader)
					return remote.PrintListing(out, result, func(name string) []*wire.Message { return config.Messages(s.Bridge.Readers, command.Reader, name) }, columns)
				}
			}
			return remote.Send(cmd.Context(), uplink, command, out)
		},
	}
	installedFileFlag(cmd, &file)
	gatewayFlag(cmd, &gateway)
	cmd.Flags().StringVar(&command.ID, "id", "", "the command's `ID`; a repeated one gets the first reply and does not run again (default random)")
	cmd.Flags().Var((*period)(&command.Timeout), "timeout", "how long to wait; the command expires then")
	cmd.Flags().BoolVar(&command.NoExpiry, "no-expiry", false, "send no expiry time, for a gateway whose clock is wrong")
	cmd.Flags().BoolVar(&asTable, "table", false, "print the list of commands as a table, as on a terminal")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print it as JSON, as into a pipe")
	cmd.MarkFlagsMutuallyExclusive("table", "json")
	general := cmd.HelpFunc()
	cmd.SetHelpFunc(func(cmd *cobra.Command, line []string) {
		if args := cmd.Flags().Args(); len(args) < 2 || !explainCommand(cmd, file, strings.ToLower(args[0]), args[1]) {
			general(cmd, line)
		}
	})
	return cmd
}

// explainCommand needs no agent. It reports whether this release knows the command.
func explainCommand(cmd *cobra.Command, file, reader, name string) bool {
	s, _ := config.OrInstalled(file).LoadOnly() // only for the reader's dialect
	found := config.Messages(s.Bridge.Readers, reader, name)
	if len(found) == 0 {
		fmt.Fprintf(cmd.ErrOrStderr(), "There is no command %s; `rfid-edge send %s commands` lists them.\n\n", spelling.Quote(name), reader)
		return false
	}
	_ = remote.PrintCommand(cmd.OutOrStdout(), found[0]) // help has no way to fail
	return true
}
