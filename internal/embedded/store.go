package embedded

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/rfid-edge/rfid-edge/publish"
)

const (
	// startsFile grows by a byte for each start and goes when one finishes. It
	// catches a store that crashes the server in a goroutine of its own.
	startsFile = "starts"
	// maxUnfinishedStarts is above one because a power cut ends a start too.
	maxUnfinishedStarts = 3
	damagedDir          = "damaged"
	probeFile           = "probe"
	// probeBytes is room for a start on an empty store, and the first events.
	probeBytes = 256 << 10
)

// store is the broker's folder.
type store struct {
	dir string
	log *slog.Logger
}

// probe returns why the disk takes no writes now, or nil.
func (s store) probe() error {
	if err := os.MkdirAll(s.dir, 0o700); err != nil {
		return err
	}
	f, err := os.OpenFile(filepath.Join(s.dir, probeFile), os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	defer os.Remove(f.Name())
	defer f.Close()
	data := make([]byte, probeBytes)
	_, _ = rand.Read(data) // zeros would take no room where the file system compresses
	if _, err := f.Write(data); err != nil {
		return err
	}
	return f.Sync()
}

// mayBeDamaged rules out the failures that an empty store would not cure.
func (s store) mayBeDamaged(err error) bool {
	elsewhere := []error{
		ErrListen, errStreamConflict, errDeleted, errJetStreamOff,
		os.ErrDeadlineExceeded, context.DeadlineExceeded, context.Canceled, publish.ErrTimeout,
	}
	return !slices.ContainsFunc(elsewhere, func(e error) bool { return errors.Is(err, e) }) && !fromDisk(err.Error()) && s.probe() == nil
}

func (s store) beginStart() error {
	if err := os.MkdirAll(s.dir, 0o700); err != nil {
		return err
	}
	path := filepath.Join(s.dir, startsFile)
	starts, _ := os.ReadFile(path) // none, as a rule
	if len(starts) >= maxUnfinishedStarts {
		if err := s.setAside(fmt.Errorf("the last %d starts did not finish", len(starts))); err != nil {
			return err
		}
		starts = nil
	}
	// A full disk must not keep a broker with a good store from starting.
	_ = os.WriteFile(path, append(starts, '.'), 0o600)
	return nil
}

func (s store) endStart() {
	_ = os.Remove(filepath.Join(s.dir, startsFile)) // beginStart may have failed to make it
}

// setAside keeps only the latest damaged store, so that the folder stays bounded.
func (s store) setAside(reason error) error {
	kept := filepath.Join(s.dir, damagedDir)
	current := filepath.Join(s.dir, server.JetStreamStoreDir)
	if _, err := os.Lstat(current); errors.Is(err, os.ErrNotExist) {
		return nil
	}
	err := os.RemoveAll(kept)
	if err == nil {
		err = os.Rename(current, kept)
	}
	if err != nil {
		return fmt.Errorf("%w, and setting the store aside failed: %w", reason, err)
	}
	s.log.Error("the embedded broker's store is damaged; starting with an empty one (the replay command sends events again)",
		"reason", reason, "kept", kept)
	return nil
}

// fromDisk reports whether a failure is the system's, and says nothing of what the store holds.
// The server passes those on as text.
func fromDisk(text string) bool {
	errnos := []syscall.Errno{
		syscall.ENOSPC, syscall.EDQUOT, syscall.EFBIG, syscall.EIO, syscall.EROFS, syscall.EACCES, syscall.EPERM,
		syscall.EMFILE, syscall.ENFILE, syscall.ENOMEM, syscall.ENODEV, syscall.ESTALE,
	}
	return strings.Contains(text, "directory is not writable") ||
		slices.ContainsFunc(errnos, func(e syscall.Errno) bool { return strings.Contains(text, e.Error()) })
}

// withAdvice adds what the user can do about a failure.
func withAdvice(err error) error {
	switch text := err.Error(); {
	case strings.Contains(text, syscall.ENOSPC.Error()), strings.Contains(text, syscall.EDQUOT.Error()):
		return fmt.Errorf("%w (free some room on the disk)", err)
	case strings.Contains(text, syscall.EACCES.Error()):
		return fmt.Errorf("%w (make the folder writable for this user)", err)
	}
	return err
}
