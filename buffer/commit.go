package buffer

import (
	"cmp"
	"fmt"
	"maps"

	bolt "go.etcd.io/bbolt"
)

// Batch is what one commit stores, all or none. Every part may be left out.
type Batch struct {
	// Records continue the log, with at most [Buffer.BatchBytes] of data before the last.
	Records []Record
	// On a full disk Cursors and Aux may be stored ahead of the rest, but always together.
	Cursors map[string]uint64
	Aux     []byte // replaces State.Aux, unless nil; keep it to a few hundred bytes
	Journal []Entry
	// Checkpoint replaces the last one, and takes in the log up to this batch's end.
	Checkpoint *Checkpoint
}

// Commit stores a batch and syncs it. It keeps none of the batch's slices.
func (b *Buffer) Commit(batch *Batch) error {
	b.writing.Lock()
	defer b.writing.Unlock()
	if err := b.check(batch); err != nil {
		return err
	}
	err := b.update(func(w *writer) error { return w.write(batch) })
	// Where the disk ends before the limit does, old records make room as they would at the limit.
	for outOfSpace(err) && b.makeRoom(batch) {
		err = b.update(func(w *writer) error { return w.write(batch) })
	}
	return err
}

func (b *Buffer) check(batch *Batch) error {
	for i, r := range batch.Records {
		if i == 0 && r.Seq > b.head.Load().Last+1 || i > 0 && r.Seq != batch.Records[i-1].Seq+1 {
			return fmt.Errorf("record %d does not follow the one before it", r.Seq)
		}
		if len(r.Data) > maxRecord {
			return fmt.Errorf("record %d is over %d bytes", r.Seq, maxRecord)
		}
	}
	return nil
}

// makeRoom takes the cursors of the batch that did not fit. Without them, what
// was delivered since the disk filled up could never give way.
func (b *Buffer) makeRoom(batch *Batch) (made bool) {
	const pagesAtATime = 16
	before := b.head.Load().next()
	maps.Copy(before.Cursors, batch.Cursors)
	if before.FirstOffset == before.EndOffset || !b.options.DropOldest && before.delivered() < before.First {
		return false
	}
	err := b.update(func(w *writer) error {
		w.putState(batch)
		pages := w.head.EndOffset - w.head.FirstOffset
		return w.trim(pages - min(pages, pagesAtATime))
	})
	return err == nil && b.head.Load().FirstOffset > before.FirstOffset
}

// update runs one transaction, and runs it again if the file had to be
// salvaged or opened first. The caller holds b.writing.
func (b *Buffer) update(change func(*writer) error) error {
	for retry := true; ; retry = false {
		var w *writer
		failed, err := b.try(func(f *file) error {
			w = &writer{head: b.head.Load().next(), tail: &b.tail, budget: b.budget, dropOldest: b.options.DropOldest, summarizer: b.options.Summarizer}
			if err := f.eraseUncommitted(); err != nil {
				return err
			}
			err := f.update(func(tx *bolt.Tx) error {
				if _, err := b.head.Load().in(tx); err != nil {
					return err
				}
				w.tx = tx
				if err := change(w); err != nil {
					return err
				}
				if w.added > 0 {
					if err := f.reserve(tx, (w.added+pageSize-1)/pageSize); err != nil {
						return err
					}
				}
				return w.head.put(tx)
			})
			return cmp.Or(err, b.checkName())
		})
		if err == nil {
			b.journal.apply(w.journaled, w.head)
			b.head.Store(w.head)
			return nil
		}
		// The tail in memory has run ahead, and bbolt's view of the file is in doubt.
		damage := b.head.Load().Damage
		if mendErr := b.mend(failed, err); mendErr != nil {
			return mendErr
		}
		if salvaged := b.head.Load().Damage.File != damage.File; !retry || failed != nil && !salvaged {
			return err
		}
	}
}

// writer is one write transaction.
type writer struct {
	tx         *bolt.Tx
	head       *head
	tail       *packer
	budget     budget
	dropOldest bool
	summarizer Summarizer
	journaled  []indexed
	added      uint64 // bytes of pages that its blocks take
}

func (w *writer) putState(batch *Batch) {
	maps.Copy(w.head.Cursors, batch.Cursors)
	if batch.Aux != nil {
		w.head.Aux = append([]byte(nil), batch.Aux...)
	}
}

func (w *writer) write(batch *Batch) error {
	w.putState(batch)
	if err := w.append(batch.Records); err != nil {
		return err
	}
	if err := w.putEntries(batch.Journal); err != nil {
		return err
	}
	if batch.Checkpoint != nil {
		if err := w.putCheckpoint(batch.Checkpoint); err != nil {
			return err
		}
	}
	return w.trim(w.budget.log)
}

// append takes records in rising order. Only a salvage leaves numbers out.
func (w *writer) append(records []Record) error {
	before := w.head.Last
	for _, r := range records {
		if r.Seq <= w.head.Last {
			continue
		}
		var err error
		if w.tail.follows(r.Seq) {
			_, err = w.tail.seal(w.head.Commits, maxRaw, w.putBlock)
		} else {
			err = w.tail.flush(w.head.Commits, w.putBlock)
		}
		if err != nil {
			return err
		}
		w.tail.add(r)
		w.head.Last = r.Seq
	}
	if w.head.Last == before {
		return nil
	}
	rest, err := w.tail.seal(w.head.Commits, 0, w.putBlock)
	if err != nil {
		return err
	}
	return w.putTail(rest)
}

func (w *writer) putTail(rest sealed) error {
	if rest.data == nil {
		return w.tx.Bucket(tailBucket).Delete(blockKey)
	}
	w.added += rest.pages() * pageSize
	return w.tx.Bucket(tailBucket).Put(blockKey, rest.data)
}

func (w *writer) putBlock(block sealed) error {
	key := logKey{last: block.last, offset: w.head.EndOffset, newest: block.newest}
	w.head.EndOffset += block.pages()
	return w.putPaged(w.tx.Bucket(logBucket), key.bytes(), block)
}

// putPaged gives a block pages of its own, so that adding the next one does not rewrite it.
func (w *writer) putPaged(parent *bolt.Bucket, key []byte, block sealed) error {
	w.added += block.pages() * pageSize
	parent.FillPercent = 1 // keys only ever rise
	bucket, err := parent.CreateBucket(key)
	if err != nil {
		return err
	}
	return bucket.Put(blockKey, block.data)
}

// trim removes the oldest blocks that may go, until the log is down to so many pages.
func (w *writer) trim(pages uint64) error {
	h, log := w.head, w.tx.Bucket(logBucket)
	if h.EndOffset-h.FirstOffset <= pages {
		return nil
	}
	// Trimming rewrites a path through the tree, so take several blocks at once.
	// Never take very many: each free page lengthens the list that every commit writes.
	pages -= min(pages/64, 32)
	most := w.budget.batch/pageSize + 256
	var trimmed [][]byte
	c := log.Cursor()
	for k, _ := c.First(); k != nil && len(trimmed) < most && h.EndOffset-h.FirstOffset > pages; {
		key := parseLogKey(k)
		if key.offset != h.FirstOffset || key.last < h.First || key.last > h.Last {
			return damagef("its index is corrupt")
		}
		if key.last > h.delivered() {
			if !w.dropOldest {
				break
			}
			if err := h.countDropped(log.Bucket(k).Get(blockKey), key.last); err != nil {
				return err
			}
		}
		trimmed = append(trimmed, key.bytes())
		h.First, h.FirstOffset = key.last+1, h.EndOffset
		if k, _ = c.Next(); k != nil {
			h.FirstOffset = parseLogKey(k).offset
		}
	}
	if err := w.summarize(trimmed); err != nil {
		return err
	}
	for _, key := range trimmed {
		if err := log.DeleteBucket(key); err != nil {
			return err
		}
	}
	return nil
}

func (h *head) countDropped(block []byte, last uint64) error {
	records, err := wholeBlock(nil, block, last)
	delivered := h.delivered()
	for _, r := range records {
		if r.Seq <= delivered {
			continue
		}
		if h.Dropped.Through <= delivered {
			h.Dropped.Since = r.Time.UTC()
		}
		h.Dropped.Through, h.Dropped.Until = r.Seq, r.Time.UTC()
		h.Dropped.Lost += r.Lost
	}
	return err
}
