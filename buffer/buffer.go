package buffer

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gofrs/flock"
	bolt "go.etcd.io/bbolt"
)

// The files in the data folder.
const (
	// FileName is the buffer itself.
	FileName = "buffer.db"
	// CrashFile is where a program should send its crash output, with
	// runtime/debug.SetCrashOutput, once it has opened the buffer. If that shows a
	// crash inside bbolt, the next Open salvages the buffer.
	CrashFile = "crash.log"

	lockFile = "lock"
)

// MinSize is the smallest size limit, in bytes.
const MinSize = 1 << 20

// lockWait covers an agent that is just exiting.
const lockWait = time.Second

// Why Open refuses. The file is left untouched.
var (
	ErrLocked      = errors.New("another agent is using this data folder (stop it, or give each its own folder)")
	ErrNewerFormat = errors.New("the buffer file was written by a newer release")
)

var errClosed = errors.New("the buffer is closed")

// Options says where a buffer is and how large it may grow.
type Options struct {
	Dir  string
	Size int64 // the most that the file may take, in bytes
	// DropOldest lets undelivered records make room. Without it, the caller must
	// stop appending while [Backlog.Fill] is 1.
	DropOldest bool
	// Summarizer, if set, keeps the checkpoint and the log in one piece when records
	// must go that no checkpoint has taken in: on a full disk, or under a lowered limit.
	Summarizer Summarizer
}

// Buffer is an open log. It is safe for concurrent use.
type Buffer struct {
	options Options
	budget  budget
	lock    *flock.Flock
	head    atomic.Pointer[head]

	writing sync.Mutex // held by a commit, and to replace the file
	tail    packer

	using sync.RWMutex // held for writing only to replace the file
	file  *file        // nil after a failure, until the next use
	// raw is the file that was last loaded. It outlasts failures, and the file's
	// name, so that there is always something to salvage from.
	raw     *os.File
	rawInfo fs.FileInfo
	closed  bool
	journal journalIndex
}

// Open opens the buffer in a folder, and makes both if need be. It salvages a
// damaged file, and compacts one that is over the size limit.
func Open(o Options) (*Buffer, error) {
	b := &Buffer{options: o, budget: newBudget(o.Size)}
	if o.Size < MinSize {
		return nil, fmt.Errorf("the buffer's size must be at least %d bytes", MinSize)
	}
	if err := b.open(); err != nil {
		_ = b.Close()
		return nil, fmt.Errorf("buffer in %s: %w", o.Dir, err)
	}
	return b, nil
}

func (b *Buffer) open() error {
	if err := b.takeFolder(); err != nil {
		return err
	}
	if err := b.finishRebuild(); err != nil {
		return err
	}
	err := b.load()
	if err == nil && crashedInBolt(b.path(CrashFile)) {
		err = damagef("reading it crashed the agent")
	}
	if errors.Is(err, fs.ErrNotExist) {
		err = b.rebuild(nil)
	}
	if damage, ok := errors.AsType[*damageError](err); ok {
		b.head.Store(nil) // what a damaged file says of its own end cannot be trusted
		err = b.rebuild(damage)
	}
	if err != nil {
		return err
	}
	_ = os.Remove(b.path(CrashFile))
	return b.compact()
}

// load opens the file and reads what is kept in memory.
func (b *Buffer) load() error {
	b.closeFile()
	path := b.path(FileName)
	if err := b.openRaw(); err != nil {
		return err
	}
	unused, err := inspect(b.raw, b.rawInfo.Size())
	if err != nil {
		return err
	}
	uncache(b.raw) // now, as a page stays once it is mapped; and again after all that is read below
	defer uncache(b.raw)
	limit := b.options.Size
	if b.rawInfo.Size() > limit {
		limit = 0 // it waits to be compacted, and the budget keeps it from growing far
	}
	f, err := openFile(path, bolt.Options{MaxSize: int(limit)})
	if err != nil {
		return err
	}
	f.AllocSize = b.budget.growth
	b.file = f
	// A commit that was cut off before its last sync is visible and not yet durable.
	if !noSync {
		err = f.Sync()
	}
	if err == nil {
		err = guarded(func() error { return f.View(b.loadState) })
	}
	if err != nil {
		b.closeFile()
		return err
	}
	f.uncommitted = findUncommitted(b.raw, unused, b.head.Load().Commits)
	return nil
}

func (b *Buffer) openRaw() error {
	raw, err := os.Open(b.path(FileName))
	if err != nil {
		return err
	}
	info, err := raw.Stat()
	if err != nil {
		return errors.Join(err, raw.Close())
	}
	b.closeRaw()
	b.raw, b.rawInfo = raw, info
	return nil
}

func (b *Buffer) closeRaw() {
	if b.raw != nil {
		_ = b.raw.Close() // it was only read
		b.raw = nil
	}
}

func (b *Buffer) loadState(tx *bolt.Tx) error {
	h, err := b.head.Load().read(tx)
	if err != nil {
		return err
	}
	b.tail = packer{kind: logBlock}
	if block := tx.Bucket(tailBucket).Get(blockKey); block != nil {
		records, err := wholeBlock(nil, block, h.Last)
		if err != nil {
			return err
		}
		for _, r := range records {
			b.tail.add(r)
		}
	}
	if err := b.journal.load(tx, h); err != nil {
		return err
	}
	b.head.Store(h)
	return nil
}

// compact rewrites a file that a lowered limit has left too large, once its backlog fits.
func (b *Buffer) compact() error {
	info, err := os.Stat(b.path(FileName))
	if err != nil || info.Size() <= b.options.Size {
		return err
	}
	backlog, err := b.Backlog(b.head.Load().delivered())
	if err != nil || backlog.Fill >= 1 {
		return err
	}
	err = b.rebuild(nil)
	if damage, ok := errors.AsType[*damageError](err); ok {
		err = b.rebuild(damage)
	}
	if err != nil {
		return b.mend(nil, err) // the large file serves as well, and the next start tries again
	}
	return nil
}

func (b *Buffer) closeFile() {
	if b.file != nil {
		_ = b.file.close() // every commit is synced already
		b.file = nil
	}
}

// Close releases the folder.
func (b *Buffer) Close() error {
	b.writing.Lock()
	defer b.writing.Unlock()
	b.using.Lock()
	defer b.using.Unlock()
	b.closeFile()
	b.closeRaw()
	if b.closed = true; b.lock == nil {
		return nil
	}
	return b.lock.Close()
}

// State returns the buffer's state as of the last commit.
func (b *Buffer) State() State { return b.head.Load().State }

// BatchBytes returns how much record data one commit may hold.
func (b *Buffer) BatchBytes() int { return b.budget.batch }

// try runs a function on the open file, and returns that file.
func (b *Buffer) try(run func(*file) error) (*file, error) {
	b.using.RLock()
	defer b.using.RUnlock()
	if b.file == nil {
		return nil, errClosed
	}
	return b.file, guarded(func() error { return run(b.file) })
}

// view runs a read, and runs it again after mending the file if it must.
func (b *Buffer) view(read func(*bolt.Tx, *head) error) error {
	run := func(f *file) error {
		// The head comes first: a transaction can see a commit that is not yet synced.
		h := b.head.Load()
		return f.View(func(tx *bolt.Tx) error { return read(tx, h) })
	}
	failed, err := b.try(run)
	if err == nil {
		return nil
	}
	b.writing.Lock()
	err = b.mend(failed, err)
	b.writing.Unlock()
	if err == nil {
		_, err = b.try(run)
	}
	return err
}

// mend opens the file afresh after a failure, or salvages it. The caller holds b.writing.
func (b *Buffer) mend(failed *file, cause error) error {
	b.using.Lock()
	defer b.using.Unlock()
	if b.closed {
		return errClosed
	}
	if b.file != failed && b.file != nil {
		return nil // someone else was first
	}
	if err := b.takeFolder(); err != nil {
		return err
	}
	damage, damaged := errors.AsType[*damageError](cmp.Or(b.checkName(), cause))
	if !damaged {
		err := b.finishRebuild()
		if err == nil {
			err = b.load()
		}
		if damage, damaged = errors.AsType[*damageError](err); errors.Is(err, fs.ErrNotExist) {
			damage = &damageError{"it was removed"}
		} else if !damaged {
			if err != nil && b.file == nil {
				// A disk that takes no writes can still give up its backlog.
				b.file, _ = openFile(b.path(FileName), bolt.Options{ReadOnly: true})
			}
			return err
		}
	}
	return b.rebuild(damage)
}
