package main

import (
	"errors"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/rfid-edge/rfid-edge/cmd/rfid-edge/internal/probe"
	"github.com/rfid-edge/rfid-edge/cmd/rfid-edge/internal/selftest"
	"github.com/rfid-edge/rfid-edge/internal/config"
	"github.com/rfid-edge/rfid-edge/internal/protocols"
	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

func newSelftest() *cobra.Command {
	var only, path string
	var test selftest.Options
	find := probe.Options{Protocols: protocols.All()}
	cmd := &cobra.Command{
		Use:   "selftest LINK",
		Short: "Try all that the driver assumes on a real device, and record the frames",
		Long: `Find the device's protocol as probe does, and take it through all that its driver
assumes: every query, an inventory on each antenna, stop and start, and its stored
records. It changes no setting for good, and acknowledges and clears no record.

Stop an agent that uses the device first, and put a tag in front of each antenna.
The frames go to a file, without passwords or keys, to send with a report.`,
		Example: `  rfid-edge selftest 192.168.1.168
  rfid-edge selftest /dev/ttyUSB0 --antennas 1,2
  rfid-edge selftest 192.168.1.168 --write 3074257BF7194E4000001A85`,
		Args: takes(1, 1, "rfid-edge selftest 192.168.1.168"),
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			if find.Name, err = config.ReaderName(find.Name); err != nil {
				return usageError{err}
			}
			if only != "" {
				p, err := protocols.Find(only)
				if err != nil {
					return usageError{err}
				}
				find.Protocols = []*readers.Protocol{p}
			}
			if slices.ContainsFunc(test.Antennas, func(n int) bool { return n < 1 }) {
				return usageError{errors.New("--antennas: antennas count from 1")}
			}
			find.Link = args[0]
			found, err := probe.Find(cmd.Context(), find, cmd.ErrOrStderr())
			if err != nil {
				return err
			}
			test.Config = found.Config
			return runSelftest(cmd, test, path)
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&find.Name, "name", "dock", "the reader's `NAME` in any command that the test suggests")
	flags.StringVar(&only, "protocol", "", "try only this `PROTOCOL`")
	flags.StringVar(&find.Dialect, "dialect", "", "the device's `DIALECT`, where the test cannot tell it")
	addressFlag(cmd, &find.Address)
	tlsFlags(cmd, &find.TLS)
	flags.IntSliceVar(&test.Antennas, "antennas", nil, "transmit only on these `ANTENNAS`, such as 1,2")
	flags.StringVar(&path, "output", "", "record to this `FILE` (default selftest-PROTOCOL-TIME.txt)")
	flags.Func("write", "also change one word of the tag with this `EPC`, and put it back", func(text string) (err error) {
		const longest = 62
		if test.Write, err = wire.ParseHex(text); err != nil || len(test.Write) == 0 || len(test.Write)%2 != 0 || len(test.Write) > longest {
			return errors.New("give the tag's whole EPC in hex, in 1 to 31 words of four digits")
		}
		return nil
	})
	return cmd
}

func runSelftest(cmd *cobra.Command, o selftest.Options, path string) error {
	file, err := createRecording(path, o.Config.Protocol.Name)
	if err != nil {
		return fmt.Errorf("%w (name another file for the recording with --output)", err)
	}
	// A pipe or terminal that closes must not end the program before all is put back.
	signal.Ignore(syscall.SIGPIPE)
	ctx, stop := signal.NotifyContext(cmd.Context(), syscall.SIGHUP)
	defer stop()
	o.Source = "Recorded by rfid-edge " + versionLine() + "."
	err = errors.Join(selftest.Run(ctx, o, cmd.OutOrStdout(), file), file.Close())
	fmt.Fprintf(cmd.ErrOrStderr(), "The frames are in %s. It holds EPCs, the serial number and network settings, and no password or key.\n", file.Name())
	return err
}

// createRecording overwrites only a file that was named.
func createRecording(path, protocol string) (*os.File, error) {
	if path != "" {
		return os.Create(path)
	}
	name := fmt.Sprintf("selftest-%s-%s", protocol, time.Now().Format("20060102-150405"))
	file, err := os.OpenFile(name+".txt", os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if errors.Is(err, os.ErrExist) {
		return os.CreateTemp(".", name+"-*.txt")
	}
	return file, err
}
