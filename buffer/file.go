package buffer

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"runtime"
	"runtime/debug"
	"strings"
	"syscall"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

// damageError means that the file's content is wrong, as against out of reach.
type damageError struct{ cause string }

func (e *damageError) Error() string { return "the buffer file is damaged: " + e.cause }

func damagef(format string, args ...any) error { return &damageError{fmt.Sprintf(format, args...)} }

// guarded turns a panic or a bad memory access inside bbolt into damage.
func guarded(run func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = damagef("%.200v", fmt.Sprint(cause))
		}
	}()
	err = run()
	// We ask for none of these, so they mean that the tree is not as we left it.
	for _, structural := range []error{bolterrors.ErrBucketNotFound, bolterrors.ErrBucketExists, bolterrors.ErrIncompatibleValue} {
		if errors.Is(err, structural) {
			return damagef("%v", err)
		}
	}
	return err
}

// file is an open bbolt file.
type file struct {
	*bolt.DB
	os          *os.File
	allocated   int64   // the disk has blocks for it up to here
	uncommitted []int64 // where a failed commit has left blocks
}

func openFile(path string, o bolt.Options) (*file, error) {
	f := &file{}
	o.Timeout, o.PageSize = lockWait, pageSize
	o.NoSync, o.NoGrowSync = o.NoSync || noSync, o.NoGrowSync || noSync
	o.OpenFile = func(name string, flag int, mode fs.FileMode) (_ *os.File, err error) {
		f.os, err = os.OpenFile(name, flag, mode)
		return f.os, err
	}
	err := guarded(func() (err error) {
		f.DB, err = bolt.Open(path, 0o600, &o)
		return err
	})
	if err != nil {
		_ = f.os.Close() // a panic leaves it open
		if errors.Is(err, bolterrors.ErrTimeout) {
			err = ErrLocked
		}
		return nil, err
	}
	return f, nil
}

// update is bbolt's Update, but for a panic: Update then reads the free list
// again, which in a damaged file panics too and leaves the file locked.
func (f *file) update(change func(*bolt.Tx) error) error {
	tx, err := f.Begin(true)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }() // it does nothing after a commit
	if err := change(tx); err != nil {
		return err
	}
	return tx.Commit()
}

// close does not hang on locks that a panic inside bbolt left held.
func (f *file) close() error {
	done := make(chan error, 1)
	go func() { done <- guarded(f.Close) }()
	select {
	case err := <-done:
		return err
	case <-time.After(time.Second):
		return f.os.Close()
	}
}

// crashedInBolt reports whether the last run died inside bbolt, past the reach
// of recover: a loop in the tree overflows the stack.
func crashedInBolt(path string) bool {
	trace, _ := os.ReadFile(path)
	_, stacks, _ := bytes.Cut(trace, []byte("\ngoroutine "))
	if bytes.HasPrefix(trace, []byte("goroutine ")) {
		stacks = trace
	}
	crashed, _, _ := bytes.Cut(stacks, []byte("\n\ngoroutine "))
	return bytes.Contains(crashed, []byte("go.etcd.io/bbolt"))
}

// outOfSpace also matches by text, as bbolt drops the errno when the file cannot grow.
func outOfSpace(err error) bool {
	for _, known := range []error{syscall.ENOSPC, syscall.EDQUOT, syscall.EFBIG, bolterrors.ErrMaxSizeReached} {
		if err != nil && strings.Contains(err.Error(), known.Error()) {
			return true
		}
	}
	return false
}

// syncDir makes a rename or a new name in the folder outlast a power cut.
func syncDir(dir string) error {
	if noSync || runtime.GOOS == "windows" {
		return nil
	}
	d, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(d.Sync(), d.Close())
}
