package main

import (
	"errors"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/rfid-edge/rfid-edge/internal/agent"
	"github.com/rfid-edge/rfid-edge/internal/config"
	"github.com/rfid-edge/rfid-edge/internal/logs"
)

func newRun() *cobra.Command {
	var source config.Source
	cmd := &cobra.Command{
		Use:   "run",
		Short: "Run the agent",
		Long: `Run the agent until SIGTERM or Ctrl-C. Settings come from RFID_ variables in the
environment and from --env-file; the environment wins. A fault in them gives
exit code 78. SIGHUP has the file read again.`,
		Example: `  rfid-edge run --env-file rfid-edge.env

  RFID_READERS=dock RFID_READER_DOCK_PROTOCOL=nrp \
    RFID_READER_DOCK_LINK=tcp://192.168.1.168 rfid-edge run`,
		Args: takes(0, 0, "rfid-edge run --env-file rfid-edge.env"),
		RunE: func(cmd *cobra.Command, _ []string) error {
			s, err := source.Load()
			// Go ends a program that writes to a standard error whose reader has gone.
			signal.Ignore(syscall.SIGPIPE)
			log, flush := logs.NewQueued(cmd.ErrOrStderr(), s.LogLevel, s.LogFormat)
			defer flush()
			if problems, ok := errors.AsType[config.Problems](err); ok {
				if logs.Plain(cmd.ErrOrStderr(), s.LogFormat) {
					return problems
				}
				for _, problem := range problems {
					log.Error("bad setting: " + problem.String())
				}
				return loggedError{err}
			}
			s.Bridge.Version, s.Bridge.Log, s.Bridge.Uplink.Log = currentVersion(), log, log
			if err := agent.Serve(cmd.Context(), source, s); err != nil {
				log.Error("cannot run", "error", err)
				return loggedError{err}
			}
			return nil
		},
	}
	cmd.Flags().StringVar(&source.File, "env-file", "", "read settings from this `FILE` too")
	return cmd
}
