package llrp

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/rfid-edge/rfid-edge/internal/inspect"
)

// selftest changes no configuration. It puts another client's specs aside, and back again.
type selftest struct {
	d           *driver
	roSpecs     []byte   // as they were found
	accessSpecs []uint32 // those that were enabled
	disabled    bool     // and are no longer
}

// SelftestPlan implements [inspect.Planner].
func (d *driver) SelftestPlan() inspect.Plan {
	t := &selftest{d: d}
	return inspect.Plan{
		Open: t.open, Prepare: t.prepare, Restore: t.restore, Select: t.choose, Start: t.starting(false), Stop: t.stop,
		Resume:      func([]int) error { return nil }, // the reader's own ROSpec is back by then
		Probe:       func() error { return d.do(msgGetROSpecs) },
		Inventories: []inspect.Inventory{{Name: "inventory with TID", TID: true, Start: t.starting(true)}},
		Checks:      []inspect.Check{{Name: "connection event", Run: t.greeting}, {Name: "hold on reports", Run: t.hold}},
		Redact:      t.redact,
	}
}

func (t *selftest) open() (wasReading bool, err error) {
	// The tag commands are not to delete what the test has only disabled.
	t.d.cleared = true
	t.d.extend()
	specs, err := t.d.ask(msgGetROSpecs)
	for spec := range each(specs, parROSpec, 6) {
		wasReading = wasReading || spec[5] == stateActive
	}
	return wasReading, unlessRefused(err)
}

func (t *selftest) prepare() ([]int, error) {
	d := t.d
	specs, err := d.ask(msgGetROSpecs)
	if err != nil {
		return nil, err
	}
	for spec := range each(specs, parROSpec, 6) {
		if spec[5] != stateDisabled && d.holdsReports() {
			return nil, inspect.Untried("the reader may hold reads for the agent, which an inventory would lose; " +
				"start the agent, send the reader `stop`, end the agent and test again")
		}
	}
	access, err := d.ask(msgGetAccessSpecs)
	if unlessRefused(err) != nil {
		return nil, err
	}
	for spec := range each(access, parAccessSpec, 8) {
		if id := be.Uint32(spec); isSet(spec[7]) {
			t.accessSpecs = append(t.accessSpecs, id)
		}
	}
	t.roSpecs = specs
	return inspect.Antennas(max(d.caps.antennas, 1)), nil
}

func (t *selftest) choose(antenna int) error {
	d := t.d
	d.antennas = []int{antenna}
	if err := d.fetch(); err != nil || t.disabled {
		return err
	}
	for _, id := range t.accessSpecs {
		if err := d.do(msgDisableAccessSpec, u32(id)); err != nil {
			return err
		}
	}
	t.disabled = true
	return nil
}

func (t *selftest) starting(tid bool) func() (bool, error) {
	return func() (bool, error) {
		t.d.readTID = tid
		err := t.d.halt()
		if err == nil {
			err = t.d.begin()
		}
		if err == nil && tid && t.d.noTID {
			err = inspect.Lacks(noTIDReason)
		}
		return err == nil, err
	}
}

// stop waits for the report with which a ROSpec ends.
func (t *selftest) stop() error {
	return cmp.Or(t.d.halt(), t.d.s.Pause(50*time.Millisecond))
}

func (t *selftest) restore() error {
	d := t.d
	var errs []error
	for spec := range each(t.roSpecs, parROSpec, 6) {
		d.idle = false
		id, state := spec[:4], spec[5]
		err := d.do(msgAddROSpec, tlv(parROSpec, spec[:5], u8(stateDisabled), spec[6:]))
		if err == nil && state != stateDisabled {
			err = d.do(msgEnableROSpec, id)
		}
		trigger := find(find(spec[6:], parBoundary, 0), parStartTrigger, 1)
		if err == nil && state == stateActive && slices.Equal(trigger, u8(startOnRequest)) {
			err = d.do(msgStartROSpec, id)
		}
		errs = append(errs, err)
	}
	for _, id := range t.accessSpecs { // a reader may refuse for one that is enabled still
		errs = append(errs, unlessRefused(d.do(msgEnableAccessSpec, u32(id))))
	}
	return errors.Join(errs...)
}

func (t *selftest) greeting(context.Context) (string, error) {
	switch d := t.d; {
	case !d.greeted:
		return "", errors.New("the reader did not open the connection with its event, so held reads cannot be told from new ones")
	case !d.opened.utc || d.caps.noClock:
		return "it came; the reader counts its uptime, so events have no device_time", nil
	default:
		off := time.UnixMicro(d.opened.micros).Sub(d.openedAt)
		return "it came; the reader's clock is off by " + off.Round(time.Second).String(), nil
	}
}

func (t *selftest) hold(context.Context) (string, error) {
	if !t.d.caps.canHold {
		return "", inspect.Lacks("the reader cannot hold reports, so what it reads while the agent is away is lost")
	}
	return "", inspect.Untried("the reader says that it can hold reports; trying that would change a setting")
}

// redact shows the memory that the test itself asked for, which is never the reserved
// bank, and another client's AccessSpecs without their operations.
func (t *selftest) redact(frame []byte) []byte {
	switch m := message(frame); {
	case m.kind() == msgReport && t.d.accessSpec != 0:
		return frame
	case m.kind() == responseTo(msgGetAccessSpecs):
		const fields = 12
		body := tlv(parStatus, find(m.body(), parStatus, 0))
		for spec := range each(m.body(), parAccessSpec, fields) {
			body = append(body, tlv(parAccessSpec, spec[:fields])...)
		}
		return build(m.kind(), m.id(), body)
	}
	return nil
}
