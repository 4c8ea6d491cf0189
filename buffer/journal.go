package buffer

import (
	"encoding/binary"
	"fmt"
	"maps"
	"sync"

	"github.com/cespare/xxhash/v2"
	bolt "go.etcd.io/bbolt"
)

// MaxEntry is the most bytes of key and value in a journal entry.
const MaxEntry = 16 << 10

// entryOverhead is what bbolt adds to an entry: its header and key.
const entryOverhead = 16 + 8

// Entry is a line of the journal. It hides earlier ones with the same key. The
// oldest go once the journal holds a 32nd of the buffer's size, or 2 MiB.
type Entry struct {
	Key   string
	Value []byte
}

func (e Entry) encode() []byte {
	return append(append(binary.AppendUvarint(nil, uint64(len(e.Key))), e.Key...), e.Value...)
}

func parseEntry(data []byte) (e Entry, ok bool) {
	size, n := binary.Uvarint(data)
	if n <= 0 || size > uint64(len(data)-n) {
		return e, false
	}
	return Entry{string(data[n : n+int(size)]), data[n+int(size):]}, true
}

func decodeEntry(block []byte) (e Entry, seq uint64, err error) {
	if records, whole := decodeBlock(nil, block); whole {
		if e, ok := parseEntry(records[0].Data); ok {
			return e, records[0].Seq, nil
		}
	}
	return e, 0, damagef("a journal entry fails its checksum")
}

// journalIndex finds an entry by its key. On disk entries are in the order of
// their arrival, which keeps each write to the tree's last page.
type journalIndex struct {
	mu     sync.Mutex
	latest map[uint64]uint64 // from a key's hash to its entry's number
}

type indexed struct{ hash, seq uint64 }

func (j *journalIndex) load(tx *bolt.Tx, h *head) error {
	latest, next := map[uint64]uint64{}, h.Journal.After+1
	err := tx.Bucket(journalBucket).ForEach(func(k, block []byte) error {
		e, seq, err := decodeEntry(block)
		if err == nil && (seq != next || seq != binary.BigEndian.Uint64(k)) {
			err = damagef("its journal is out of order")
		}
		latest[xxhash.Sum64String(e.Key)] = seq
		next++
		return err
	})
	if err == nil && next != h.Journal.Last+1 {
		err = damagef("its journal is cut short")
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	j.latest = latest
	return err
}

func (j *journalIndex) apply(added []indexed, h *head) {
	j.mu.Lock()
	defer j.mu.Unlock()
	for _, e := range added {
		j.latest[e.hash] = e.seq
	}
	if uint64(len(j.latest)) > (h.Journal.Last-h.Journal.After)+64 {
		maps.DeleteFunc(j.latest, func(_, seq uint64) bool { return !h.Journal.has(seq) })
	}
}

func (w *writer) putEntries(entries []Entry) error {
	if len(entries) == 0 {
		return nil
	}
	h, bucket := w.head, w.tx.Bucket(journalBucket)
	bucket.FillPercent = 1
	for _, e := range entries {
		if len(e.Key)+len(e.Value) > MaxEntry {
			return fmt.Errorf("a journal entry is over %d bytes", MaxEntry)
		}
		h.Journal.Last++
		block := single(journalBlock, h.Commits, h.Journal.Last, e.encode())
		if err := bucket.Put(number(h.Journal.Last), block); err != nil {
			return err
		}
		h.JournalBytes += int64(len(block) + entryOverhead)
		w.added += uint64(len(block) + entryOverhead)
		w.journaled = append(w.journaled, indexed{xxhash.Sum64String(e.Key), h.Journal.Last})
	}
	for h.JournalBytes > w.budget.journal && h.Journal.After < h.Journal.Last {
		h.Journal.After++
		key := number(h.Journal.After)
		h.JournalBytes -= int64(len(bucket.Get(key)) + entryOverhead)
		if err := bucket.Delete(key); err != nil {
			return err
		}
	}
	return nil
}

// Lookup returns the value of the latest journal entry with this key.
func (b *Buffer) Lookup(key string) (value []byte, found bool, err error) {
	err = b.view(func(tx *bolt.Tx, _ *head) error {
		b.journal.mu.Lock()
		seq := b.journal.latest[xxhash.Sum64String(key)]
		b.journal.mu.Unlock()
		block := tx.Bucket(journalBucket).Get(number(seq))
		if block == nil {
			return nil
		}
		e, _, err := decodeEntry(block)
		if found = err == nil && e.Key == key; found {
			value = e.Value
		}
		return err
	})
	return value, found, err
}
