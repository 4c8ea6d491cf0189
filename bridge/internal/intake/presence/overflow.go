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
	name
	at millis
}

func (o *overflow) slot(epc, tid []byte) *announcement {
	return &o.slots[(xxhash.Sum64(epc)+3*xxhash.Sum64(tid))%overflowSlots]
}

func (o *overflow) announced(r Read, at, within millis) bool {
	if o.slots == nil {
		return false
	}
	a := o.slot(r.Tag, r.TID)
	return a.epc == string(r.Tag) && a.tid == string(r.TID) && max(at-a.at, a.at-at) < within
}

func (o *overflow) add(r Read, at millis) {
	if o.slots == nil {
		o.slots = make([]announcement, overflowSlots)
	}
	epc := string(r.Tag)
	*o.slot(r.Tag, nil) = announcement{name{epc: epc}, at} // for a read whose TID fails
	*o.slot(r.Tag, r.TID) = announcement{name{epc, string(r.TID)}, at}
	o.arrivals++
}

// Overflowed returns how many arrivals were of tags that are not tracked, because MaxTags were present.
func (t *Tracker) Overflowed() int { return t.overflow.arrivals }
