package buffer

import (
	"os"

	"golang.org/x/sys/unix"
)

// uncache drops a file's clean pages from the page cache. bbolt's first write,
// read-ahead or a copy leaves them there in large units, each of which Linux
// counts as written, whole, whenever a commit changes one page of it.
func uncache(f *os.File) { _ = unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_DONTNEED) }

// allocate gives a part of a file real blocks, without writing them where the file system can.
func allocate(f *os.File, from, to int64) error {
	err := unix.Fallocate(int(f.Fd()), unix.FALLOC_FL_KEEP_SIZE, from, to-from)
	if err != nil && !outOfSpace(err) {
		return writeZeros(f, from, to)
	}
	return err
}
