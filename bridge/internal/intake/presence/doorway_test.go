package presence

import (
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"testing"
	"time"
)

var (
	doorwaySeed  = flag.Uint64("doorway.seed", 1, "seed of the simulated doorway")
	doorwayScale = flag.Int("doorway.scale", 1, "multiplies the number of simulated tags")
)

// doorway simulates two antennas, each 1 m from the door and 1 m to the side of the path through it.
// Positions are metres along that path, negative outside. docs/testing.md describes the model.
type doorway struct {
	signal string  // what the two antennas report: "dBm", "counts", or "mixed" for one of each
	rounds float64 // per second and antenna
	floor  float64 // dBm; a weaker reply is not heard
}

func (d doorway) String() string { return fmt.Sprintf("%s_%v_rounds", d.signal, d.rounds) }

func doorways(rounds ...float64) (all []doorway) {
	for _, signal := range []string{"dBm", "counts", "mixed"} {
		for _, r := range rounds {
			all = append(all, doorway{signal, r, -62})
		}
	}
	return all
}

func (d doorway) random() *rand.Rand {
	return rand.New(rand.NewPCG(*doorwaySeed, uint64(d.rounds)<<8|uint64(d.signal[0])))
}

var doorSides = [2]string{"outside", "inside"}

// outcome is what was reported of one tag.
type outcome struct {
	moves    []string // "from>to"
	arrivals int
	told     time.Duration // from the last read before it to the last move
}

// run moves one tag along path for some seconds and then, unless it stays, lets it leave.
func (d doorway) run(rng *rand.Rand, seconds float64, path func(second float64) float64, tail time.Duration) outcome {
	var o outcome
	var second float64
	epc, tick := []byte{1}, start
	emit := func(c Change) bool {
		switch c.Kind {
		case Arrived:
			o.arrivals++
		case Moved:
			o.moves, o.told = append(o.moves, c.From+">"+c.Zone), tick.Sub(c.LastSeen)
		}
		return true
	}
	tr := New(Options{})
	for _, side := range doorSides {
		tr.SetReading(side, Reading, start.Add(-time.Hour))
	}
	tickUntil := func(now time.Time) {
		for ; tick.Before(now); tick = tick.Add(250 * time.Millisecond) {
			tr.Tick(tick, emit)
		}
	}
	var mean [2]float64
	lastX := math.NaN()
	for side := rng.IntN(2); second < seconds; side = 1 - side {
		second += (0.5 + rng.Float64()) / d.rounds / 2
		if x := path(second); x != lastX {
			lastX = x
			for i, antenna := range [2]float64{-1, 1} {
				mean[i] = -50 - 40*math.Log10(math.Hypot(x-antenna, 1))
			}
		}
		rssi := math.Round(mean[side] + 6*rng.NormFloat64())
		if rssi < d.floor || rng.Float64() < 0.3 {
			continue
		}
		now := start.Add(time.Duration(second * float64(time.Second)))
		tickUntil(now)
		tr.Observe(Read{
			Tag: epc, Reader: doorSides[side], Zone: doorSides[side], Antenna: 1, At: now,
			RSSI: rssi, HasRSSI: d.signal == "dBm" || (d.signal == "mixed" && side == 0),
		}, emit)
	}
	tickUntil(start.Add(time.Duration(seconds*float64(time.Second)) + tail))
	return o
}

// walk returns a random speed, a side to start from (1 for outside, -1 for inside) and the move that going through makes.
func walk(rng *rand.Rand) (speed, sign float64, want string) {
	speed = 0.5 + 1.5*rng.Float64()
	if rng.IntN(2) == 0 {
		return speed, 1, "outside>inside"
	}
	return speed, -1, "inside>outside"
}

// share runs trial n times, scaled, and returns the percentage that gave true.
func share(n int, trial func() bool) float64 {
	n *= *doorwayScale
	hits := 0
	for range n {
		if trial() {
			hits++
		}
	}
	return 100 * float64(hits) / float64(n)
}

func (o outcome) only(move string) bool { return len(o.moves) == 1 && o.moves[0] == move }

func TestDoorwayGivesDirection(t *testing.T) {
	t.Parallel()
	for _, d := range doorways(5, 10, 40) {
		t.Run(d.String(), func(t *testing.T) {
			t.Parallel()
			rng := d.random()
			var walks, prompt float64
			through := share(1000, func() bool {
				speed, sign, want := walk(rng)
				o := d.run(rng, 8/speed, func(s float64) float64 { return sign * (speed*s - 4) }, time.Minute)
				if walks++; len(o.moves) > 0 && o.told <= 10*time.Second {
					prompt++
				}
				return o.arrivals == 1 && o.only(want)
			})
			waited := share(200, func() bool {
				speed, sign, want := walk(rng)
				path := func(s float64) float64 { return sign * (speed*max(0, s-60) - 1.5) }
				return d.run(rng, 60+5.5/speed, path, time.Minute).only(want)
			})
			stopped := share(200, func() bool {
				speed, sign, want := walk(rng)
				return d.run(rng, 40, func(s float64) float64 { return sign * min(speed*s-4, 1.5) }, 0).only(want)
			})
			turned := share(200, func() bool {
				speed, sign, _ := walk(rng)
				path := func(s float64) float64 { return sign * (-1 - math.Abs(speed*s-3)) }
				return len(d.run(rng, 6/speed, path, time.Minute).moves) == 0
			})
			t.Logf("right: walks through %.2f%% (%.1f%% told within 10 s), waits first %.2f%%, stops beyond %.2f%%, turns back %.2f%%",
				through, 100*prompt/walks, waited, stopped, turned)
			target := 99.0
			if d.rounds < 10 { // too few reads for the target; this holds the figures that the docs give
				target = 94
			}
			if through < target || min(waited, stopped, turned) < target-3 {
				t.Errorf("want %v%% of walks right, and %v%% of the others", target, target-3)
			}
		})
	}
}

// With readers so sensitive that both hear the tag all the way, only signal strength can tell.
func TestDoorwayGivesDirectionByStrengthAlone(t *testing.T) {
	t.Parallel()
	d := doorway{"dBm", 10, -200}
	rng := d.random()
	through := share(1000, func() bool {
		speed, sign, want := walk(rng)
		return d.run(rng, 4/speed, func(s float64) float64 { return sign * (speed*s - 2) }, time.Minute).only(want)
	})
	moved := share(200, func() bool {
		x := 4*rng.Float64() - 2
		return len(d.run(rng, 3600, func(float64) float64 { return x }, 0).moves) > 0
	})
	t.Logf("walks right %.2f%%, parked tags moved %.2f%%", through, moved)
	if through < 99 || moved > 1 {
		t.Error("want 99% of walks right, and at most 1% moved")
	}
}

func TestDoorwayLeavesParkedTagsAlone(t *testing.T) {
	t.Parallel()
	for _, d := range doorways(1, 5, 10) {
		t.Run(d.String(), func(t *testing.T) {
			t.Parallel()
			rng := d.random()
			var tags, midway, midwayMoved int
			moved := share(200, func() bool {
				x := 4*rng.Float64() - 2
				if tags++; tags%4 == 0 {
					x = 0
					midway++
				}
				moved := len(d.run(rng, 3600, func(float64) float64 { return x }, 0).moves) > 0
				if moved && x == 0 {
					midwayMoved++
				}
				return moved
			})
			t.Logf("moved in an hour: %.2f%% (%d of the %d midway)", moved, midwayMoved, midway)
			if moved > 1 {
				t.Error("want at most 1% moved")
			}
		})
	}
}
