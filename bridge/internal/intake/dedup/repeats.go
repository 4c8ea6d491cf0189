package dedup

import "iter"

// Repeats remembers the identities of a device's latest records, so that one
// sent again is recognised. It is a ring with an index: 12 bytes an identity.
type Repeats struct {
	limit int
	ring  []uint64
	next  int      // where the next identity goes once the ring is full
	index []uint16 // open addressing; a ring position plus one, or 0 if free
}

// MaxRepeats is the most identities that a Repeats can hold.
const MaxRepeats = 1<<16 - 1

// NewRepeats returns a Repeats that holds the last limit identities. It takes memory as it fills.
func NewRepeats(limit int) *Repeats {
	return &Repeats{limit: min(limit, MaxRepeats), index: make([]uint16, 16)}
}

func (r *Repeats) home(id uint64) int {
	return int(id * 0x9E3779B97F4A7C15 >> 40 & uint64(len(r.index)-1))
}

// find returns the index slot of the identity, or the free one where it would go.
func (r *Repeats) find(id uint64) int {
	slot := r.home(id)
	for r.index[slot] != 0 && r.ring[r.index[slot]-1] != id {
		slot = (slot + 1) & (len(r.index) - 1)
	}
	return slot
}

// Has reports whether the identity is among the latest.
func (r *Repeats) Has(id uint64) bool { return r.index[r.find(id)] != 0 }

// Add notes an identity, and forgets the oldest if there is no room.
func (r *Repeats) Add(id uint64) {
	if r.Has(id) {
		return
	}
	at := len(r.ring)
	if at < r.limit {
		if 2*at >= len(r.index) {
			r.index = make([]uint16, 2*len(r.index))
			for i, old := range r.ring {
				r.index[r.find(old)] = uint16(i + 1)
			}
		}
		r.ring = append(r.ring, id)
	} else {
		at, r.next = r.next, (r.next+1)%r.limit
		r.unindex(r.find(r.ring[at]))
		r.ring[at] = id
	}
	r.index[r.find(id)] = uint16(at + 1)
}

// unindex frees a slot, and moves up the entries that had to step over it.
func (r *Repeats) unindex(free int) {
	mask := len(r.index) - 1
	for slot := (free + 1) & mask; r.index[slot] != 0; slot = (slot + 1) & mask {
		if home := r.home(r.ring[r.index[slot]-1]); (slot-home)&mask >= (slot-free)&mask {
			r.index[free], free = r.index[slot], slot
		}
	}
	r.index[free] = 0
}

// Latest yields the last n identities, oldest first.
func (r *Repeats) Latest(n int) iter.Seq[uint64] {
	return func(yield func(uint64) bool) {
		for i := max(len(r.ring)-n, 0); i < len(r.ring); i++ {
			if !yield(r.ring[(r.next+i)%len(r.ring)]) {
				return
			}
		}
	}
}
