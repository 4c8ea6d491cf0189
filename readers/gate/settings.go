package gate

import (
	"bytes"
	"cmp"
	"errors"
	"slices"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

const radioName = "power and region"

var errUntold = errors.New("the gate does not tell its other values, which would be overwritten")

func wholeBand(region string) wire.Member {
	return wire.M("band", wire.Object{wire.M("region", region)})
}

func (d *driver) applyRadio() {
	if len(d.radio) > 0 && !d.moduleLost {
		d.s.Keep(d.radioSetting(d.radio))
	}
}

// Survey implements [readers.Surveyor]. A gate has one power, and chooses its antennas itself.
func (d *driver) Survey() event.Radio {
	if d.moduleLost {
		return event.Radio{}
	}
	radio, err := getRadio.Decode(d.tryRaw(getRadio, nil))
	if err != nil {
		return event.Radio{}
	}
	return event.Radio{Region: radio.Get("band").Object().Get("region").Text(), PowerDBm: map[int]float64{1: radio.Get("dbm").Float()}}
}

// radioSetting patches the gate's own bytes, which may hold a band that the manual does not list.
func (d *driver) radioSetting(changes wire.Object) readers.Setting {
	var current []byte
	var failure error
	patched := func() []byte {
		wanted := slices.Clone(current)
		for at, field := range map[int]wire.Field{0: powerField, 1: bandField, 3: beepField} {
			// Check and Parse have passed these values.
			data, _ := wire.Encode([]wire.Field{field}, wire.Object{wire.M(field.Name, changes.Get(field.Name))})
			copy(wanted[at:], data)
		}
		return wanted
	}
	return readers.Setting{
		Name: radioName, Want: changes.String(), Flash: true,
		Read: func() (string, bool, error) {
			if current, failure = d.askRaw(getRadio, nil); failure != nil {
				return "", false, failure
			}
			current = slices.Clone(current)
			has, err := getRadio.Decode(current)
			return has.String(), bytes.Equal(patched(), current), err
		},
		Write: func() error {
			if failure != nil {
				return failure
			}
			_, err := d.askRaw(setRadio, patched())
			return err
		},
	}
}

// sessionSetting changes one byte of how the gate looks for tags (7.1.17).
func (d *driver) sessionSetting() readers.Setting {
	const at = 1
	var current []byte
	s := readers.FieldSetting("session", wire.Object{wire.M("session", d.session)},
		func() (wire.Object, error) {
			if current = slices.Clone(d.tryRaw(getInventory, nil)); len(current) <= at {
				return nil, d.s.Err()
			}
			return wire.Decode(queryFields[:at+1], current)
		},
		func() error {
			if len(current) <= at {
				return cmp.Or(d.s.Err(), errUntold)
			}
			current[at] = d.session[1] - '0'
			_, err := d.askRaw(setInventory, current)
			return err
		})
	s.Flash = true
	return s
}
