package a0

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/readers"
)

const (
	// retryAntennaAfter is the rest that a faulty antenna gets between tries.
	retryAntennaAfter = 2 * time.Second
	// faultAfter is how many failures in a row make a fault.
	faultAfter = 3
)

// antenna is one of the configured antennas.
type antenna struct {
	number   int
	failures int
	retry    time.Time

	working   bool          // its last turn went well
	served    bool          // it has had its next turn already, together with another
	roundTime time.Duration // of one round, with its share of the line's delay
}

// A 16-port r2000 reader has two groups of eight, and its tag reports do not say which is switched in.
func (a *antenna) group() int { return (a.number - 1) / antennasPerGroup }
func (a *antenna) port() byte { return byte((a.number - 1) % antennasPerGroup) }

func (a *antenna) faulty() bool     { return a.failures >= faultAfter }
func (a *antenna) faultKey() string { return fmt.Sprint("antenna ", a.number) }

func (d *driver) find(number int) *antenna {
	for i := range d.antennas {
		if d.antennas[i].number == number {
			return &d.antennas[i]
		}
	}
	return nil
}

// nextAntenna returns the antenna whose turn it is, or else how long to wait.
func (d *driver) nextAntenna() (*antenna, time.Duration) {
	wait := probeAfter
	if d.paused() {
		return nil, wait
	}
	for range d.antennas {
		a := &d.antennas[d.turn]
		d.turn = (d.turn + 1) % len(d.antennas)
		if a.served {
			a.served, wait = false, min(wait, shortestRound)
		} else if wait = min(wait, time.Until(a.retry)); wait <= 0 {
			return a, 0
		}
	}
	return nil, wait
}

func (d *driver) judge(a *antenna, err error) {
	if err != nil {
		d.fail(a, err)
	} else {
		d.works(a)
	}
}

func (d *driver) works(a *antenna) {
	if a.faulty() {
		d.s.Recover(a.faultKey())
	}
	a.failures, a.working = 0, true
}

// fail makes a fault at once of a missing antenna, and of anything else that repeats.
func (d *driver) fail(a *antenna, why error) {
	if d.broken() != nil {
		return
	}
	a.failures, a.working = min(a.failures+1, faultAfter), false
	if refusedWith(why, statusNoAntenna) || refusedWith(why, statusBadAntenna) {
		a.failures = faultAfter
	}
	if a.faulty() {
		a.retry = time.Now().Add(retryAntennaAfter)
		d.s.Fault(a.faultKey(), fmt.Sprintf("antenna %d: %v", a.number, why))
	}
}

func (d *driver) tellReading() {
	d.s.Reading(d.online && !d.paused() && slices.ContainsFunc(d.antennas, func(a antenna) bool { return !a.faulty() }))
}

// switchTo makes an antenna the work antenna.
func (d *driver) switchTo(number int) error {
	if number == d.selected {
		return nil
	}
	d.selected = 0
	port, group := number, 0
	if d.dialect != ucchip {
		port, group = (number-1)%antennasPerGroup, (number-1)/antennasPerGroup
	}
	if err := d.switchGroup(group); err != nil {
		return err
	}
	err := d.order(codeSetAntenna, optionalTimeout, byte(port))
	// A module with one port may lack the command. Where there are more, a lost
	// one must not have an antenna read in another's name.
	_, refused := errors.AsType[*event.Error](err)
	if number == 1 && (refused || errors.Is(err, readers.ErrTimeout)) && len(d.antennas) == 1 {
		err = d.resync()
	}
	if err == nil {
		d.selected = number
	}
	return err
}

func (d *driver) switchGroup(group int) error {
	switch {
	case group == d.tags.group:
		return nil
	case d.dialect == draft:
		return refusal(statusBadAntenna)
	}
	err := d.order(codeSetGroup, optionalTimeout, byte(group))
	if err == nil {
		d.tags.group = group
	}
	// With only the answer lost, reads would be put down to the other group.
	d.dirty = d.dirty || errors.Is(err, readers.ErrTimeout)
	return err
}

// readAntenna finds out which antenna the reader has switched in.
func (d *driver) readAntenna() {
	d.selected = 0
	if d.dialect == ucchip {
		return // its inventories name their antenna
	}
	if d.dialect == r2000 {
		if reply := d.peek(codeGetGroup); len(reply) == 1 && reply[0] <= 1 {
			d.tags.group = int(reply[0])
		} else if d.highestAntenna() > antennasPerGroup && d.order(codeSetGroup, optionalTimeout, 0) == nil {
			d.tags.group = 0
		}
	}
	if reply := d.peek(codeGetAntenna); len(reply) == 1 && reply[0] < antennasPerGroup {
		d.selected = 1 + int(reply[0]) + antennasPerGroup*d.tags.group
	}
}
