package buffer

import (
	"os"

	bolt "go.etcd.io/bbolt"
)

const (
	// treePages is more than a commit rewrites of the tree, the head and the free list.
	treePages = 12
	// reservePages is what a commit that adds something must leave unused: a trim's
	// own pages, and as many for what it adds to the checkpoint.
	reservePages = 2 * treePages
	// allocateAhead spares most commits a system call.
	allocateAhead = 32 * pageSize
)

// reserve makes sure that the disk has blocks for so many new pages, and some
// more. Trimming is a commit too, and needs pages before it frees any: with no
// reserve, a file on a full disk could never make room in itself. The unused end
// of a bbolt file is no reserve, as it is sparse.
func (f *file) reserve(tx *bolt.Tx, pages uint64) error {
	stats := f.Stats()
	lacking := int64(pages+pages/32) + treePages + reservePages - int64(stats.FreePageN+stats.PendingPageN)
	from, to := max(f.allocated, tx.Size()), tx.Size()+lacking*pageSize
	ahead := to + allocateAhead
	if limit := int64(f.MaxSize); limit > 0 { // the budget leaves room below it
		to, ahead = min(to, limit), min(ahead, limit)
	}
	if to <= from {
		return nil
	}
	if allocate(f.os, from, ahead) == nil {
		to = ahead
	} else if err := allocate(f.os, from, to); err != nil {
		return &os.PathError{Op: "make room in", Path: f.os.Name(), Err: err}
	}
	f.allocated = to
	return nil
}

func writeZeros(f *os.File, from, to int64) error {
	_, err := f.WriteAt(make([]byte, to-from), from)
	return err
}
