package main

import (
	"github.com/spf13/cobra"

	"github.com/rfid-edge/rfid-edge/cmd/rfid-edge/internal/probe"
	"github.com/rfid-edge/rfid-edge/internal/config"
	"github.com/rfid-edge/rfid-edge/internal/protocols"
	"github.com/rfid-edge/rfid-edge/readers"
)

func newProbe() *cobra.Command {
	var only, file string
	o := probe.Options{Protocols: protocols.All()}
	cmd := &cobra.Command{
		Use:   "probe LINK",
		Short: "Find out which protocol answers on a link, and print its settings",
		Long: `Ask a device what it is in each protocol, with queries that change nothing, and
print the settings for it, or add them to a file. Each protocol is tried on its
own default port or baud rate, unless the link gives one. Stop an agent that uses
the device first: most devices serve one host at a time.`,
		Example: `  rfid-edge probe 192.168.1.168 --add rfid-edge.env
  rfid-edge probe /dev/ttyUSB0 --name lobby --add rfid-edge.env
  rfid-edge probe '/dev/ttyUSB0?baud=9600' --protocol a0 --address 3
  rfid-edge probe tls://192.168.1.60 --ca reader.pem`,
		Args: takes(1, 1, "rfid-edge probe 192.168.1.168"),
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			if o.Name, err = config.ReaderName(o.Name); err != nil {
				return usageError{err}
			}
			if only != "" {
				p, err := protocols.Find(only)
				if err != nil {
					return usageError{err}
				}
				o.Protocols = []*readers.Protocol{p}
			}
			o.Link = args[0]
			if file != "" {
				return probe.Add(cmd.Context(), o, file, cmd.OutOrStdout(), cmd.ErrOrStderr())
			}
			return probe.Run(cmd.Context(), o, cmd.OutOrStdout(), cmd.ErrOrStderr())
		},
	}
	cmd.Flags().StringVar(&o.Name, "name", "dock", "the reader's `NAME` in the settings")
	cmd.Flags().StringVar(&only, "protocol", "", "try only this `PROTOCOL`")
	cmd.Flags().StringVar(&file, "add", "", "add the reader to this env `FILE`, beside those that it has")
	addressFlag(cmd, &o.Address)
	tlsFlags(cmd, &o.TLS)
	return cmd
}
