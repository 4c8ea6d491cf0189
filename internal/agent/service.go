package agent

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"runtime/debug"
	"sync"

	"github.com/rfid-edge/rfid-edge/buffer"
	"github.com/rfid-edge/rfid-edge/internal/config"
)

// Serve runs the agent as this process's one job until ctx ends, and keeps
// systemd informed.
func Serve(ctx context.Context, s config.Settings) error {
	log := s.Bridge.Log
	log.Info("starting", "version", s.Bridge.Version, "gateway", s.Bridge.Gateway, "readers", len(s.Bridge.Readers), "data_dir", s.Bridge.DataDir)
	for _, warning := range s.Warnings {
		log.Warn(warning.String())
	}
	systemd := &notifier{log: log}
	systemd.send("STATUS=opening the buffer")
	a, err := open(s, func() {
		if err := recordCrashes(s.Bridge.DataDir); err != nil {
			log.Warn("a crash cannot be recorded, so one caused by a damaged buffer would repeat", "error", err)
		}
	})
	if err != nil {
		return err
	}
	ctx, stop := context.WithCancel(ctx)
	var notifying sync.WaitGroup
	notifying.Go(func() { systemd.run(ctx, a.Bridge) })
	err = a.Run(ctx)
	stop()
	notifying.Wait()
	if err = errors.Join(err, a.Close()); err == nil {
		log.Info("stopped")
	}
	return err
}

// recordCrashes leaves the trace of a fatal crash where the next start finds
// it, and salvages the buffer if that was the cause.
func recordCrashes(dataDir string) error {
	f, err := os.OpenFile(filepath.Join(dataDir, buffer.CrashFile), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer f.Close() // the runtime keeps a duplicate
	return debug.SetCrashOutput(f, debug.CrashOptions{})
}
