package buffer

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"
)

func (b *Buffer) path(name string) string { return filepath.Join(b.options.Dir, name) }

// takeFolder makes the folder and locks it, or does so again if it was removed.
func (b *Buffer) takeFolder() error {
	if err := makePrivateDir(b.options.Dir); err != nil {
		return err
	}
	if b.lock != nil {
		if held, err := b.lock.Stat(); err == nil && b.lock.Locked() && names(b.path(lockFile), held) {
			return nil
		}
		_ = b.lock.Close()
	}
	b.lock = flock.New(b.path(lockFile))
	ctx, cancel := context.WithTimeout(context.Background(), lockWait)
	defer cancel()
	locked, err := b.lock.TryLockContext(ctx, 50*time.Millisecond)
	if !locked && ctx.Err() != nil {
		return ErrLocked
	}
	return err
}

// names reports whether a path still leads to a file. One that cannot be looked at is taken to.
func names(path string, file fs.FileInfo) bool {
	now, err := os.Stat(path)
	return err == nil && os.SameFile(now, file) || err != nil && !errors.Is(err, fs.ErrNotExist)
}

// checkName finds a file that was removed or replaced, to which writes still succeed.
func (b *Buffer) checkName() error {
	if b.raw != nil && !names(b.path(FileName), b.rawInfo) {
		return damagef("it was removed or replaced while in use")
	}
	return nil
}

// Verify makes sure that the file is still in its folder, as each commit does.
// If it is not, the records move to a new one, which [State.Damage] reports.
// Call it every second or so while there is nothing to commit.
func (b *Buffer) Verify() error {
	b.writing.Lock()
	defer b.writing.Unlock()
	if failed, err := b.try(func(*file) error { return b.checkName() }); err != nil {
		return b.mend(failed, err)
	}
	return nil
}

// makePrivateDir makes the folder, and its name, durable and its owner's alone.
func makePrivateDir(dir string) error {
	dir = filepath.Clean(dir)
	existing := dir
	for _, err := os.Stat(existing); errors.Is(err, fs.ErrNotExist) && existing != filepath.Dir(existing); _, err = os.Stat(existing) {
		existing = filepath.Dir(existing)
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	for made := dir; made != existing; made = filepath.Dir(made) {
		_ = syncDir(filepath.Dir(made)) // we may not be allowed to read the parent
	}
	// A sticky folder, such as /tmp, is shared on purpose, and some mounts take no
	// modes. The files in it are private in any case.
	if info, err := os.Stat(dir); err == nil && info.Mode()&0o077 != 0 && info.Mode()&fs.ModeSticky == 0 {
		_ = os.Chmod(dir, 0o700)
	}
	return nil
}
