// Package buffer is a durable, size-bounded log of records, in one bbolt file.
//
// Records are numbered by the caller and appended by [Buffer.Commit], which
// returns once they are synced. Named cursors say how far each consumer has
// come. Records behind every cursor stay until their room is needed. The same
// transaction can carry a checkpoint, journal entries and a little state, so
// that all of them agree after a power cut.
//
// # Format 1
//
// Everything is stored as blocks: runs of records, compressed together, each
// record with its own checksum (block.go). A block names its kind and its
// place, so it can be recognised in the raw file with no help from bbolt's tree.
//
//	meta/format    the format version and its CRC-32C; the same in every format
//	meta/head      one block: the positions, cursors and state (head.go)
//	tail/b         the newest records, rewritten by each commit until they fill a page
//	log/KEY/b      full blocks, by last number, page offset and newest time
//	checkpoint/N/b the blocks of the latest checkpoint
//	journal/N      one block per entry
//
// A full block is a bucket of its own, sized to one page. So it is written
// once, a commit rewrites only four or five pages however long the log is, and
// free space does not fragment.
//
// # Hazards
//
// bbolt panics on a damaged file. Every access here turns that into a salvage:
// the intact blocks are copied to a new file and the old one is set aside
// (salvage.go). [State.Damage] then says what was lost.
//
// A file that is removed while in use is salvaged from its open handle
// (folder.go).
//
// A commit that failed may have reached the disk all the same. Commit the same
// batch again: records that are already there are skipped. What it left in unused
// pages is erased before the next commit, so that no salvage finds it (scan.go).
//
// A few pages of real disk blocks are held back, with which the log can still be
// trimmed on a full disk (reserve.go). A copy-on-write file system defeats that.
package buffer
