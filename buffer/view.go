package buffer

import (
	"errors"
	"fmt"
	"os"

	"github.com/gofrs/flock"
	bolt "go.etcd.io/bbolt"
)

// View lends the buffer in a folder to a function that only reads it. Nothing is
// written, made or salvaged. It returns [ErrLocked] if an agent has the folder.
//
// An agent that starts meanwhile waits a second for the file, and no longer. So
// read a long log in many short views, which yield to it.
func View(dir string, read func(*Buffer) error) error {
	b := &Buffer{options: Options{Dir: dir}, closed: true} // a closed buffer mends nothing
	err := ErrLocked
	if !b.taken() {
		err = b.lend(read)
	}
	switch {
	case err == nil:
		return nil
	case b.taken():
		err = ErrLocked // what looked wrong may be that agent's work
	case errors.Is(err, errClosed):
		err = damagef("a part of it cannot be read")
	}
	if _, damaged := errors.AsType[*damageError](err); damaged {
		err = fmt.Errorf("%w (the agent saves what is intact when it comes upon the damage)", err)
	}
	return fmt.Errorf("buffer in %s: %w", dir, err)
}

// taken reports whether an agent has the folder's lock.
func (b *Buffer) taken() bool {
	lock := flock.New(b.path(lockFile), flock.SetFlag(os.O_RDONLY))
	defer lock.Close()
	free, err := lock.TryRLock()
	return !free && err == nil // a copy of the folder may have no lock file
}

func (b *Buffer) lend(read func(*Buffer) error) (err error) {
	if err = b.openRaw(); err != nil {
		return err
	}
	defer b.closeRaw()
	if _, err = inspect(b.raw, b.rawInfo.Size()); err != nil {
		return err
	}
	if b.file, err = openFile(b.path(FileName), bolt.Options{ReadOnly: true}); err != nil {
		return err
	}
	defer b.closeFile()
	err = guarded(func() error {
		return b.file.View(func(tx *bolt.Tx) error {
			h, err := b.head.Load().read(tx)
			b.head.Store(h)
			return err
		})
	})
	if err != nil {
		return err
	}
	return read(b)
}
