package buffer

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"io/fs"
	"iter"
	"os"
	"slices"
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

func scan(path string) (*blockIndex, error) {
	r := &blockIndex{blocks: map[blockKind][]found{}}
	f, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return r, nil
	}
	if err != nil {
		return nil, err
	}
	r.file = f
	info, err := f.Stat()
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	// A read error costs only the rest of its chunk.
	const chunk = 256 << 10
	buf := make([]byte, chunk+headerSize-1)
	for start := int64(0); start < info.Size(); start += chunk {
		n, _ := f.ReadAt(buf, start)
		for at := 0; ; at++ {
			i := bytes.Index(buf[at:n], []byte(magic))
			if at += i; i < 0 {
				break
			}
			if h, ok := parseHeader(buf[at:n]); ok {
				r.blocks[h.kind] = append(r.blocks[h.kind], found{h, start + int64(at)})
			}
		}
	}
	for _, blocks := range r.blocks {
		slices.SortFunc(blocks, func(a, b found) int { return cmp.Or(cmp.Compare(a.first, b.first), cmp.Compare(b.commit, a.commit)) })
	}
	return r, nil
}

func (r *blockIndex) close() {
	if r.file != nil {
		_ = r.file.Close()
	}
}

func (r *blockIndex) read(f found) []byte {
	block, _ := io.ReadAll(io.NewSectionReader(r.file, f.at, headerSize+int64(f.size)))
	return block
}

// head returns the latest intact head, or nil.
func (r *blockIndex) head() *head {
	for _, f := range r.blocks[headBlock] {
		if h, ok := decodeHead(r.read(f)); ok {
			return h
		}
	}
	return nil
}

// records yields the intact records of one kind in a span, in order and once each.
func (r *blockIndex) records(kind blockKind, wanted span) iter.Seq[Record] {
	return func(yield func(Record) bool) {
		for _, f := range r.blocks[kind] {
			if f.last() <= wanted.After {
				continue
			}
			records, _ := decodeBlock(nil, r.read(f))
			for _, record := range records {
				if wanted.has(record.Seq) {
					if wanted.After = record.Seq; !yield(record) {
						return
					}
				}
			}
		}
	}
}

// end returns the last record number, and the last commit, that any block's header names.
func (r *blockIndex) end() (last, commit uint64) {
	for _, f := range r.blocks[logBlock] {
		last, commit = max(last, f.last()), max(commit, f.commit)
	}
	return last, commit
}
