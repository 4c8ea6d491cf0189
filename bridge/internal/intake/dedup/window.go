// Package dedup remembers, in bounded memory, which reads have already made an
// event. When it runs out of room it forgets, which costs an extra event and
// never a lost one. Nothing here is safe for concurrent use.
package dedup

import "time"

const (
	ways      = 16
	firstSets = 16
	// maxSets makes 524,288 slots in 8 MiB.
	maxSets = 1 << 15
)

// Window remembers when each tag made events. It keeps several times per tag,
// so reads may come in any order: a device's cache replays old ones.
//
// It is a hash table of small sets. A full set gives up its oldest time, and
// the table doubles if that time still mattered.
type Window struct {
	length int64
	sets   [][ways]mark
}

type mark struct {
	key uint64 // with the flags below in its lowest bits; 0 in a free slot
	ms  int64
}

const (
	inUse  = 1
	stayed = 2 // the tag was read again in the second half of the window
)

// NewWindow returns an empty window.
func NewWindow(length time.Duration) *Window {
	return &Window{length: length.Milliseconds(), sets: make([][ways]mark, firstSets)}
}

func (w *Window) set(key uint64) *[ways]mark { return &w.sets[key>>2&uint64(len(w.sets)-1)] }

func (w *Window) near(a, b int64) bool { return max(a-b, b-a) < w.length }

// Covers reports whether the key made an event less than a window from this
// time. A key is a well-mixed hash; a time is milliseconds on any steady clock.
func (w *Window) Covers(key uint64, ms int64) bool {
	key |= inUse | stayed
	set := w.set(key)
	for i := range set {
		if m := &set[i]; m.key|stayed == key && w.near(m.ms, ms) {
			if 2*(ms-m.ms) >= w.length {
				m.key = key
			}
			return true
		}
	}
	return false
}

// Stayed reports whether a tag whose window has just run out was there all along:
// Covers was asked about it in the second half of that window, which ended less than half a window ago.
func (w *Window) Stayed(key uint64, ms int64) bool {
	key |= inUse | stayed
	for _, m := range w.set(key) {
		if m.key == key && ms > m.ms && 2*(ms-m.ms) < 3*w.length {
			return true
		}
	}
	return false
}

// Add notes that the key made an event.
func (w *Window) Add(key uint64, ms int64) {
	key = key&^stayed | inUse
	slot := oldest(w.set(key))
	for slot.key != 0 && w.near(slot.ms, ms) && len(w.sets) < maxSets {
		w.grow()
		slot = oldest(w.set(key))
	}
	*slot = mark{key, ms}
}

func oldest(set *[ways]mark) *mark {
	slot := &set[0]
	for i := range set {
		if set[i].key == 0 {
			return &set[i]
		}
		if set[i].ms < slot.ms {
			slot = &set[i]
		}
	}
	return slot
}

func (w *Window) grow() {
	old := w.sets
	w.sets = make([][ways]mark, 2*len(old))
	for i := range old {
		for _, m := range old[i] {
			if m.key != 0 {
				*oldest(w.set(m.key)) = m
			}
		}
	}
}

// SetLength also applies to the events that it has noted.
func (w *Window) SetLength(length time.Duration) { w.length = length.Milliseconds() }
