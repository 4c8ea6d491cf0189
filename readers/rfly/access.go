package rfly

import (
	"bytes"
	"slices"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

// longestEPC is the most bytes that a selection can match together with the PC.
const longestEPC = (maxMaskBits/16 - 1) * 2

// onTag runs a command on the one tag that has the whole of the EPC in args.
//
// A selection on the EPC alone also matches a longer EPC that starts the same.
// The length is in the PC, and a selection cannot skip the PC's other bits, so a
// short inventory first finds the tag's PC, and the antenna that reaches it best.
func (d *driver) onTag(m *wire.Message, args wire.Object) (wire.Object, error) {
	epc := args.Get("epc").Bytes()
	if len(epc) > longestEPC {
		return nil, event.Errorf(event.BadRequest, "epc: an RFly reader can single out an EPC of at most %d words; use %s and select by TID", longestEPC/2, m.Name)
	}
	byEPC := wire.M("select", wire.Object{wire.M("mask", epc)})
	args = args.Without("epc").With(byEPC)
	if _, err := build(m, args); err != nil {
		return nil, err
	}
	tags, err := d.list(timedInventory, wire.M("duration", "200ms"), byEPC)
	if err != nil {
		return nil, err
	}
	tags = slices.DeleteFunc(tags, func(t wire.Object) bool { return !bytes.Equal(t.Get("epc").Bytes(), epc) })
	if len(tags) == 0 {
		return nil, wire.Refusal(statusNoTag, failures)
	}
	best := slices.MaxFunc(tags, func(a, b wire.Object) int { return a.Get("rssi_dbm").Int() - b.Get("rssi_dbm").Int() })
	restore, err := d.aim(best.Get("antenna").Int())
	if err != nil {
		return nil, err
	}
	defer restore()
	exact := wire.Object{wire.M("offset_bits", epcStart-16), wire.M("mask", append(best.Get("pc").Bytes(), epc...))}
	return d.ask(m, args.With(wire.M("select", exact))...)
}

// aim has commands on a single tag use an antenna, until restore is called.
func (d *driver) aim(port int) (restore func(), err error) {
	access := wire.M("use", "access")
	current, err := d.try(getAntennas, access)
	was := current.Get("antennas").Ints()
	if err != nil || len(was) != 1 || was[0] == port || port == 0 {
		return func() {}, err
	}
	_, err = d.ask(setAntennas, access, wire.M("antennas", []int{port}))
	return func() {
		if _, err := d.ask(setAntennas, access, wire.M("antennas", was)); err != nil {
			d.s.Log().Warn("could not put back the antenna for single tags", "error", err)
		}
	}, err
}

func (d *driver) accessing(m *wire.Message) run {
	return func(args wire.Object) (wire.Object, error) { return d.onTag(m, args) }
}

func (d *driver) lockTag(args wire.Object) (wire.Object, error) {
	change := wire.Object{wire.M(args.Get("bank").Text(), args.Get("action"))}
	return d.onTag(lockTag, args.Without("bank", "action").With(wire.M("locks", change)))
}
