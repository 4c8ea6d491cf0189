package presence

import "strings"

// name is what tells a tag from others. The TID is empty until a read has brought one.
type name struct{ epc, tid string }

func (n name) compare(o name) int {
	if c := strings.Compare(n.epc, o.epc); c != 0 {
		return c
	}
	return strings.Compare(n.tid, o.tid)
}

// index finds visits by name. Most EPCs have one visit, and cost one entry. The visits of an EPC that has several
// form a ring, and each of them has a TID.
type index struct {
	byEPC  map[string]*tag // of several, the one that was read last
	byName map[name]*tag   // only those in a ring
}

// alone reports whether g is the only visit with its EPC.
func (g *tag) alone() bool { return g.next == nil }

// find returns the visit that a read belongs to, or nil. With no TID, that is any visit of the EPC.
func (x *index) find(epc, tid []byte) *tag {
	g := x.byEPC[string(epc)]
	switch {
	case g == nil || len(tid) == 0:
		return g
	case !g.alone():
		return x.byName[name{g.epc, string(tid)}]
	}
	// Readers differ in how much of a TID they read.
	if n := min(len(tid), len(g.tid)); g.tid[:n] == string(tid[:n]) {
		return g
	}
	return nil
}

// adopt gives g, which find returned for tid, what it lacked of that.
func (g *tag) adopt(tid []byte) {
	if len(tid) > len(g.tid) {
		g.tid = string(tid)
	}
}

// touch records that g has been read.
func (x *index) touch(g *tag) {
	if !g.alone() {
		x.byEPC[g.epc] = g
	}
}

func (x *index) add(g *tag) {
	if other := x.byEPC[g.epc]; other != nil {
		if other.alone() {
			other.prev, other.next, x.byName[other.name] = other, other, other
		}
		g.epc, g.prev, g.next = other.epc, other, other.next
		g.prev.next, g.next.prev, x.byName[g.name] = g, g, g
	}
	x.byEPC[g.epc] = g
}

func (x *index) remove(g *tag) {
	if g.alone() {
		delete(x.byEPC, g.epc)
		return
	}
	delete(x.byName, g.name)
	other := g.prev
	other.next, g.next.prev = g.next, other
	if x.byEPC[g.epc] == g {
		x.byEPC[g.epc] = other
	}
	if other.next == other {
		other.prev, other.next = nil, nil
		delete(x.byName, other.name)
	}
}
