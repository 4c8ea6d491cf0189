package presence

import "github.com/cespare/xxhash/v2"

const overflowSlots = 4096

// overflow thins out the arrivals of tags for which there is no room, to about one per LeaveAfter.
// Tags that share a slot push each other out, which costs extra arrivals and never hides one.
type overflow struct {
	slots    []announcement
	arrivals int
}

type announcement struct {
	epc string
	at  millis
}

func (o *overflow) announced(epc []byte, at, within millis) bool {
	if o.slots == nil {
		return false
	}
	a := o.slots[xxhash.Sum64(epc)%overflowSlots]
	return a.epc == string(epc) && max(at-a.at, a.at-at) < within
}

func (o *overflow) add(epc []byte, at millis) {
	if o.slots == nil {
		o.slots = make([]announcement, overflowSlots)
	}
	o.slots[xxhash.Sum64(epc)%overflowSlots] = announcement{string(epc), at}
	o.arrivals++
}

// Overflowed returns how many arrivals were of tags that are not tracked, because MaxTags were present.
func (t *Tracker) Overflowed() int { return t.overflow.arrivals }
