// Command rfid-edge bridges RFID readers and people-counting gates to MQTT or NATS.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/rfid-edge/rfid-edge/buffer"
	"github.com/rfid-edge/rfid-edge/internal/config"
)

const (
	exitFailure = 1
	// exitSettings is EX_CONFIG of sysexits.h. Starting again cannot help, so the unit does not.
	exitSettings = 78
)

// stopLimit keeps the promise to stop within 5 s, even on a disk that hangs.
const stopLimit = 4800 * time.Millisecond

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, func() {
		stop() // a second signal kills
		time.Sleep(stopLimit)
		time.AfterFunc(100*time.Millisecond, func() { os.Exit(exitFailure) }) // standard error may hang too
		fmt.Fprintln(os.Stderr, "rfid-edge: gave up waiting for a clean stop; every acknowledged read is on disk")
		os.Exit(exitFailure)
	})
	os.Exit(execute(ctx, os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}

// newRoot sets no template: text/template would keep the linker from dropping unused methods.
func newRoot() *cobra.Command {
	root := &cobra.Command{
		Use:   "rfid-edge",
		Short: "Bridge RFID readers and people-counting gates to MQTT or NATS",
		Long: `rfid-edge bridges RFID readers and people-counting gates to MQTT or NATS,
through a buffer on disk.

  With no hardware:  rfid-edge demo
  With a device:     rfid-edge probe 192.168.1.168 --add rfid-edge.env
                     rfid-edge run --env-file rfid-edge.env`,
		Version:       versionLine(),
		SilenceErrors: true,
		SilenceUsage:  true,
		PersistentPreRunE: func(cmd *cobra.Command, _ []string) error {
			if err := cmd.ValidateFlagGroups(); err != nil {
				return usageError{err}
			}
			return nil
		},
	}
	root.SetFlagErrorFunc(func(_ *cobra.Command, err error) error { return usageError{err} })
	root.AddCommand(newDemo(), newSimulate(), newRun(), newCheck(), newProbe(), newSelftest(), newStatus(), newSend(), newTail(), newWatch(), newExport(), newDecode(), newSupport(), newVersion())
	return root
}

// execute runs one command line and returns the exit code.
func execute(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	root := newRoot()
	root.SetArgs(args)
	root.SetIn(stdin)
	root.SetOut(stdout)
	root.SetErr(stderr)
	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	if _, logged := errors.AsType[loggedError](err); !logged {
		fmt.Fprintln(stderr, "rfid-edge:", err)
	}
	if _, usage := errors.AsType[usageError](err); usage || cmd == root {
		fmt.Fprintf(stderr, "See `%s --help`.\n", cmd.CommandPath())
	}
	return exitCode(err)
}

func exitCode(err error) int {
	if _, settings := errors.AsType[config.Problems](err); settings || errors.Is(err, buffer.ErrNewerFormat) {
		return exitSettings
	}
	return exitFailure
}

// usageError is a mistake on the command line.
type usageError struct{ error }

// loggedError has been reported already.
type loggedError struct{ error }

func (e loggedError) Unwrap() error { return e.error }
