package sim

import (
	"bytes"
	"slices"
	"sync"
)

// Field is the tags in front of a reader's antennas. It is safe for concurrent use.
type Field struct {
	mu    sync.Mutex
	spots []Spot
}

// Spot is a tag as one antenna sees it.
type Spot struct {
	*Tag
	Antenna int
	RSSI    int // dBm
}

// Put places a tag at an antenna, or changes its strength there.
func (f *Field) Put(tag *Tag, antenna, rssi int) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.spots = slices.DeleteFunc(f.spots, func(s Spot) bool { return s.Tag == tag && s.Antenna == antenna })
	f.spots = append(f.spots, Spot{tag, antenna, rssi})
}

// Take removes a tag from every antenna.
func (f *Field) Take(tag *Tag) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.spots = slices.DeleteFunc(f.spots, func(s Spot) bool { return s.Tag == tag })
}

// At returns the living tags at the given antennas, in the order they were placed.
func (f *Field) At(antennas ...int) []Spot {
	f.mu.Lock()
	defer f.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(f.spots), func(s Spot) bool {
		return !slices.Contains(antennas, s.Antenna) || s.Killed()
	})
}

// Find returns the tag with this EPC, living or not, or nil.
func (f *Field) Find(epc []byte) *Tag {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, s := range f.spots {
		if bytes.Equal(s.EPC(), epc) {
			return s.Tag
		}
	}
	return nil
}
