package agent

import (
	"context"
	"errors"
	"os"
	"os/signal"
	"path/filepath"
	"runtime/debug"
	"sync"
	"syscall"

	"github.com/rfid-edge/rfid-edge/buffer"
	"github.com/rfid-edge/rfid-edge/internal/config"
)

// gcPercent is below Go's 100. The heap is mostly bytes, which cost little to collect.
const gcPercent = 70

// Serve runs the agent as this process's one job until ctx ends, and keeps
// systemd informed. The settings are those of source, which SIGHUP has it read again.
func Serve(ctx context.Context, source config.Source, s config.Settings) error {
	hangUps := make(chan os.Signal, 1)
	signal.Notify(hangUps, syscall.SIGHUP) // for good, so that a late one does not cut the stop short
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(gcPercent)
	}
	log := s.Bridge.Log
	log.Info("starting", "version", s.Bridge.Version, "gateway", s.Bridge.Gateway, "readers", len(s.Bridge.Readers), "data_dir", s.Bridge.DataDir)
	for _, warning := range s.Warnings {
		log.Warn(warning.String())
	}
	systemd := &notifier{log: log}
	crashes := &crashLog{path: filepath.Join(s.Bridge.DataDir, buffer.CrashFile), log: log}
	started := inBackground(ctx, systemd.starting)
	a, err := open(s, &source, crashes.record)
	started()
	if err != nil {
		return err
	}
	stopRecording := inBackground(ctx, crashes.run)
	stopNotifying := inBackground(ctx, func(ctx context.Context) { systemd.run(ctx, a.gateway()) })
	stopReloading := inBackground(ctx, func(ctx context.Context) {
		for {
			select {
			case <-hangUps:
				_, _ = a.reload() // it logs a fault
			case <-ctx.Done():
				return
			}
		}
	})
	err = a.Run(ctx)
	stopReloading()
	stopNotifying()
	stopRecording()
	if err = errors.Join(err, a.Close()); err == nil {
		log.Info("stopped")
	}
	return err
}

// inBackground runs a job until ctx ends or the returned function is called, which waits for it.
func inBackground(ctx context.Context, job func(context.Context)) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	var running sync.WaitGroup
	running.Go(func() { job(ctx) })
	return func() {
		cancel()
		running.Wait()
	}
}
