package buffer

import (
	"slices"
	"time"

	bolt "go.etcd.io/bbolt"
)

// wholeBlock appends the records of a block that must end with the given one.
func wholeBlock(records []Record, block []byte, last uint64) ([]Record, error) {
	records, whole := decodeBlock(records, block)
	if !whole || records[len(records)-1].Seq != last {
		return nil, damagef("the block that ends with record %d fails its checksum", last)
	}
	return records, nil
}

// AppendRecords appends records from the given number on: at least the count if
// there are so many, and up to a block more. They begin later, or skip numbers,
// where records were dropped or lost. The caller owns them.
func (b *Buffer) AppendRecords(dst []Record, from uint64, count int) (records []Record, err error) {
	err = b.view(func(tx *bolt.Tx, h *head) (err error) {
		records, err = readLog(dst, tx, h, from, count)
		return err
	})
	return records, err
}

func readLog(records []Record, tx *bolt.Tx, h *head, from uint64, count int) ([]Record, error) {
	if count += len(records); from > h.Last {
		return records, nil
	}
	seen, err := h.in(tx)
	if err != nil {
		return nil, err
	}
	next := max(from, seen.First)
	take := func(block []byte, last uint64) error {
		all, err := wholeBlock(records, block, last)
		if err != nil {
			return err
		}
		decoded := all[len(records):]
		if decoded[0].Seq > max(next, seen.HolesThrough+1) {
			return damagef("record %d is missing from its index", next)
		}
		decoded = slices.DeleteFunc(decoded, func(r Record) bool { return r.Seq < next || r.Seq > h.Last })
		records, next = all[:len(records)+len(decoded)], max(next, last+1)
		return nil
	}
	log := tx.Bucket(logBucket)
	c := log.Cursor()
	for k, _ := c.Seek(number(next)); k != nil; k, _ = c.Next() {
		if err := take(log.Bucket(k).Get(blockKey), parseLogKey(k).last); err != nil || len(records) >= count {
			return records, err
		}
	}
	if tail := tx.Bucket(tailBucket).Get(blockKey); tail != nil {
		err := take(tail, seen.Last)
		return records, err
	}
	if seen.Last >= max(next, seen.HolesThrough+1) {
		return nil, damagef("record %d is missing from its index", next)
	}
	return records, nil
}

// Since returns the number of the first record stored at or after a time, or
// one past the last record.
func (b *Buffer) Since(t time.Time) (seq uint64, err error) {
	err = b.view(func(tx *bolt.Tx, h *head) error {
		// The clock may have stepped, so the times are in no order.
		seq = h.First
		c := tx.Bucket(logBucket).Cursor()
		for k, _ := c.First(); k != nil && parseLogKey(k).newest < t.UnixMilli(); k, _ = c.Next() {
			seq = parseLogKey(k).last + 1
		}
		records, err := readLog(nil, tx, h, seq, 1)
		seq = h.Last + 1
		if i := slices.IndexFunc(records, func(r Record) bool { return r.Time.UnixMilli() >= t.UnixMilli() }); i >= 0 {
			seq = records[i].Seq
		}
		return err
	})
	return seq, err
}

// Backlog is what lies beyond a cursor.
type Backlog struct {
	Records uint64
	Fill    float64 // its share of the log's room, from 0 to 1
	Oldest  time.Time
}

// Backlog measures the records after the given one.
func (b *Buffer) Backlog(cursor uint64) (backlog Backlog, err error) {
	err = b.view(func(tx *bolt.Tx, h *head) error {
		backlog = Backlog{}
		oldest, err := readLog(nil, tx, h, cursor+1, 1)
		if err != nil || len(oldest) == 0 {
			return err
		}
		backlog.Records, backlog.Oldest = h.Last-oldest[0].Seq+1, oldest[0].Time
		if k, _ := tx.Bucket(logBucket).Cursor().Seek(number(cursor + 1)); k != nil {
			pages := h.EndOffset - min(parseLogKey(k).offset, h.EndOffset)
			backlog.Fill = min(float64(pages)/float64(b.budget.log), 1)
		}
		return nil
	})
	return backlog, err
}

// AtLimit reports whether the log has used all its room. It costs nothing, and
// unless it is true no backlog fills the log.
func (b *Buffer) AtLimit() bool {
	h := b.head.Load()
	return h.EndOffset-h.FirstOffset >= b.budget.log
}

// in returns the head that a transaction sees, which may be later than h.
func (h *head) in(tx *bolt.Tx) (*head, error) {
	if header, ok := parseHeader(tx.Bucket(metaBucket).Get(headKey)); ok && header.commit == h.Commits {
		return h, nil
	}
	return h.read(tx)
}

// read returns the stored head, which must not be behind h unless that is nil.
func (h *head) read(tx *bolt.Tx) (*head, error) {
	stored, ok := decodeHead(tx.Bucket(metaBucket).Get(headKey))
	switch {
	case !ok:
		return nil, damagef("its head record is corrupt")
	case h != nil && (stored.Mark != h.Mark || stored.Commits < h.Commits):
		return nil, damagef("an older copy, or another file, was written over it")
	}
	return stored, nil
}
