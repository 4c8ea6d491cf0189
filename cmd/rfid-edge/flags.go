package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/config"
	"github.com/rfid-edge/rfid-edge/publish"
	"github.com/rfid-edge/rfid-edge/readers"
)

// takes checks the number of arguments, and shows an example if it is wrong.
func takes(fewest, most int, example string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		problem := "too many arguments"
		switch {
		case len(args) < fewest:
			problem = "an argument is missing"
		case len(args) <= most:
			return nil
		}
		return usageError{fmt.Errorf("%s\nUsage:   %s\nExample: %s", problem, cmd.UseLine(), example)}
	}
}

// installedFileFlag adds --env-file to a command that works beside the agent.
func installedFileFlag(cmd *cobra.Command, file *string) {
	cmd.Flags().StringVar(file, "env-file", "", "read settings from this `FILE` (default "+config.InstalledFile+", if no RFID_ variable is set)")
}

// uplinkVariables start the names of the settings that lead to the broker.
var uplinkVariables = []string{"RFID_BROKER", "RFID_EMBEDDED", "RFID_GATEWAY", "RFID_PROXY", "RFID_TOPIC_PREFIX", "RFID_UPLINK"}

// loadBeside reads the few settings that lead to a running agent. Anyone may ask
// one that has the defaults, so an installed file that only root can read is passed over.
func loadBeside(cmd *cobra.Command, file string, variables ...string) (config.Settings, error) {
	source := config.OrInstalled(file)
	if source.File != file {
		f, err := os.Open(source.File)
		if errors.Is(err, fs.ErrPermission) {
			fmt.Fprintf(cmd.ErrOrStderr(), "warning: using the defaults, as this user cannot read %s (try sudo)\n", source.File)
			source.File = ""
		} else if err == nil {
			_ = f.Close()
		}
	}
	return source.LoadOnly(variables...)
}

// brokerOf returns the first uplink on which the gateway's events and commands are in their usual form and place.
func brokerOf(s config.Settings, gateway string) (publish.Config, error) {
	for _, u := range s.Bridge.AllUplinks() {
		if u.Flow().OwnTopics && u.Format+u.Topic == "" {
			u.Gateway = cmp.Or(gateway, u.Gateway)
			return u.Config, nil
		}
	}
	return publish.Config{}, errors.New("this needs a broker: RFID_BROKER is off, and no other uplink has plain events on the usual topics")
}

func gatewayFlag(cmd *cobra.Command, gateway *string) {
	cmd.Flags().StringVar(gateway, "gateway", "", "the gateway's `NAME`, in place of RFID_GATEWAY")
}

func forFlag(cmd *cobra.Command, length *time.Duration) {
	cmd.Flags().Var((*period)(length), "for", "stop after this long, such as 10s")
}

// lasting ends after length, unless that is zero.
func lasting(ctx context.Context, length time.Duration) (context.Context, context.CancelFunc) {
	if length == 0 {
		return context.WithCancel(ctx)
	}
	return context.WithTimeout(ctx, length)
}

// period is a flag that takes a positive duration, spelt as in the settings.
type period time.Duration

func (p *period) Set(text string) error {
	d, err := config.Duration(text)
	*p = period(d)
	return err
}

func (p *period) Type() string { return "DURATION" }

func (p *period) String() string {
	if *p == 0 {
		return ""
	}
	return time.Duration(*p).String()
}

func addressFlag(cmd *cobra.Command, address *event.Optional[int]) {
	cmd.Flags().Func("address", "the device's address `N` on a bus", func(text string) (err error) {
		*address, err = config.Address(text)
		return err
	})
}

func tlsFlags(cmd *cobra.Command, files *readers.TLSFiles) {
	cmd.Flags().StringVar(&files.CA, "ca", "", "for tls://, a PEM `FILE` with the device's certificate or its authority's")
	cmd.Flags().StringVar(&files.Cert, "cert", "", "for tls://, a PEM `FILE` with the certificate to show the device")
	cmd.Flags().StringVar(&files.Key, "key", "", "the PEM `FILE` of that certificate's key")
}

// readInput reads standard input, for an argument of "-".
func readInput(cmd *cobra.Command) ([]byte, error) {
	const most = 16 << 20
	text, err := io.ReadAll(io.LimitReader(cmd.InOrStdin(), most+1))
	if len(text) > most {
		return nil, errors.New("standard input is over 16 MiB")
	}
	return text, err
}
