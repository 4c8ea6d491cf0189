package buffer

import (
	"os"

	"golang.org/x/sys/unix"
)

// uncache drops a file's clean pages from the page cache. bbolt's first write,
// read-ahead or a copy leaves them there in large units, each of which Linux
// counts as written, whole, whenever a commit changes one page of it.
func uncache(f *os.File) { _ = unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_DONTNEED) }
