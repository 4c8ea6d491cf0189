package rules

import (
	"bytes"
	"errors"
	"fmt"
	"hash/maphash"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/spelling"
)

const (
	// ListsFile is in the data folder, once there is a list. It has a bucket for each, whose keys are the EPCs.
	ListsFile = "lists.db"
	maxLists  = 64
	maxEPCs   = 1_000_000 // in all
)

// Lists are named sets of EPCs. Rules look at sorted 64-bit hashes in memory, so a read never waits
// for the disk. Among a million, one tag in 10^13 is taken for another.
type Lists struct {
	path   string
	seed   maphash.Seed
	hashes atomic.Pointer[map[string][]uint64] // replaced as a whole

	mu sync.Mutex // held while the file is open
}

// openLists reads the lists. A damaged file is set aside: its rules then have a fault, which is safer than half a list.
func openLists(dir string, log *slog.Logger) *Lists {
	l, all := &Lists{path: filepath.Join(dir, ListsFile), seed: maphash.MakeSeed()}, map[string][]uint64{}
	l.hashes.Store(&all)
	if _, err := os.Stat(l.path); err != nil {
		return l
	}
	err := l.transact((*bolt.DB).View, func(tx *bolt.Tx) error {
		return tx.ForEach(func(name []byte, b *bolt.Bucket) error {
			hashes := make([]uint64, 0, min(b.Sequence(), maxEPCs))
			c := b.Cursor()
			for epc, _ := c.First(); epc != nil && len(hashes) <= maxEPCs; epc, _ = c.Next() {
				hashes = append(hashes, maphash.Bytes(l.seed, epc))
			}
			if slices.Sort(hashes); uint64(len(hashes)) != b.Sequence() {
				return fmt.Errorf("list %q has %d of %d EPCs", name, len(hashes), b.Sequence())
			}
			all[string(name)] = hashes
			return nil
		})
	})
	if err != nil {
		clear(all)
		log.Error("the lists cannot be read, and must be sent again", "error", errors.Join(err, os.Rename(l.path, l.path+".damaged")))
	}
	return l
}

// transact opens the file for one transaction, so that its pages do not stay in this process's memory.
func (l *Lists) transact(begin func(*bolt.DB, func(*bolt.Tx) error) error, work func(*bolt.Tx) error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%s is damaged: %.200s", l.path, fmt.Sprint(cause))
		}
	}()
	db, err := bolt.Open(l.path, 0o600, &bolt.Options{Timeout: time.Second})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, db.Close()) }() // also after a panic, or the file would stay locked
	db.AllocSize = 1 << 20
	return begin(db, work)
}

// Exists reports whether a list has been made.
func (l *Lists) Exists(name string) bool {
	_, exists := (*l.hashes.Load())[name]
	return exists
}

// Has reports whether an EPC is on a list.
func (l *Lists) Has(name string, epc []byte) bool {
	_, found := slices.BinarySearch((*l.hashes.Load())[name], maphash.Bytes(l.seed, epc))
	return found
}

func (l *Lists) need(name string) error {
	if all := *l.hashes.Load(); !l.Exists(name) {
		return event.Errorf(event.BadRequest, "name: there is no list %s%s", spelling.Quote(name), spelling.Hint(name, slices.Sorted(maps.Keys(all))))
	}
	return nil
}

// change gives a list the hashes that edit returns, once edit's transaction is on disk. It returns their number.
func (l *Lists) change(name string, edit func(tx *bolt.Tx, old []uint64) ([]uint64, error)) (total int, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	all := maps.Clone(*l.hashes.Load())
	if _, err := os.Stat(l.path); err != nil && len(all) > 0 {
		l.hashes.Store(&map[string][]uint64{})
		return 0, event.Errorf(event.Busy, "the file of the lists is gone, so send all of them again: %v", err)
	}
	err = l.transact((*bolt.DB).Update, func(tx *bolt.Tx) (err error) {
		if all[name], err = edit(tx, all[name]); err != nil {
			return err
		}
		inAll := 0
		for _, hashes := range all {
			inAll += len(hashes)
		}
		if len(all) > maxLists || inAll > maxEPCs {
			return event.Errorf(event.BadRequest, "there may be %d lists with %d EPCs in all, so nothing was changed", maxLists, maxEPCs)
		}
		return tx.Bucket([]byte(name)).SetSequence(uint64(len(all[name])))
	})
	if err != nil {
		return 0, err
	}
	if dir, err := os.Open(filepath.Dir(l.path)); err == nil {
		_ = errors.Join(dir.Sync(), dir.Close()) // for a new file's name; some systems cannot
	}
	l.hashes.Store(&all)
	return len(all[name]), nil
}

// Add makes the list if need be, and returns its length.
func (l *Lists) Add(name string, epcs [][]byte) (total int, err error) {
	return l.change(name, func(tx *bolt.Tx, old []uint64) ([]uint64, error) {
		b, err := tx.CreateBucketIfNotExists([]byte(name))
		if err != nil {
			return nil, err
		}
		var added []uint64
		b.FillPercent = 0.7 // between what suits EPCs in order and at random
		for _, epc := range slices.CompactFunc(slices.SortedFunc(slices.Values(epcs), bytes.Compare), bytes.Equal) {
			if found, _ := b.Cursor().Seek(epc); !bytes.Equal(found, epc) {
				added, err = append(added, maphash.Bytes(l.seed, epc)), errors.Join(err, b.Put(epc, nil))
			}
		}
		slices.Sort(added)
		merged := make([]uint64, 0, len(old)+len(added))
		for _, hash := range added {
			i, _ := slices.BinarySearch(old, hash)
			merged, old = append(append(merged, old[:i]...), hash), old[i:]
		}
		return append(merged, old...), err
	})
}

// Remove returns the list's length.
func (l *Lists) Remove(name string, epcs [][]byte) (total int, err error) {
	if err := l.need(name); err != nil {
		return 0, err
	}
	return l.change(name, func(tx *bolt.Tx, old []uint64) (_ []uint64, err error) {
		removed := map[uint64]bool{}
		for _, epc := range epcs {
			removed[maphash.Bytes(l.seed, epc)], err = true, errors.Join(err, tx.Bucket([]byte(name)).Delete(epc))
		}
		return slices.DeleteFunc(slices.Clone(old), func(hash uint64) bool { return removed[hash] }), err
	})
}

// Clear leaves an empty list, and makes one if need be.
func (l *Lists) Clear(name string) error {
	_, err := l.change(name, func(tx *bolt.Tx, _ []uint64) ([]uint64, error) {
		_ = tx.DeleteBucket([]byte(name)) // there may be none
		_, err := tx.CreateBucket([]byte(name))
		return nil, err
	})
	return err
}

// Page returns the EPCs after the given one, in order, and whether more follow.
func (l *Lists) Page(name string, after []byte, limit int) (epcs [][]byte, more bool, total int, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if err := l.need(name); err != nil {
		return nil, false, 0, err
	}
	err = l.transact((*bolt.DB).View, func(tx *bolt.Tx) error {
		c := tx.Bucket([]byte(name)).Cursor()
		for epc, _ := c.Seek(after); epc != nil && !more; epc, _ = c.Next() {
			if more = len(epcs) == limit; !more && !bytes.Equal(epc, after) {
				epcs = append(epcs, slices.Clone(epc))
			}
		}
		return nil
	})
	return epcs, more, len((*l.hashes.Load())[name]), err
}
