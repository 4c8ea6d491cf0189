package buffer

import bolt "go.etcd.io/bbolt"

// checkpointEvery is the fewest pages of log between checkpoints of a large
// buffer. It bounds what must be read again at a start.
const checkpointEvery = 1024

// Checkpoint is a run of items that sum up the log so far, so that a reader
// need not go back further. Get one from [Buffer.NewCheckpoint].
type Checkpoint struct {
	items  packer
	span   span
	blocks []sealed
	pages  uint64
	room   uint64
}

// Summarizer turns a record into a checkpoint item that stands for it, or into nil.
type Summarizer interface {
	Summarize(data []byte) (item []byte)
}

// checkpointRoom is less than the budget's where a full disk has the log trimmed
// long before its limit. A new checkpoint must fit beside the old one there too.
func (h *head) checkpointRoom(b budget) uint64 {
	if h.FirstOffset == 0 {
		return b.checkpoint
	}
	return min(b.checkpoint, max((h.EndOffset-h.FirstOffset+h.CheckpointPages)/4, treePages/2))
}

// CheckpointDue reports whether the log has grown enough to be worth a new checkpoint.
func (b *Buffer) CheckpointDue() bool {
	h := b.head.Load()
	room := b.budget.log
	if h.FirstOffset > 0 {
		room = min(room, max(h.EndOffset-h.FirstOffset, 4*h.CheckpointPages, 4))
	}
	return h.EndOffset-h.CheckpointOffset >= min(room/4, checkpointEvery+4*h.CheckpointPages)
}

// NewCheckpoint starts a checkpoint for the next commit.
func (b *Buffer) NewCheckpoint() *Checkpoint {
	h := b.head.Load()
	return newCheckpoint(h, h.checkpointRoom(b.budget))
}

func newCheckpoint(h *head, room uint64) *Checkpoint {
	return &Checkpoint{items: packer{kind: checkpointBlock}, span: span{h.CheckpointSpan.Last, h.CheckpointSpan.Last}, room: room}
}

// Room returns the bytes that a checkpoint may take: a sixteenth of the buffer, and 32 MiB at most. It is less on a full disk.
func (c *Checkpoint) Room() int { return int(c.room) * blockRoom }

// Add copies an item. Items that find no room are left out, so add those that matter most first.
func (c *Checkpoint) Add(item []byte) {
	if c.pages < c.room && len(item) <= maxRecord {
		c.span.Last++
		c.items.add(Record{Seq: c.span.Last, Data: item})
		_, _ = c.items.seal(0, maxRaw, c.keep)
	}
}

func (c *Checkpoint) keep(block sealed) error {
	if c.pages += block.pages(); c.pages <= c.room {
		c.blocks = append(c.blocks, block)
	}
	return nil
}

func (w *writer) putCheckpoint(c *Checkpoint) error {
	if err := w.tx.DeleteBucket(checkpointBucket); err != nil {
		return err
	}
	if _, err := w.tx.CreateBucket(checkpointBucket); err != nil {
		return err
	}
	h := w.head
	h.CheckpointSpan, h.CheckpointAt, h.CheckpointOffset, h.CheckpointPages = c.span, h.Last, h.EndOffset, 0
	return w.extendCheckpoint(c)
}

func (w *writer) extendCheckpoint(c *Checkpoint) error {
	_ = c.items.flush(0, c.keep)
	for _, block := range c.blocks {
		block.stamp(w.head.Commits)
		if err := w.putPaged(w.tx.Bucket(checkpointBucket), number(block.last), block); err != nil {
			return err
		}
	}
	w.head.CheckpointSpan.Last, w.head.CheckpointPages = c.span.Last, w.head.CheckpointPages+min(c.pages, c.room)
	return nil
}

// summarize adds to the checkpoint the records of blocks that are about to be
// trimmed, if it does not take them in yet. That happens only when room is short.
func (w *writer) summarize(keys [][]byte) error {
	h := w.head
	if w.summarizer == nil || h.First-1 <= h.CheckpointAt {
		return nil
	}
	most := h.checkpointRoom(w.budget) + treePages
	c := newCheckpoint(h, min(most-min(most, h.CheckpointPages), treePages))
	for _, key := range keys {
		records, err := wholeBlock(nil, w.tx.Bucket(logBucket).Bucket(key).Get(blockKey), parseLogKey(key).last)
		if err != nil {
			return err
		}
		for _, r := range records {
			if r.Seq > h.CheckpointAt {
				c.addSummary(w.summarizer, r)
			}
		}
	}
	h.CheckpointAt = h.First - 1
	// These pages may come out of the reserve, as the trimming frees more.
	defer func(added uint64) { w.added = added }(w.added)
	return w.extendCheckpoint(c)
}

func (c *Checkpoint) addSummary(s Summarizer, r Record) {
	if item := s.Summarize(r.Data); item != nil {
		c.Add(item)
	}
}

// ReadCheckpoint gives each item of the last checkpoint to a function, which
// may keep it and must not use the buffer.
func (b *Buffer) ReadCheckpoint(each func(item []byte)) error {
	var blocks [][]Record
	err := b.view(func(tx *bolt.Tx, _ *head) error {
		blocks = nil
		bucket := tx.Bucket(checkpointBucket)
		return bucket.ForEachBucket(func(k []byte) error {
			items, whole := decodeBlock(nil, bucket.Bucket(k).Get(blockKey))
			if blocks = append(blocks, items); !whole {
				return damagef("its checkpoint fails its checksum")
			}
			return nil
		})
	})
	if err != nil {
		return err
	}
	for i, items := range blocks {
		for _, item := range items {
			each(item.Data)
		}
		blocks[i] = nil
	}
	return nil
}
