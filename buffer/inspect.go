package buffer

import (
	"encoding/binary"
	"errors"
	"hash/fnv"
	"io"
	"os"

	bolt "go.etcd.io/bbolt"
)

// extent is a run of bytes in a file.
type extent struct{ from, to int64 }

// inspect checks, without writing, what bbolt takes on trust or mends in
// silence. Given one bad meta page it falls back to the commit before, and we
// would use record numbers twice; given a bad free list it writes anywhere.
// It returns the parts of the file that are not in use.
func inspect(raw *os.File, size int64) (unused []extent, err error) {
	var latest meta
	for page := range int64(2) {
		m, err := readMeta(raw, page)
		if err != nil {
			return nil, err
		}
		if m.Commit >= latest.Commit {
			latest = m
		}
	}
	if latest.Pages > uint64(size)/uint64(latest.PageSize) {
		return nil, damagef("it is cut short")
	}
	f, err := openFile(raw.Name(), bolt.Options{ReadOnly: true})
	if err != nil {
		return nil, err
	}
	if err := errors.Join(guarded(func() error { return f.View(checkFormat) }), f.close()); err != nil {
		return nil, err
	}
	free, err := readFreeList(raw, latest)
	for _, page := range free {
		if at, n := int64(page)*pageSize, len(unused); n > 0 && unused[n-1].to == at {
			unused[n-1].to += pageSize
		} else {
			unused = append(unused, extent{at, at + pageSize})
		}
	}
	return append(unused, extent{int64(latest.Pages) * pageSize, size}), err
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

func readFreeList(raw io.ReaderAt, m meta) ([]uint64, error) {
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
		return nil, unreadable(err)
	}
	corrupt := damagef("its list of free pages is corrupt")
	if page.ID != m.FreeList || page.Flags != freeListFlag || count > m.Pages || uint64(page.Overflow) > m.Pages/256+1 {
		return nil, corrupt
	}
	ids := make([]uint64, count)
	if err := binary.Read(r, binary.NativeEndian, ids); err != nil {
		return nil, unreadable(err)
	}
	previous := uint64(1)
	for _, id := range ids {
		if id <= previous || id >= m.Pages {
			return nil, corrupt
		}
		previous = id
	}
	return ids, nil
}

func unreadable(err error) error { return damagef("part of it cannot be read: %v", err) }
