package selftest

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/rfid-edge/rfid-edge/internal/inspect"
)

var errNoTime = errors.New("there was no time left after the interrupt")

// changes is how the device was found, and what the test has done to it since.
type changes struct {
	wasReading bool
	heardOn    []int // the antennas on which it was reading
	busy       bool  // it could not be made idle

	prepared bool           // the plan has noted what it may change
	noRadio  error          // or why nothing may be read
	fields   map[int]window // what each antenna that works has seen
	trial    *trial         // of --write

	cutShort bool  // putting back needs another connection
	failure  error // of the last try to put the device back
}

func (r *run) resumes() bool { return r.wasReading && r.plan.Resume != nil }

// restore puts back the tag, then the device's settings, and then its inventory.
func (r *run) restore() {
	r.restoring.Store(true)
	if !r.prepared && !r.resumes() {
		return
	}
	if r.lost != nil || r.s.Err() != nil {
		r.cutShort, r.failure = true, cmp.Or(r.failure, r.lost, r.s.Err())
		return
	}
	_, r.failure = safely(func() (_ string, err error) {
		r.restoreTag()
		for range 3 { // a frame may be lost
			if err = r.restoreDevice(); err == nil || r.s.Err() != nil {
				break
			}
		}
		return "", err
	})
	r.cutShort = r.s.Err() != nil || silent(r.failure) || r.trial != nil && !r.trial.restored() && silent(r.trial.failure)
}

func (r *run) restoreDevice() (err error) {
	if r.prepared {
		if err = r.plan.Stop(); err == nil && r.plan.Restore != nil {
			err = r.plan.Restore()
		}
	}
	if r.resumes() {
		err = cmp.Or(err, r.plan.Resume(r.heardOn))
	}
	return err
}

// reopen is the work on a later connection.
func (r *run) reopen() {
	_, r.lost = safely(func() (string, error) {
		_, err := r.identify()
		if err == nil && r.plan.Open != nil {
			_, err = r.plan.Open()
		}
		return "", err
	})
	r.restore()
}

// reportChanges adds the last rows, once nothing more can be tried.
func (r *run) reportChanges() {
	add := func(name, detail string, err error) {
		if err != nil {
			r.report.add(inspect.Fail, name, err.Error())
		} else {
			r.report.add(inspect.Pass, name, detail)
		}
	}
	if r.trial != nil {
		detail, err := r.trial.outcome(r.Config.Name)
		add("restore the tag", detail, err)
	}
	if !r.prepared && !r.resumes() {
		return
	}
	detail, doubt := "it is idle, as it was found", "it may be reading, or have another antenna or EPC match selected"
	if r.resumes() {
		detail, doubt = "it was reading, and reads again with a plain inventory", "it was reading, and may now be idle or on another antenna"
	}
	err := r.failure
	if errors.Is(err, context.Canceled) {
		err = errNoTime
	}
	if err != nil {
		err = fmt.Errorf("%w; %s until the agent connects", err, doubt)
	}
	add("restore the device", detail, err)
}
