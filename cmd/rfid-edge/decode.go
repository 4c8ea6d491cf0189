package main

import (
	"math"
	"strings"

	"github.com/spf13/cobra"

	"github.com/rfid-edge/rfid-edge/cmd/rfid-edge/internal/explain"
	"github.com/rfid-edge/rfid-edge/internal/protocols"
)

func newDecode() *cobra.Command {
	const example = "rfid-edge decode nrp 5A 00 01 02 FF 00 00 88 5A"
	var asJSON bool
	var reader string
	cmd := &cobra.Command{
		Use:   "decode PROTOCOL HEX...",
		Short: "Explain a frame field by field",
		Long: `Explain a frame, sent or received, field by field. A frame that could come from
either side is explained both ways. With - for HEX, frames are read from
standard input: one on each line, or the agent's log with a trace in it.`,
		Example:   "  " + example + "\n  journalctl -u rfid-edge | rfid-edge decode nrp - --reader dock",
		Args:      takes(2, math.MaxInt, example),
		ValidArgs: protocols.Names(),
		RunE: func(cmd *cobra.Command, args []string) error {
			p, err := protocols.Find(args[0])
			if err != nil {
				return usageError{err}
			}
			text := []byte(strings.Join(args[1:], " "))
			if string(text) == "-" {
				if text, err = readInput(cmd); err != nil {
					return err
				}
			}
			show := explain.Table
			if asJSON {
				show = explain.JSON
			}
			if reader != "" || explain.IsTrace(string(text)) {
				return explain.Trace(cmd.OutOrStdout(), p, string(text), strings.ToLower(reader), show)
			}
			return explain.Hex(cmd.OutOrStdout(), p, string(text), show)
		},
	}
	cmd.Flags().StringVar(&reader, "reader", "", "of a log, explain only the frames of the reader with this `NAME`")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print each reading as a line of JSON")
	return cmd
}
