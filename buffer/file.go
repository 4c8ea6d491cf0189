package buffer

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/fnv"
	"io"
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
	os *os.File
}

func openFile(path string, o bolt.Options) (*file, error) {
	f := &file{}
	o.Timeout, o.PageSize, o.NoStatistics = lockWait, pageSize, true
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

// inspect checks, without writing, what bbolt takes on trust or mends in
// silence. Given one bad meta page it falls back to the commit before, and we
// would use record numbers twice; given a bad free list it writes anywhere.
func inspect(path string) error {
	raw, err := os.Open(path)
	if err != nil {
		return err
	}
	defer raw.Close()
	defer uncache(raw)
	info, err := raw.Stat()
	if err != nil {
		return err
	}
	var latest meta
	for page := range int64(2) {
		m, err := readMeta(raw, page)
		if err != nil {
			return err
		}
		if m.Commit >= latest.Commit {
			latest = m
		}
	}
	if latest.Pages > uint64(info.Size())/uint64(latest.PageSize) {
		return damagef("it is cut short")
	}
	f, err := openFile(path, bolt.Options{ReadOnly: true})
	if err != nil {
		return err
	}
	if err := errors.Join(guarded(func() error { return f.View(checkFormat) }), f.close()); err != nil {
		return err
	}
	return checkFreeList(raw, latest)
}

// meta is bbolt's meta page, which is in the machine's byte order.
type meta struct {
	_                                             [16]byte
	Magic, Version, PageSize, Flags               uint32
	Root, Sequence, FreeList, Pages, Commit, Hash uint64
}

func readMeta(raw io.ReaderAt, page int64) (m meta, err error) {
	buf := make([]byte, binary.Size(m))
	if _, err := raw.ReadAt(buf, page*pageSize); err != nil {
		return m, unreadable(err)
	}
	_, err = binary.Decode(buf, binary.NativeEndian, &m)
	hash := fnv.New64a()
	hash.Write(buf[16 : len(buf)-8])
	if err != nil || m.Hash != hash.Sum64() || m.PageSize == 0 || binary.NativeEndian.Uint64(buf) != uint64(page) {
		return m, damagef("its header is corrupt")
	}
	return m, nil
}

func checkFreeList(raw io.ReaderAt, m meta) error {
	const freeListFlag, longList = 0x10, 0xFFFF
	r := io.NewSectionReader(raw, int64(m.FreeList)*pageSize, 1<<40)
	var page struct {
		ID           uint64
		Flags, Count uint16
		Overflow     uint32
	}
	err := binary.Read(r, binary.NativeEndian, &page)
	count := uint64(page.Count)
	if err == nil && count == longList {
		err = binary.Read(r, binary.NativeEndian, &count)
	}
	if err != nil {
		return unreadable(err)
	}
	corrupt := damagef("its list of free pages is corrupt")
	if page.ID != m.FreeList || page.Flags != freeListFlag || count > m.Pages || uint64(page.Overflow) > m.Pages/256+1 {
		return corrupt
	}
	ids := make([]uint64, count)
	if err := binary.Read(r, binary.NativeEndian, ids); err != nil {
		return unreadable(err)
	}
	previous := uint64(1)
	for _, id := range ids {
		if id <= previous || id >= m.Pages {
			return corrupt
		}
		previous = id
	}
	return nil
}

func unreadable(err error) error { return damagef("part of it cannot be read: %v", err) }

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
