package rfly

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/rfid-edge/rfid-edge/internal/inspect"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

// selftest changes only the choice of antennas, which the reader holds in RAM.
type selftest struct {
	d       *driver
	found   map[string][]int // the antennas for each use, where the reader tells
	signs   int              // frames of a continuous inventory
	trouble error            // that the radio has reported
	chosen  bool             // an antenna was, so the test may transmit
	asked   int              // the code of the last request
}

// SelftestPlan implements [inspect.Planner].
func (d *driver) SelftestPlan() inspect.Plan {
	t := &selftest{d: d, found: map[string][]int{}}
	plain := t.starting(scan{message: startInventory})
	return inspect.Plan{
		Open: t.open, Prepare: t.prepare, Restore: t.restore, Select: t.choose, Start: plain, Stop: t.stop, Probe: d.hail,
		Resume: func([]int) error { _, err := plain(); return err },
		Inventories: []inspect.Inventory{
			{Name: "timed inventory", Start: func() (bool, error) {
				_, err := d.list(timedInventory, wire.M("duration", "200ms"))
				return false, err
			}},
			{Name: "inventory with TID", TID: true, Start: t.starting(scan{startInventoryRead, wire.Object{wire.M("bank", "tid"), wire.M("words", tidWords)}})},
		},
		Checks: []inspect.Check{{Name: "idle frames", Run: t.idleFrames}},
		Watch:  t.watch, Redact: t.redact,
	}
}

func (t *selftest) watch(kind inspect.Traffic, frame []byte) {
	if r := reply(frame); kind == inspect.Sent {
		t.asked = r.code()
	} else if kind == inspect.Received && (r.code() == codeOnce || r.code() == codeScanRead) {
		if t.signs++; r.status() >= firstRadioError {
			t.trouble = wire.Refusal(r.status(), failures)
		}
	}
}

// redact shows the memory that the test itself asked for, which is never the reserved bank.
func (t *selftest) redact(frame []byte) []byte {
	if code := reply(frame).code(); code == codeRead && t.asked == codeRead || code == codeScanRead && t.d.memory.bank == "tid" {
		return frame
	}
	return nil
}

func (t *selftest) open() (bool, error) {
	t.d.connection = newConnection()
	err := t.d.halt()
	return t.signs > 0, err
}

func (t *selftest) prepare() ([]int, error) {
	for _, use := range []string{"inventory", "access"} {
		for try := 0; try < 2 && t.found[use] == nil; try++ {
			if has, err := t.d.ask(getAntennas, wire.M("use", use)); err == nil {
				t.found[use] = has.Get("antennas").Ints()
			}
		}
	}
	if len(t.found["inventory"]) == 0 {
		return []int{inspect.OwnAntennas}, t.d.s.Err()
	}
	table, _ := t.d.ask(getPower) // which lists every port
	ports := slices.AppendSeq(slices.Clone(t.found["inventory"]), maps.Keys(powersIn(table)))
	return slices.Compact(slices.Sorted(slices.Values(ports))), t.d.s.Err()
}

func (t *selftest) choose(antenna int) error {
	if t.chosen = true; antenna == inspect.OwnAntennas {
		return nil
	}
	return t.d.s.Apply(t.d.antennaSetting("inventory", []int{antenna}))
}

func (t *selftest) restore() (err error) {
	for _, use := range slices.Sorted(maps.Keys(t.found)) {
		if antennas := t.found[use]; len(antennas) > 0 {
			err = cmp.Or(err, t.d.s.Apply(t.d.antennaSetting(use, antennas)))
		}
	}
	return err
}

func (t *selftest) starting(s scan) func() (bool, error) {
	return func() (bool, error) {
		err := t.d.begin(s)
		t.signs, t.trouble = 0, nil
		return err == nil, err
	}
}

func (t *selftest) stop() error {
	t.d.idle = false
	err := cmp.Or(t.d.halt(), t.trouble)
	t.trouble = nil
	return err
}

// idleFrames looks for a tag that is not there. The driver takes silence for an inventory that has ended.
func (t *selftest) idleFrames(ctx context.Context) (string, error) {
	if !t.chosen {
		return "", inspect.Untried("no inventory ran")
	}
	absent := wire.M("select", wire.Object{wire.M("mask", "FFFFFFFFFFFFFFFFFFFFFFFE")})
	_, err := t.starting(scan{startInventory, wire.Object{absent}})()
	if err == nil {
		err = inspect.Await(ctx, t.d.s.Pause, quietAfter+t.d.s.RoundTrip(), func() bool { return t.signs > 0 })
	}
	came := t.signs > 0
	if err = errors.Join(err, t.stop()); err == nil && !came {
		err = inspect.Lacks("an inventory that sees no tag is silent, so the driver starts it again every %v", quietAfter)
	}
	return "an inventory that sees no tag says so", err
}
