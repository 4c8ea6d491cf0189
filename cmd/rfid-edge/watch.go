package main

import (
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/rfid-edge/rfid-edge/cmd/rfid-edge/internal/remote"
	"github.com/rfid-edge/rfid-edge/cmd/rfid-edge/internal/terminal"
	"github.com/rfid-edge/rfid-edge/cmd/rfid-edge/internal/watch"
	"github.com/rfid-edge/rfid-edge/event"
)

func newWatch() *cobra.Command {
	var file string
	var asJSON bool
	var length time.Duration
	var table watch.Table
	cmd := &cobra.Command{
		Use:   "watch READER",
		Short: "Show a live table of a reader's tags and their signal, to aim an antenna",
		Long: `Show what one reader of the running agent sees, once a second: each tag's reads a
second at each antenna, and its last and best signal. The reads are taken ahead
of the filters and of deduplication. Watching stores and publishes nothing.`,
		Example: `  rfid-edge watch dock
  rfid-edge watch dock --epc 3074257B`,
		Args: takes(1, 1, "rfid-edge watch dock"),
		RunE: func(cmd *cobra.Command, args []string) error {
			table.Reader, table.Prefix = strings.ToLower(args[0]), strings.ToUpper(table.Prefix)
			if strings.Trim(table.Prefix, "0123456789ABCDEF") != "" {
				return usageError{fmt.Errorf("--epc takes hex digits, not %q", table.Prefix)}
			}
			s, err := loadBeside(cmd, file, "RFID_HTTP")
			if err != nil {
				return err
			}
			ctx, cancel := lasting(cmd.Context(), length)
			defer cancel()
			out, noted := cmd.OutOrStdout(), false
			return remote.Watch(ctx, s.HTTP, table.Reader, func(sample event.Sample) error {
				if noted = false; asJSON {
					return json.NewEncoder(out).Encode(sample)
				}
				table.Add(sample)
				return draw(out, &table)
			}, func(err error) {
				if !noted {
					fmt.Fprintf(cmd.ErrOrStderr(), "lost the agent, and trying again: %v\n", err)
				}
				noted = true
			})
		},
	}
	installedFileFlag(cmd, &file)
	forFlag(cmd, &length)
	cmd.Flags().StringVar(&table.Prefix, "epc", "", "show only tags whose EPC starts with this `PREFIX`")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print each second's reads as a line of JSON")
	cmd.MarkFlagsMutuallyExclusive("epc", "json")
	return cmd
}

// draw paints over the last table on a terminal, and otherwise prints one below the other.
func draw(out io.Writer, table *watch.Table) (err error) {
	const home, clearLine, clearBelow = "\x1b[H", "\x1b[K", "\x1b[J"
	columns, rows, isTerminal := terminal.Size(out)
	lines := table.Lines(rows)
	if !isTerminal {
		_, err = fmt.Fprintf(out, "%s\n\n", strings.Join(lines, "\n"))
		return err
	}
	for i, line := range lines {
		lines[i] = terminal.Cut(line, columns-1) + clearLine + "\n"
	}
	_, err = io.WriteString(out, home+strings.Join(lines, "")+clearBelow)
	return err
}
