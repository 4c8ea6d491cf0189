package rfly

import (
	"errors"
	"slices"
	"time"

	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

// actionPoll is how often a reader that may be running an action is asked whether it is free.
const actionPoll = 2 * time.Second

var actionSteps = []string{"main", "on_success", "on_failure"}

// actions is how long the commands that the inputs run can keep the reader busy, by port and step.
// It runs one command at a time (1), so it says nothing meanwhile.
type actions [maxPorts][3]time.Duration

func (a *actions) longest() (longest time.Duration) {
	for _, steps := range a {
		longest = max(longest, steps[0]+max(steps[1], steps[2]))
	}
	return longest
}

// note reports whether the action is a command at all.
func (a *actions) note(port int, step string, action wire.Object) bool {
	name := action.Get("command").Text()
	var work time.Duration
	if i := slices.IndexFunc(actionable, func(m *wire.Message) bool { return m.Name == name }); i >= 0 {
		work = workFor(actionable[i], action.Get("args").Object())
	}
	a[port-1][slices.Index(actionSteps, step)] = work
	return name != noActionName
}

func (d *driver) setAction(args wire.Object) (wire.Object, error) {
	_, err := d.ask(setAction, args...)
	if d.actionsRead = d.actionsRead && err == nil; err == nil {
		d.actions.note(args.Get("port").Int(), args.Get("step").Text(), args.Get("action").Object())
	}
	return nil, err
}

// readActions asks for every port, as the manual does not say which are inputs.
func (d *driver) readActions() {
	for port := 1; port <= maxPorts; port++ {
		for _, step := range actionSteps {
			result, err := d.ask(getAction, wire.M("port", port), wire.M("step", step))
			if errors.Is(err, readers.ErrTimeout) {
				d.silences[getAction]++
				d.actionsRead = d.silences[getAction] >= maxSilences
				return
			}
			if err != nil || !d.actions.note(port, step, result.Get("action").Object()) && step == actionSteps[0] {
				break
			}
		}
	}
	d.actionsRead = true
}

// awaitAction waits until the reader answers, for as long as an action can take.
// It may put a question off or drop it, and neither tells the line's round trip.
func (d *driver) awaitAction() error {
	if !d.s.LastHeard().After(d.outwaited) {
		return readers.ErrTimeout // no action explains this silence
	}
	request, began := fixed(getRegion), time.Now()
	for {
		last := time.Since(began) > d.actions.longest()
		if _, err := d.took(d.s.Operate(request, actionPoll, answerTo(request))); !errors.Is(err, readers.ErrTimeout) {
			return err
		}
		if last {
			d.outwaited = began
			return readers.ErrTimeout
		}
	}
}

// watchStopped looks after a reader that reads only on a trigger, if at all. It
// can restart unseen too, and then its actions would run with the wrong settings.
func (d *driver) watchStopped() error {
	due := d.s.RecheckDue()
	if !due && d.actionsRead {
		return d.probe()
	}
	d.sparing = true
	defer func() { d.sparing, d.idle = false, false }()
	err := d.halt()
	if err == nil && !d.actionsRead {
		d.readActions()
	}
	if err == nil && due {
		if err = d.checkSerial(); err == nil {
			d.configure()
		}
	}
	return err
}
