package buffer

// budget divides the file's size limit among its uses.
type budget struct {
	batch      int    // bytes of records in one commit
	journal    int64  // bytes of entries
	checkpoint uint64 // pages
	log        uint64 // pages of full blocks
	growth     int    // bytes by which the file grows at a time
}

func newBudget(size int64) budget {
	b := budget{
		batch:      int(min(size/32, 1<<20)),
		journal:    min(size/32, 2<<20),
		checkpoint: uint64(min(size/16, 32<<20) / pageSize),
		growth:     int(min(size/64, 4<<20)),
	}
	// Journal pages may be half empty. An old checkpoint's pages are free only
	// after the commit that replaces it. Two batches may be on their way when the
	// log is found full, and as many pages again may be waiting to become free.
	// The rest is for bbolt's own pages and tree.
	others := 2*b.journal + 2*int64(b.checkpoint)*pageSize + 4*int64(b.batch) + int64(b.growth) + 32*pageSize + size/50
	b.log = uint64(size-others) / pageSize
	return b
}
