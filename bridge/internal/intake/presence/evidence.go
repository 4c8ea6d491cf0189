package presence

import (
	"math"
	"slices"
)

// Evidence fades with each read of the tag, but no faster than time allows. So it always spans both enough reads
// to average out noise, however rare they are, and enough time for a reader to go round its antennas.
const (
	averageReads, averageSpan = 96, 5000 // where a tag stays
	edgeReads, edgeSpan       = 4, 500   // where a visit began, and where it ended

	maxAntennas = 8 // remembered per tag
)

// tally is a fading sum of reads: their number, and their RSSIs in dB above floorDBm, if they have any.
type tally struct{ reads, db float32 }

// floorDBm is below any real RSSI.
const floorDBm = -150

// over returns how many times greater m is than o: in reads, and by a further factor of two for every 5 dB on average.
// Half a read is added to both, so that few reads prove little.
func (m tally) over(o tally) float32 {
	if m.db == 0 || o.db == 0 {
		return (m.reads + 0.5) / (o.reads + 0.5)
	}
	half := (m.db + o.db) / (m.reads + o.reads) / 2
	lead := (m.db+half)/(m.reads+0.5) - (o.db+half)/(o.reads+0.5)
	return (m.reads + 0.5) / (o.reads + 0.5) * float32(math.Exp2(float64(lead)/5))
}

func (m tally) less(o tally) bool { return m.over(o) < 1 }

// antennaStats is what one antenna has heard of one tag.
type antennaStats struct {
	source     *source
	last       millis
	head, tail tally   // the visit's first reads, and its latest
	weight     float32 // the fading number of reads behind dbm
	dbm        float32
	gap        float32 // the longest recent pause between reads, in milliseconds
	run        uint8   // reads since the tag's own zone last heard it
	hasRSSI    bool
	shared     bool // the tag's own zone went on hearing it after this antenna began to
}

// record adds a read to the evidence on g, and returns its antenna's part of that.
func (t *Tracker) record(g *tag, r Read, at millis) *antennaStats {
	if g.restored {
		g.restored, g.last, g.calm = false, at, at+calmFor
		g.heard[0].last = at
	}
	at = max(at, g.last) // two readers' live reads can reach us slightly out of order
	pause := at - g.last
	g.last, g.lastWall, g.received = at, r.At.UnixMilli(), t.now
	g.reads++

	s := t.source(r.Reader, r.Zone, r.Antenna)
	g.lapsed = r.Cached && s.reader.drainStart-at >= t.leaveAfter
	if len(g.heard) > 1 || (len(g.heard) == 1 && g.heard[0].source != s) {
		g.heard = slices.DeleteFunc(g.heard, func(h antennaStats) bool { return t.obsolete(g, &h, s, r) })
	}
	h := g.hearing(s)
	ownPause := h.silence(at, r)
	h.last = at
	if h.shared && s.zone != g.zone && g.blind(r) {
		return h // with one side of the comparison missing, the evidence stays as it was
	}
	g.gap = longestRecent(g.gap, min(pause, t.leaveAfter))
	h.gap = longestRecent(h.gap, ownPause)

	average := 1 - min(float32(pause)/averageSpan, 1.0/averageReads)
	edge := 1 - min(float32(pause)/edgeSpan, 1.0/edgeReads)
	g.opening = fade(g.opening, edge)
	for i := range g.heard {
		o := &g.heard[i]
		o.weight = fade(o.weight, average)
		o.tail = tally{fade(o.tail.reads, edge), fade(o.tail.db, edge)}
		if s.zone == g.zone && o.source.zone != g.zone {
			o.run, o.shared = 0, true
		}
	}

	h.weight++
	h.run = min(h.run, math.MaxUint8-1) + 1
	h.tail.reads++
	h.head.reads += g.opening
	if h.hasRSSI = r.HasRSSI && r.RSSI > floorDBm && r.RSSI < 100; h.hasRSSI {
		h.dbm += (float32(r.RSSI) - h.dbm) / h.weight
		h.tail.db += float32(r.RSSI - floorDBm)
		h.head.db += float32(r.RSSI-floorDBm) * g.opening
	}
	return h
}

// fade scales v, and stops short of the denormal numbers that processors are slow with.
func fade(v, by float32) float32 {
	if v < 1e-12 {
		return 0
	}
	return v * by
}

func longestRecent(longest float32, pause millis) float32 { return max(longest*0.99, float32(pause)) }

// obsolete reports whether h can be forgotten, now that s has read the tag.
func (t *Tracker) obsolete(g *tag, h *antennaStats, s *source, r Read) bool {
	switch {
	case h.source == s:
		return false
	case h.source.antenna == unknownAntenna && h.source.reader == s.reader && h.source.zone == s.zone:
		return true
	case h.source.zone == g.zone && s.zone != g.zone:
		return false // the tag's zone keeps an antenna until the tag has moved
	}
	return h.silence(g.last, r) >= t.leaveAfter
}

// hearing finds or makes the entry for s.
func (g *tag) hearing(s *source) *antennaStats {
	for i := range g.heard {
		if g.heard[i].source == s {
			return &g.heard[i]
		}
	}
	h := antennaStats{source: s, last: g.last}
	if len(g.heard) > 0 && g.heard[0].source.antenna == unknownAntenna {
		// What heard the tag before the restart is unknown, so take it that those which hear it straight after did.
		h.shared = g.last < g.calm
	}
	if len(g.heard) == maxAntennas {
		keep, drop := g.lastSource(), -1
		for i := range g.heard {
			if o := &g.heard[i]; o.source != keep && (drop < 0 || o.tail.less(g.heard[drop].tail)) {
				drop = i
			}
		}
		g.heard = slices.Delete(g.heard, drop, drop+1)
	}
	g.heard = append(g.heard, h)
	return &g.heard[len(g.heard)-1]
}

// silence returns how long, as of the read r at time at, the antenna has been looking for the tag in vain.
func (h *antennaStats) silence(at millis, r Read) millis {
	switch reader := h.source.reader; {
	case reader.state == Removed, reader.name == r.Reader && (r.Cached || reader.state == Paused):
		return at - h.last
	case reader.state == Paused:
		return 0
	default:
		return reader.looked(h.last, at)
	}
}

// blind reports whether a reader that was hearing g in its zone is paused, other than the one that r came from.
func (g *tag) blind(r Read) bool {
	for i := range g.heard {
		if s := g.heard[i].source; s.zone == g.zone && s.reader.state == Paused && s.reader.name != r.Reader {
			return true
		}
	}
	return false
}

// lastSource returns the antenna of g's zone that heard it last. There always is one.
func (g *tag) lastSource() *source {
	var last *antennaStats
	for i := range g.heard {
		if h := &g.heard[i]; h.source.zone == g.zone && (last == nil || h.last >= last.last) {
			last = h
		}
	}
	return last.source
}
