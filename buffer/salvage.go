package buffer

import (
	"errors"
	"io/fs"
	"math"
	"os"
	"slices"
	"strings"
	"time"

	bolt "go.etcd.io/bbolt"
)

// A new file is built under draftFile and renamed to readyFile once it is
// synced, so a power cut at any point leaves either the old file or the new.
const (
	draftFile     = "buffer.db.draft"
	readyFile     = "buffer.db.ready"
	damagedPrefix = "buffer.db.damaged-"
	// damagedKept bounds the disk that a failing card's damaged files take.
	damagedKept = 2
)

// rebuild replaces the file, which may be missing, by a new one that holds all
// that is intact in it. If damage is set, the old file is set aside.
func (b *Buffer) rebuild(damage *damageError) error {
	old, err := scan(b.raw)
	if err == nil && damage == nil && b.file != nil {
		err = guarded(func() error { return b.file.View(old.keepTree) })
	}
	if b.closeFile(); err != nil {
		return err
	}
	plan := salvagePlan(old, b.head.Load())
	if damage != nil {
		name := damagedPrefix + time.Now().UTC().Format("20060102T150405") + "-" + newMark()
		plan.Damage = Damage{File: name, Cause: damage.cause, Exact: b.head.Load() != nil}
	}
	// With the old file still there the disk may be short of room. Then the
	// delivered records are left behind, and after damage ever more of the rest.
	done := min(max(plan.delivered(), plan.First-1), plan.Last)
	for after := plan.First - 1; ; {
		err = b.draft(old, *plan, after, damage)
		if !outOfSpace(err) || after == plan.Last || after >= done && damage == nil {
			break
		}
		if after < done {
			after = done
		} else {
			after = plan.Last - (plan.Last-after)/2
		}
	}
	if err == nil {
		err = os.Rename(b.path(draftFile), b.path(readyFile))
	}
	if err != nil {
		_ = os.Remove(b.path(draftFile))
		return err
	}
	b.closeRaw() // from here on the new file is the buffer, and mend finishes what fails
	if damage != nil {
		if err := b.setAside(plan.Damage.File); err != nil {
			return err
		}
	}
	if err := b.finishRebuild(); err != nil {
		return err
	}
	return b.load()
}

// salvagePlan returns the head that the new file continues. A running agent
// knows it. Otherwise it is the best that can be found, under a new mark, since
// the old file may have given out numbers of which no trace is left.
func salvagePlan(old *blockIndex, known *head) *head {
	h := old.head()
	if known != nil {
		foreign := h != nil && h.Mark != known.Mark
		old.drop(func(f found) bool { return foreign || f.commit > known.Commits })
		return known.next()
	}
	if h == nil {
		h = &head{State: State{First: 1}}
		if blocks := old.blocks[logBlock]; len(blocks) > 0 {
			h.First = blocks[0].first
		}
	}
	last, commit := old.end(h.Commits)
	h.Mark, h.Last, h.Commits = newMark(), max(h.Last, last), max(h.Commits, commit)
	h.Journal.Last = math.MaxUint64 // later entries than this head's are still true
	return h.next()
}

// draft builds the new file, with the records after the given one.
func (b *Buffer) draft(old *blockIndex, plan head, after uint64, damage *damageError) error {
	path := b.path(draftFile)
	if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	f, err := openFile(path, bolt.Options{NoSync: true, NoGrowSync: true})
	if err != nil {
		return err
	}
	defer f.close()
	h := &head{State: plan.State}
	h.First, h.Last = after+1, after
	c := copier{file: f, writer: writer{head: h, tail: &packer{kind: logBlock}, budget: b.budget}}
	c.step(func() error { return createBuckets(c.tx) })
	loss := c.copyLog(old, &plan, after)
	c.copyJournal(old, plan.Journal)
	c.step(func() error {
		checkpoint := newCheckpoint(h, b.budget.checkpoint)
		for item := range old.records(checkpointBlock, plan.CheckpointSpan) {
			checkpoint.Add(item.Data)
		}
		at := plan.CheckpointAt
		if s := b.options.Summarizer; s != nil && h.First-1 > at {
			for r := range old.records(logBlock, span{at, h.First - 1}) {
				checkpoint.addSummary(s, r)
			}
			at = h.First - 1
		}
		err := c.putCheckpoint(checkpoint)
		h.CheckpointAt, h.CheckpointOffset = at, 0
		if damage != nil {
			h.Damage.Lost, h.Damage.Since, h.Damage.Until = loss.Lost, loss.Since, loss.Until
		}
		return errors.Join(err, h.put(c.tx))
	})
	if c.err != nil || noSync {
		return c.err
	}
	return f.Sync()
}

func createBuckets(tx *bolt.Tx) error {
	for _, name := range [][]byte{metaBucket, tailBucket, logBucket, checkpointBucket, journalBucket} {
		if _, err := tx.CreateBucket(name); err != nil {
			return err
		}
	}
	return tx.Bucket(metaBucket).Put(formatKey, formatValue(format))
}

// copier fills a new file in small transactions, and stops at the first error.
type copier struct {
	writer
	file *file
	err  error
}

func (c *copier) step(run func() error) {
	if c.err == nil {
		c.err = c.file.Update(func(tx *bolt.Tx) error {
			c.tx = tx
			return run()
		})
	}
}

// copyLog returns the undelivered records that it did not find. It does not
// count those that an earlier salvage reported, or that were dropped for room.
func (c *copier) copyLog(old *blockIndex, plan *head, after uint64) (loss Damage) {
	accounted := max(plan.delivered(), plan.First-1, plan.HolesThrough)
	previous := Record{Seq: plan.First - 1}
	reach := func(r Record) {
		if r.Seq > previous.Seq+1 {
			c.head.HolesThrough = r.Seq - 1
		}
		if from := max(previous.Seq, accounted); r.Seq > from+1 {
			if loss.Lost == 0 {
				loss.Since = previous.Time.UTC()
			}
			loss.Lost, loss.Until = loss.Lost+r.Seq-from-1, r.Time.UTC()
		}
		previous = r
	}
	var batch []Record
	size := 0
	store := func() {
		c.step(func() error { return errors.Join(c.append(batch), c.trim(c.budget.log)) })
		batch, size = batch[:0], 0
	}
	for r := range old.records(logBlock, span{after, plan.Last}) {
		reach(r)
		if batch, size = append(batch, r), size+len(r.Data); size >= c.budget.batch {
			if store(); c.err != nil {
				return loss
			}
		}
	}
	store()
	if reach(Record{Seq: plan.Last + 1}); c.head.Last < plan.Last {
		// The next record will not follow the last one saved, so it cannot share its block.
		c.step(func() error { return errors.Join(c.tail.flush(c.head.Commits, c.putBlock), c.putTail(sealed{})) })
		c.head.Last = plan.Last
	}
	return loss
}

func (c *copier) copyJournal(old *blockIndex, wanted span) {
	var entries []Entry
	for r := range old.records(journalBlock, wanted) {
		if e, ok := parseEntry(r.Data); ok {
			entries = append(entries, e)
		}
	}
	c.step(func() error { return c.putEntries(entries) })
}

func (b *Buffer) setAside(name string) error {
	entries, _ := os.ReadDir(b.options.Dir)
	entries = slices.DeleteFunc(entries, func(e fs.DirEntry) bool { return !strings.HasPrefix(e.Name(), damagedPrefix) })
	for _, e := range entries[:max(len(entries)-damagedKept+1, 0)] {
		_ = os.Remove(b.path(e.Name()))
	}
	if err := os.Rename(b.path(FileName), b.path(name)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// finishRebuild puts a finished new file in place, if there is one.
func (b *Buffer) finishRebuild() error {
	_ = os.Remove(b.path(draftFile))
	err := os.Rename(b.path(readyFile), b.path(FileName))
	if errors.Is(err, fs.ErrNotExist) {
		err = nil
	}
	// Also when there was none: the last run may have been killed just before this.
	return errors.Join(err, syncDir(b.options.Dir))
}
