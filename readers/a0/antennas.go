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
}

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
	if d.stopped {
		return nil, wait
	}
	for range d.antennas {
		a := &d.antennas[d.turn]
		d.turn = (d.turn + 1) % len(d.antennas)
		if wait = min(wait, time.Until(a.retry)); wait <= 0 {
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
	a.failures = 0
}

// fail makes a fault at once of a missing antenna, and of anything else that repeats.
func (d *driver) fail(a *antenna, why error) {
	if d.broken() != nil {
		return
	}
	a.failures = min(a.failures+1, faultAfter)
	if refusedWith(why, statusNoAntenna) || refusedWith(why, statusBadAntenna) {
		a.failures = faultAfter
	}
	if a.faulty() {
		a.retry = time.Now().Add(retryAntennaAfter)
		d.s.Fault(a.faultKey(), fmt.Sprintf("antenna %d: %v", a.number, why))
	}
}

func (d *driver) tellReading() {
	d.s.Reading(d.online && !d.stopped && slices.ContainsFunc(d.antennas, func(a antenna) bool { return !a.faulty() }))
}

// switchTo makes an antenna the work antenna. A 16-port r2000 reader has two
// groups of eight, and its tag reports do not say which is switched in.
func (d *driver) switchTo(number int) error {
	if number == d.selected {
		return nil
	}
	d.selected = 0
	port, group := number, 0
	if d.dialect != ucchip {
		port, group = (number-1)%antennasPerGroup, (number-1)/antennasPerGroup
	}
	if group != d.tags.group {
		if d.dialect == draft {
			return refusal(statusBadAntenna)
		}
		if err := d.order(codeSetGroup, optionalTimeout, byte(group)); err != nil {
			return err
		}
		d.tags.group = group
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
