package embedded

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"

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
)

// store is the broker's folder.
type store struct {
	dir string
	log *slog.Logger
}

func (s store) beginStart() error {
	path := filepath.Join(s.dir, startsFile)
	starts, _ := os.ReadFile(path) // none, as a rule
	if len(starts) >= maxUnfinishedStarts {
		if err := s.setAside(fmt.Errorf("the last %d starts did not finish", len(starts))); err != nil {
			return err
		}
		starts = nil
	}
	// A full disk must not keep a broker with a good store from starting.
	if err := os.WriteFile(path, append(starts, '.'), 0o600); errors.Is(err, os.ErrPermission) {
		return fmt.Errorf("%w (make the folder writable for this user)", err)
	}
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

// mayBeDamage rules out the failures that an empty store would not cure. The
// server reports those of the file system as text.
func mayBeDamage(err error) bool {
	elsewhere := []error{ErrListen, errStreamConflict, os.ErrDeadlineExceeded, context.DeadlineExceeded, publish.ErrTimeout}
	texts := []string{"no space left", "quota exceeded", "permission denied", "read-only file system", "too many open files"}
	return !slices.ContainsFunc(elsewhere, func(e error) bool { return errors.Is(err, e) }) &&
		!slices.ContainsFunc(texts, func(t string) bool { return strings.Contains(err.Error(), t) })
}
