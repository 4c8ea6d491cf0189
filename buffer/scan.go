package buffer

import (
	"bytes"
	"cmp"
	"io"
	"iter"
	"os"
	"slices"

	"github.com/cespare/xxhash/v2"
	bolt "go.etcd.io/bbolt"
)

// blockIndex is the blocks found in a file by their magic, with no help from
// bbolt. Free pages hold old copies and trimmed blocks, and those are found too.
type blockIndex struct {
	file   *os.File // nil if there is none
	blocks map[blockKind][]found
}

type found struct {
	header
	at int64
}

// findBlocks yields each block that starts in a part of a file. A read error costs only the rest of its chunk.
func findBlocks(f io.ReaderAt, from, to int64) iter.Seq[found] {
	return func(yield func(found) bool) {
		const chunk = 256 << 10
		buf := make([]byte, min(max(to-from, 0), chunk)+headerSize-1)
		for start := from; start < to; start += chunk {
			n, _ := f.ReadAt(buf[:min(to-start, chunk)+headerSize-1], start)
			for at := 0; ; at++ {
				i := bytes.Index(buf[at:n], []byte(magic))
				if at += i; i < 0 {
					break
				}
				if h, ok := parseHeader(buf[at:n]); ok && !yield(found{h, start + int64(at)}) {
					return
				}
			}
		}
	}
}

// scan takes a file that may be nil.
func scan(f *os.File) (*blockIndex, error) {
	x := &blockIndex{file: f, blocks: map[blockKind][]found{}}
	if f == nil {
		return x, nil
	}
	info, err := f.Stat()
	if err != nil {
		return nil, err
	}
	for block := range findBlocks(f, 0, info.Size()) {
		x.blocks[block.kind] = append(x.blocks[block.kind], block)
	}
	for _, blocks := range x.blocks {
		slices.SortFunc(blocks, func(a, b found) int { return cmp.Or(cmp.Compare(a.first, b.first), cmp.Compare(b.commit, a.commit)) })
	}
	return x, nil
}

func (x *blockIndex) read(f found) []byte {
	block := make([]byte, headerSize+f.size)
	n, _ := x.file.ReadAt(block, f.at)
	return block[:n]
}

func (x *blockIndex) drop(unwanted func(found) bool) {
	for kind, blocks := range x.blocks {
		x.blocks[kind] = slices.DeleteFunc(blocks, unwanted)
	}
}

// keepTree leaves only the blocks that a sound file's tree holds.
func (x *blockIndex) keepTree(tx *bolt.Tx) error {
	held := map[uint64]bool{}
	var walk func(b *bolt.Bucket) error
	walk = func(b *bolt.Bucket) error {
		return b.ForEach(func(k, block []byte) error {
			if block == nil {
				return walk(b.Bucket(k))
			}
			if _, whole := decodeBlock(nil, block); !whole {
				return damagef("a block fails its checksum")
			}
			held[xxhash.Sum64(block)] = true
			return nil
		})
	}
	for _, name := range [][]byte{tailBucket, logBucket, checkpointBucket, journalBucket} {
		if err := walk(tx.Bucket(name)); err != nil {
			return err
		}
	}
	x.drop(func(f found) bool { return !held[xxhash.Sum64(x.read(f))] })
	return nil
}

// head returns the latest intact head, or nil.
func (x *blockIndex) head() *head {
	for _, f := range x.blocks[headBlock] {
		if h, ok := decodeHead(x.read(f)); ok {
			return h
		}
	}
	return nil
}

// records yields the intact records of one kind in a span, in order and once
// each. A commit that failed may have left other records under the same numbers,
// so of two copies the later commit's is taken.
func (x *blockIndex) records(kind blockKind, wanted span) iter.Seq[Record] {
	type version struct {
		Record
		commit uint64
	}
	return func(yield func(Record) bool) {
		var best []version // of the numbers from base on; one with no Seq was not found
		var base uint64
		yieldBelow := func(end uint64) bool {
			for ; len(best) > 0 && base < end; best, base = best[1:], base+1 {
				if best[0].Seq != 0 && !yield(best[0].Record) {
					return false
				}
			}
			base = end
			return true
		}
		for _, f := range x.blocks[kind] {
			if f.last() <= wanted.After || f.first > wanted.Last {
				continue
			}
			if !yieldBelow(f.first) {
				return
			}
			records, _ := decodeBlock(nil, x.read(f))
			for _, r := range records {
				i := int(r.Seq - base)
				best = append(best, make([]version, max(i+1-len(best), 0))...)
				// A release that did not erase a failed commit gave its number to the next one too.
				if v := &best[i]; wanted.has(r.Seq) && (v.Seq == 0 || cmp.Or(cmp.Compare(f.commit, v.commit), r.Time.Compare(v.Time)) > 0) {
					*v = version{r, f.commit}
				}
			}
		}
		yieldBelow(base + uint64(len(best)))
	}
}

// end returns the last record number, and the last commit, that the blocks of commits after the given one name.
func (x *blockIndex) end(after uint64) (last, commit uint64) {
	for _, f := range x.blocks[logBlock] {
		if f.commit > after {
			last, commit = max(last, f.last()), max(commit, f.commit)
		}
	}
	return last, commit
}

// findUncommitted returns where the unused pages of a file hold blocks from after its last commit.
func findUncommitted(raw io.ReaderAt, unused []extent, commits uint64) (offsets []int64) {
	for _, e := range unused {
		for f := range findBlocks(raw, e.from, e.to) {
			if f.commit > commits {
				offsets = append(offsets, f.at)
			}
		}
	}
	return offsets
}

// eraseUncommitted keeps a later salvage from taking a failed commit's blocks for
// real ones. It comes before the next commit, whose first sync makes it durable.
func (f *file) eraseUncommitted() error {
	for ; len(f.uncommitted) > 0; f.uncommitted = f.uncommitted[1:] {
		if err := writeZeros(f.os, f.uncommitted[0], f.uncommitted[0]+int64(len(magic))); err != nil {
			return err
		}
	}
	return nil
}
