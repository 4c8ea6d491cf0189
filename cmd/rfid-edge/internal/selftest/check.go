package selftest

import (
	"errors"
	"fmt"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/inspect"
	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

var errGone = errors.New("the device has stopped answering")

// check adds a row, unless the test is over.
func (r *run) check(name string, try func() (detail string, err error)) {
	if r.over() {
		return
	}
	detail, err := safely(try)
	unproven, neither := errors.AsType[*inspect.Unproven](err)
	switch {
	case err != nil && r.ctx.Err() != nil: // it was cut short, and shows nothing
	case r.s.Err() != nil, errors.Is(err, errGone), silent(err) && !r.answers():
		r.lost = errGone
		if r.s.Err() != nil {
			r.lost = fmt.Errorf("the link failed: %w", r.s.Err())
		}
		r.report.add(inspect.Fail, name, r.lost.Error()+"; the other checks were not run")
	case neither:
		r.report.add(unproven.Verdict, name, unproven.Reason)
	case err != nil:
		r.report.add(inspect.Fail, name, err.Error())
	default:
		r.report.add(inspect.Pass, name, detail)
	}
}

func (r *run) over() bool { return r.lost != nil || r.ctx.Err() != nil }

// safely makes a failure of a driver's panic, so that what it had changed is still put back.
func safely(try func() (string, error)) (detail string, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("the driver failed: %v", cause)
		}
	}()
	return try()
}

// optional runs a check of something that a driver can do without. A refusal is
// then no failure, and nor is silence, twice, from a device that answers other requests.
func (r *run) optional(try func() (string, error)) (string, error) {
	detail, err := try()
	for again := true; silent(err) && r.ctx.Err() == nil; again = false {
		switch {
		case !r.answers():
			return "", errGone
		case !again || r.ctx.Err() != nil:
			return "", inspect.Lacks("no answer")
		}
		detail, err = try()
	}
	if e, typed := errors.AsType[*event.Error](err); typed && e.Code == event.Unsupported || refused(err) {
		return "", inspect.Lacks("%v", err)
	}
	return detail, err
}

// answers tells a request that was ignored from a device that has gone.
func (r *run) answers() bool {
	for range 2 {
		if _, err := r.command("info"); !silent(err) {
			return r.s.Err() == nil
		}
	}
	return false
}

func silent(err error) bool {
	e, typed := errors.AsType[*event.Error](err)
	return errors.Is(err, readers.ErrTimeout) || typed && e.Code == event.Timeout
}

// refused tells a device's own "no" from a reply that makes no sense.
func refused(err error) bool {
	e, typed := errors.AsType[*event.Error](err)
	return typed && e.DeviceCode.Set
}

// command runs one of the driver's commands.
func (r *run) command(name string, args ...wire.Member) (wire.Object, error) {
	c, found := readers.Find(r.driver.Commands(), name)
	if !found {
		return nil, event.Errorf(event.Unsupported, "this protocol has no command %s", name)
	}
	parsed, err := c.Parse(args)
	if err != nil {
		return nil, err
	}
	return c.Run(parsed)
}
