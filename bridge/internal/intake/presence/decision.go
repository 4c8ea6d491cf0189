package presence

import (
	"math"
	"slices"
)

// Durations here are milliseconds.
//
// A tag that stays is judged thousands of times an hour, so it moves only on overwhelming evidence (judge).
// One that passes through leaves little evidence, but is judged once, when its reads end (exit).
const (
	calmFor    = 4000  // after an arrival, a move or a reader's return, averages decide nothing
	placeAfter = 20000 // with placeReads, enough to check the zone that the first read gave
	placeReads = 150

	// To have come from a zone, a tag needs this lead there in its first reads,
	// and this product of that and the lead of its present zone on average.
	cameLead, cameContrast = 1.2, 5

	// An antenna, or a whole tag, is silent after minSilence, and silenceGaps times its longest recent pause.
	minSilence  = 2000
	silenceGaps = 4

	// The reads in a row with which an antenna takes a tag from a silent zone; more if both used to hear it.
	takeoverRun, sharedTakeoverRun = 6, 24

	noiseDB = 6 // the assumed standard deviation of one RSSI
)

// margin is the lead that an antenna's average needs: a fixed part, and a multiple of the noise left in the averages.
type margin struct{ db, ratio, noise float32 }

var (
	toMove  = margin{db: 3, ratio: 1.5, noise: 3.3}
	toPlace = margin{db: 0, ratio: 1, noise: 1}
)

// exitMargin is the evidence that a tag's last reads must hold.
type exitMargin struct {
	reads    int64   // in the whole visit
	contrast float32 // for a tag passing through: its first zone's lead at the start, times its last zone's at the end
	lead     float32 // for a tag that had stayed: the new zone's lead at the end
	change   float32 // that lead, times the old zone's on average
}

// A quiet tag may only be hidden for a moment, so less is asked of one that is known to be gone.
var (
	whenQuiet   = exitMargin{reads: 10, contrast: 4, lead: 3, change: 12}
	whenLeaving = exitMargin{reads: 2, contrast: 1.8, lead: 1.2, change: 3}
)

// decision is a move, unless to is nil. With no from, the tag has not moved but proves to have been in that zone all
// along: its zone is corrected, and there is no event.
type decision struct {
	from *zone
	to   *source
}

func silenceAfter(gap float32) millis { return max(minSilence, millis(gap*silenceGaps)) }

func (g *tag) quietAfter() millis { return silenceAfter(g.gap) }

// judge decides whether g, which h has just read, has settled in another zone.
func (g *tag) judge(h *antennaStats, r Read) decision {
	if h.shared && g.blind(r) {
		return decision{}
	}
	origin := g.origin()
	if h.source.zone != g.zone && g.abandoned(h, r) {
		best := g.strongest(tailOf, func(z *zone) bool { return z != g.zone })
		return between(origin, best.source)
	}
	if g.last < g.calm {
		return decision{}
	}
	to := h.source.zone
	if g.unsure && g.reads < 2*placeReads && g.heardInZone() {
		// A correction is not stored, so after a power cut it has to be made again.
		if g.reads >= placeReads && to != g.zone && g.leads(h, g.zone, toPlace, r) {
			return decision{to: h.source}
		}
		return decision{}
	}
	if to != origin && g.leads(h, origin, toMove, r) && (g.placed || g.came(origin, to)) {
		return decision{from: origin, to: h.source}
	}
	if g.placed || g.last-g.first < placeAfter || g.reads < placeReads {
		return decision{}
	}
	if to != origin && g.leads(h, origin, toPlace, r) && g.came(origin, to) {
		return decision{from: origin, to: h.source}
	}
	if to != g.zone && g.leads(h, g.zone, toPlace, r) {
		if !h.shared {
			return decision{from: g.zone, to: h.source}
		}
		return decision{to: h.source}
	}
	g.placed = g.reads >= 2*placeReads && g.last-g.first >= 3*placeAfter/2
	return decision{}
}

// heardInZone reports whether g's own zone has heard it since the restart.
func (g *tag) heardInZone() bool {
	return slices.ContainsFunc(g.heard, func(h antennaStats) bool { return h.source.zone == g.zone && h.source.antenna != unknownAntenna })
}

// came reports whether g's first reads differ enough from its average to show that it went from one zone to the other.
func (g *tag) came(from, to *zone) bool {
	start := g.lead(from, to, headOf)
	return start >= cameLead && start*g.lead(to, from, averageOf) >= cameContrast
}

func between(from *zone, to *source) decision {
	if from == to.zone {
		return decision{to: to}
	}
	return decision{from: from, to: to}
}

// abandoned reports whether g's zone has stopped hearing it while h goes on.
func (g *tag) abandoned(h *antennaStats, r Read) bool {
	if h.run < takeoverRun || (h.shared && h.run < sharedTakeoverRun) {
		return false
	}
	for i := range g.heard {
		o := &g.heard[i]
		if o.source.zone != g.zone {
			continue
		}
		silence := o.silence(g.last, r)
		if o.source.reader.state == Paused {
			silence = g.last - o.last // h never heard the tag where it was, so it is somewhere else
		}
		// A read or two may have been cross-reads, which take longer to recur.
		stray := !g.placed && o.weight < 2
		if silence < silenceAfter(o.gap) || (stray && (h.run < sharedTakeoverRun || silence < 2*minSilence)) {
			return false
		}
	}
	return true
}

// leads reports whether h's average beats that of every antenna of z, and no third zone is ahead of it.
func (g *tag) leads(h *antennaStats, z *zone, m margin, r Read) bool {
	for i := range g.heard {
		o := &g.heard[i]
		if o.source.zone != z {
			if o.source.zone != h.source.zone && o.beats(h, toPlace) {
				return false
			}
			continue
		}
		justBack := !r.Cached && o.source.reader.state == Reading && g.last-o.source.reader.since < calmFor
		if justBack || !h.beats(o, m) {
			return false
		}
	}
	return true
}

// beats compares signal strength where both antennas give dBm, and otherwise how often they read the tag.
func (h *antennaStats) beats(o *antennaStats, m margin) bool {
	oftener := h.weight-m.ratio*o.weight > m.noise*sqrt(h.weight+o.weight)
	if !h.hasRSSI || !o.hasRSSI || o.weight < 1 {
		return oftener
	}
	// Near a reader's sensitivity only the luckiest reads get through, so all look equally weak and only their number tells.
	lead := h.dbm - o.dbm
	return (oftener && lead > 0) || (h.weight >= 3 && lead > m.db+m.noise*noiseDB*sqrt(1/h.weight+1/o.weight))
}

func sqrt(v float32) float32 { return float32(math.Sqrt(float64(v))) }

// exit decides whether g's last reads show it going out through another zone.
func (g *tag) exit(m exitMargin) decision {
	if len(g.heard) < 2 || g.reads < m.reads {
		return decision{}
	}
	if successor := g.successor(m); successor != nil {
		return decision{from: g.zone, to: successor.source}
	}
	origin, end := g.origin(), g.strongest(tailOf, anyZone)
	switch to := end.source.zone; {
	case to == origin:
	case g.placed && g.lead(to, origin, tailOf) >= m.lead && g.lead(to, origin, tailOf)*g.lead(origin, to, averageOf) >= m.change,
		!g.placed && g.contrast(origin, to) >= m.contrast:
		return decision{from: origin, to: end.source}
	}
	return decision{}
}

// successor returns the antenna that heard g last, if it only began to after g's own zone had finished.
// That order shows a move however few the reads, except that a stray read or two just after a long stay does not.
func (g *tag) successor(m exitMargin) *antennaStats {
	last, left := &g.heard[0], never
	for i := range g.heard {
		h := &g.heard[i]
		if h.last >= last.last {
			last = h
		}
		if h.source.zone == g.zone {
			left = max(left, h.last)
		}
	}
	if last.source.zone == g.zone || last.shared {
		return nil
	}
	if last.run >= takeoverRun || (m == whenLeaving && (last.last-left >= minSilence || int64(last.run)*4 >= g.reads)) {
		return last
	}
	return nil
}

// origin returns the zone that g would be moving from. Until g is placed, that is where its first reads were strongest.
func (g *tag) origin() *zone {
	if g.placed {
		return g.zone
	}
	if h := g.strongest(headOf, anyZone); h.shared {
		return h.source.zone
	}
	return g.zone
}

func anyZone(*zone) bool { return true }

func averageOf(h *antennaStats) tally {
	if !h.hasRSSI {
		return tally{reads: h.weight}
	}
	return tally{h.weight, h.weight * (h.dbm - floorDBm)}
}

func headOf(h *antennaStats) tally { return h.head }
func tailOf(h *antennaStats) tally { return h.tail }

// strongest returns the antenna with the greatest tally among the chosen zones, or nil if none of them heard g.
func (g *tag) strongest(of func(*antennaStats) tally, among func(*zone) bool) *antennaStats {
	var best *antennaStats
	for i := range g.heard {
		if h := &g.heard[i]; among(h.source.zone) && (best == nil || of(best).less(of(h))) {
			best = h
		}
	}
	return best
}

// lead returns how many times greater a's tally is than b's.
func (g *tag) lead(a, b *zone, of func(*antennaStats) tally) float32 {
	x := of(g.strongest(of, func(z *zone) bool { return z == a }))
	y := of(g.strongest(of, func(z *zone) bool { return z == b }))
	return x.over(y)
}

// contrast is large when from led at the start of the visit and to at its end.
func (g *tag) contrast(from, to *zone) float32 {
	return g.lead(from, to, headOf) * g.lead(to, from, tailOf)
}

// settle puts g in the zone of a decision.
func (g *tag) settle(v decision) {
	g.zone, g.placed, g.unsure, g.calm = v.to.zone, true, false, g.last+calmFor
	for i := range g.heard {
		h := &g.heard[i]
		h.run = 0
		if v.from != nil { // the averages describe where it was
			h.weight = min(h.weight, h.tail.reads)
		}
		h.shared = h.source.zone != g.zone && g.last-h.last < minSilence
	}
}
