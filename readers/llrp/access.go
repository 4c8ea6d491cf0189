package llrp

import (
	"bytes"
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

const (
	epcBank   = 1
	mustMatch = 0x20
	// searchTime is how long a command looks for its tag.
	searchTime = 2 * time.Second
)

var (
	banks       = []string{"reserved", "epc", "tid", "user"}
	lockAreas   = []string{"kill_password", "access_password", "epc", "tid", "user"}
	lockActions = []string{"lock", "permanent_lock", "permanent_unlock", "unlock"}
)

// result is how an operation went.
type result struct {
	kind, code int // kind is the type of parameter, or 0 if there is no result
	data       []byte
}

// addAccessSpec adds and enables an AccessSpec that runs only under the ROSpec with the same id.
func (d *driver) addAccessSpec(id uint32, target, operation []byte) error {
	stop, report := tlv(parAccessStopTrigger, u8(0), u16(0)), tlv(parAccessReportSpec, u8(0))
	if id == commandSpec { // it runs once, and reports at its end
		stop, report = tlv(parAccessStopTrigger, u8(1), u16(1)), tlv(parAccessReportSpec, u8(1))
	}
	d.accessSpec = id
	command := tlv(parAccessCommand, tlv(parTagSpec, target), operation)
	if err := d.do(msgAddAccessSpec, tlv(parAccessSpec, u32(id), u16(allAntennas), u8(gen2), flag(false), u32(id), stop, command, report)); err != nil {
		return err
	}
	return d.do(msgEnableAccessSpec, u32(id))
}

// exactly matches the length in the PC as well as the EPC, so that a longer EPC that starts the same does not.
func exactly(epc []byte) []byte {
	const pcStart, lengthBits = 16, 0xF800
	bits := u16(16 + 8*len(epc))
	mask := slices.Concat(u16(lengthBits), bytes.Repeat([]byte{0xFF}, len(epc)))
	return tlv(parTargetTag, u8(epcBank<<6|mustMatch), u16(pcStart), bits, mask, bits, u16(len(epc)/2<<11), epc)
}

// onTag runs one operation on the tag that args name, and returns what it read.
//
// The AccessSpec is bound to a ROSpec of its own that ends by itself. So even if
// the agent dies before it has deleted them, nothing is written to a tag later on.
func (d *driver) onTag(args wire.Object, kind int, fields ...[]byte) ([]byte, error) {
	if err := d.clear(); err != nil {
		return nil, err
	}
	password := make([]byte, 4)
	copy(password, args.Get("password").Bytes())
	d.result, d.muted = result{}, d.stopped
	err := d.search(exactly(args.Get("epc").Bytes()), tlv(kind, u16(commandOperation), password, slices.Concat(fields...)))
	err = cmp.Or(err, d.halt()) // a result may come until then
	switch r := d.result; {
	case r.kind == 0:
		return nil, cmp.Or[error](err, event.Errorf(event.DeviceError, "no tag with this EPC answered within %v", searchTime))
	case r.code != 0:
		return nil, wire.Refusal(r.code, failures[r.kind])
	default:
		return r.data, nil
	}
}

func (d *driver) search(target, operation []byte) error {
	// In session 0 a tag answers although the inventory has just read it.
	radio := tlv(parAntennaConfig, u16(allAntennas), tlv(parInventoryCommand, flag(false), singulation(0, nil)))
	if err := d.addROSpec(roSpec{id: commandSpec, duration: searchTime, radio: radio}); err != nil {
		return err
	}
	if err := d.addAccessSpec(commandSpec, target, operation); err != nil {
		return err
	}
	if err := d.do(msgEnableROSpec, u32(commandSpec)); err != nil {
		return err
	}
	if err := d.do(msgStartROSpec, u32(commandSpec)); err != nil || d.result.kind != 0 {
		return err
	}
	_, err := d.s.Exchange(nil, searchTime+d.s.RoundTrip(), func(frame []byte) readers.Verdict {
		if d.Frame(frame); d.result.kind == 0 {
			return readers.Part
		}
		return readers.Last
	})
	if errors.Is(err, readers.ErrTimeout) {
		return nil
	}
	return err
}

func place(args wire.Object) []byte {
	return slices.Concat(top2(slices.Index(banks, args.Get("bank").Text())), u16(args.Get("offset").Int()))
}

func (d *driver) readTag(args wire.Object) (wire.Object, error) {
	words := args.Get("words").Int()
	data, err := d.onTag(args, parRead, place(args), u16(words))
	switch {
	case err != nil:
		return nil, err
	case len(data) != 2*words:
		return nil, event.Errorf(event.DeviceError, "the reader gave %d words, not %d", len(data)/2, words)
	}
	return wire.Object{wire.M("data", data)}, nil
}

func (d *driver) writeTag(args wire.Object) (wire.Object, error) {
	data := args.Get("data").Bytes()
	_, err := d.onTag(args, parWrite, place(args), u16(len(data)/2), data)
	return nil, err
}

func (d *driver) lockTag(args wire.Object) (wire.Object, error) {
	action, area := slices.Index(lockActions, args.Get("action").Text()), slices.Index(lockAreas, args.Get("bank").Text())
	_, err := d.onTag(args, parLock, tlv(parLockItem, u8(action), u8(area)))
	return nil, err
}

func (d *driver) killTag(args wire.Object) (wire.Object, error) {
	_, err := d.onTag(args, parKill)
	return nil, err
}
