package selftest

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/inspect"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

const (
	// dwell is each antenna's turn. It is short, as a reader with a cache keeps every read.
	dwell = time.Second
	// findTime is the wait for a tag that was just seen. One in session S1 is silent for up to 5 s.
	findTime = 5 * time.Second
	// quietTime is how long a stopped reader is listened to.
	quietTime = 700 * time.Millisecond
)

var errNoTag = inspect.Untried("it needs a tag in front of an antenna")

// inventories runs every check that transmits, but for writing.
func (r *run) inventories() {
	antennas := r.prepare()
	if len(antennas) == 0 {
		return
	}
	for _, antenna := range antennas {
		name := fmt.Sprintf("inventory on antenna %d", antenna)
		if antenna == inspect.OwnAntennas {
			name = "inventory"
		}
		var err error
		r.check(name, func() (detail string, _ error) {
			detail, err = r.optional(func() (string, error) { return r.readOn(antenna) })
			return detail, err
		})
		if u, ok := errors.AsType[*inspect.Unproven](err); ok && u.LastAntenna {
			break
		}
	}
	if len(r.fields) == 0 {
		r.check("stop and start", func() (string, error) { return "", errors.New("the inventory ran on no antenna") })
		return
	}
	// The rest is done on the first of the antennas that saw the most tags.
	best := slices.MaxFunc(slices.Sorted(maps.Keys(r.fields)), func(a, b int) int { return len(r.fields[a].tags) - len(r.fields[b].tags) })
	check := func(name string, try func(window) (string, error)) {
		r.check(name, func() (string, error) {
			if err := r.plan.Select(best); err != nil {
				return "", err
			}
			return try(r.fields[best])
		})
	}
	check("stop and start", r.stopAndStart)
	if r.plan.Probe != nil {
		check("query while reading", func(window) (string, error) { return r.optional(r.probe) })
	}
	for _, other := range r.plan.Inventories {
		check(other.Name, func(field window) (string, error) {
			return r.optional(func() (string, error) { return r.readOtherwise(other, field) })
		})
	}
	check("read a tag", r.readTag)
}

// prepare returns the antennas to read on, or else adds a row that says why there are none.
func (r *run) prepare() (antennas []int) {
	if r.over() {
		return nil
	}
	_, err := safely(func() (_ string, err error) {
		switch {
		case r.plan.Prepare == nil:
			return "", inspect.Untried("this protocol's driver has no inventory for the self-test")
		case r.busy:
			return "", inspect.Untried("the device could not be made ready")
		}
		antennas, err = r.plan.Prepare()
		return "", err
	})
	all := antennas
	antennas = slices.DeleteFunc(slices.Clone(all), func(n int) bool { return len(r.Antennas) > 0 && !slices.Contains(r.Antennas, n) })
	switch {
	case err != nil || len(antennas) > 0:
	case slices.Contains(all, inspect.OwnAntennas):
		err = inspect.Untried("the device does not tell which antenna it uses, so another could not be put back; leave out --antennas")
	default:
		err = fmt.Errorf("--antennas names none of the device's, which are %v", all)
	}
	if r.noRadio = err; err != nil {
		r.check("inventory", func() (string, error) { return "", err })
		return nil
	}
	r.prepared, r.fields = true, map[int]window{}
	return antennas
}

// read runs an inventory for a time, or until done, and leaves the device idle.
func (r *run) read(start func() (bool, error), limit time.Duration, done func() bool) error {
	r.reads.reset()
	var err error
	for end, running := time.Now().Add(limit+r.s.RoundTrip()), false; err == nil && !running && time.Now().Before(end) && !done(); {
		wait := 20 * time.Millisecond // between rounds
		if running, err = start(); running {
			wait = limit + r.s.RoundTrip()
		}
		if err == nil {
			err = r.await(wait, done)
		}
	}
	return cmp.Or(err, r.plan.Stop())
}

func (r *run) anyRead() bool { return r.reads.count > 0 }

func (r *run) readOn(antenna int) (string, error) {
	if err := r.plan.Select(antenna); err != nil {
		return "", err
	}
	if err := r.read(r.plan.Start, dwell, func() bool { return false }); err != nil {
		return "", err
	}
	seen := r.reads.window
	r.fields[antenna] = seen
	switch named := seen.antennas(); {
	case seen.count == 0:
		return "", inspect.Untried("it ran, and no tag answered")
	case antenna != inspect.OwnAntennas && !slices.Equal(named, []int{antenna}):
		return "", fmt.Errorf("the reads name the antennas %v", named)
	}
	return fmt.Sprintf("%s of %s, such as %s", count(seen.count, "read"), count(len(seen.tags), "tag"), seen.steadiest()), nil
}

func (r *run) stopAndStart(field window) (string, error) {
	limit := findTime
	if field.count == 0 {
		limit = quietTime
	}
	for _, start := range []string{"first", "second"} {
		if err := r.read(r.plan.Start, limit, r.anyRead); err != nil {
			return "", err
		}
		if field.count > 0 && !r.anyRead() {
			return "", fmt.Errorf("no tag was read after the %s start, though one was before", start)
		}
		r.reads.reset()
		if err := r.await(quietTime+r.s.RoundTrip(), r.anyRead); err != nil {
			return "", err
		}
		if r.anyRead() {
			return "", errors.New("reads still came after the device was stopped")
		}
	}
	if field.count == 0 {
		return "", inspect.Untried("the commands were taken, but only a tag can show that they work")
	}
	return "reads ended at each stop, and came again at the next start", nil
}

func (r *run) probe() (string, error) {
	running, err := r.plan.Start()
	switch {
	case err == nil && running:
		err = r.plan.Probe()
	case err == nil:
		err = inspect.Lacks("the device is read in rounds, and asked between them")
	}
	return "answered", cmp.Or(err, r.plan.Stop())
}

func (r *run) readOtherwise(way inspect.Inventory, field window) (string, error) {
	if field.count == 0 {
		return "", errNoTag
	}
	found := func() bool { return r.reads.withTID > 0 || r.anyRead() && !way.TID }
	switch err := r.read(way.Start, findTime, found); {
	case err != nil:
		return "", err
	case !r.anyRead():
		return "", errors.New("it ran and read no tag, though the plain inventory did")
	case !found():
		return "", errors.New("its reads have no TID")
	}
	return count(r.reads.count, "read"), nil
}

// readTag reads the start of the EPC bank, as its content is known and every tag has it.
func (r *run) readTag(field window) (string, error) {
	epc, _ := wire.ParseHex(field.steadiest())
	if len(epc) < 2 {
		return "", errNoTag
	}
	word, err := r.readWord(epc, "epc", epcStart)
	if err == nil && word != event.Hex(epc[:2]).String() {
		err = fmt.Errorf("the first word of the EPC %X was read as %s", epc, word)
	}
	return fmt.Sprintf("the EPC bank of %X starts as its EPC does", epc), err
}

func count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprintf("%d %s", n, noun)
}
