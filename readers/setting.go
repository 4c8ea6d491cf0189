package readers

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

// recheckEvery lets a restart be noticed and mended within 20 s.
const recheckEvery = 10 * time.Second

// Setting is a value that a device should have. Devices answer success to values
// that they then ignore, so one counts as set only when it has been read back.
type Setting struct {
	Name string // such as "power"; also the key of its fault
	Want string // in words, such as "20 dBm"
	// Read returns what the device has, in words, and whether that will do.
	// It returns no words if the device does not tell.
	Read  func() (has string, holds bool, err error)
	Write func() error
	// Flash says that a write wears the device. A value that did not read back
	// is then not written again, unless a command asks.
	Flash bool
}

// FieldSetting is the setting that holds when read returns each wanted member.
// Members that the device does not report, such as a flag to save, are not compared.
func FieldSetting(name string, want wire.Object, read func() (wire.Object, error), write func() error) Setting {
	words := func(o wire.Object) string {
		var all []string
		for _, m := range want {
			if v := o.Get(m.Name); v.Present() {
				all = append(all, strings.TrimPrefix(m.Name+" "+cmp.Or(v.Text(), v.String()), name+" "))
			}
		}
		return strings.Join(all, ", ")
	}
	return Setting{Name: name, Want: words(want), Write: write, Read: func() (string, bool, error) {
		has, err := read()
		holds := words(has) != ""
		for _, m := range want {
			holds = holds && (!has.Has(m.Name) || !m.Value.Present() || has.Get(m.Name).String() == m.Value.String())
		}
		return words(has), holds, err
	}}
}

// Confirm reads back a setting that has just been written. Its error is a
// device_error that gives both values. A device that does not tell is believed.
func (set Setting) Confirm() error {
	has, holds, _ := set.Read()
	return set.judge(has, holds)
}

func (set Setting) judge(has string, holds bool) error {
	if has == "" || holds {
		return nil
	}
	return event.Errorf(event.DeviceError, "the device confirmed the setting but has another: %s, not %s", has, set.Want)
}

// Apply writes a setting unless the device has it, and reads it back.
func (s *Session) Apply(set Setting) error {
	_, err := s.apply(set)
	return err
}

// Keep is [Session.Apply] for a setting that the device should always have. A
// failure is a fault, which a later success ends.
func (s *Session) Keep(set Setting) {
	sure, err := s.apply(set)
	if e, typed := errors.AsType[*event.Error](err); !sure || s.err != nil || typed && e.Code == event.Timeout {
		return // the trouble is the line's
	}
	if err == nil {
		s.Recover(set.Name)
	} else {
		s.Fault(set.Name, fmt.Sprintf("the %s could not be set to %s: %v", set.Name, set.Want, err))
	}
}

// apply is not sure if a device that usually tells its value has not done so.
func (s *Session) apply(set Setting) (sure bool, err error) {
	has, holds, err := s.read(set)
	if err != nil || holds {
		return err == nil, err
	}
	if set.Flash && !s.commanded && s.unproven[set.Name] == [2]string{set.Want, has} {
		return true, set.judge(has, holds)
	}
	delete(s.unproven, set.Name)
	failure := set.Write()
	s.surveyDue = true
	if failure != nil && !errors.Is(failure, ErrTimeout) {
		return true, failure
	}
	// After a timeout, only the answer may have been lost.
	if has, holds, err = s.read(set); err != nil || holds {
		return err == nil, err
	}
	if failure != nil {
		return true, failure
	}
	s.unproven[set.Name] = [2]string{set.Want, has}
	return true, set.judge(has, holds)
}

// read fails only if the device has told this setting before, on this connection.
func (s *Session) read(set Setting) (has string, holds bool, err error) {
	for range 2 {
		if has, holds, err = set.Read(); has != "" {
			s.told[set.Name] = true
			return has, holds, nil
		}
		if !s.told[set.Name] {
			return "", false, s.err
		}
	}
	return "", false, cmp.Or(err, ErrTimeout)
}

// RecheckDue is true once in 10 s, and less often on a slow line. A device can
// restart behind an open link and come back with other settings, so a driver
// that has no proof that it did not should then check them.
func (s *Session) RecheckDue() bool {
	if time.Since(s.rechecked) < recheckEvery+10*s.RoundTrip() {
		return false
	}
	s.rechecked = time.Now()
	return true
}
