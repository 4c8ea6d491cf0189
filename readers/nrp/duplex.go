package nrp

import (
	"bytes"
	"cmp"
	"errors"
	"time"

	"github.com/rfid-edge/rfid-edge/readers"
)

const (
	// turnGap is the silence after which a reader on two wires is taken to have finished.
	turnGap = 25 * time.Millisecond
	// burstQueries take 21 ms at 115200 baud, which is longer than a reader needs to begin its answer.
	burstQueries = 24
	burstWait    = 500 * time.Millisecond
)

// inRounds reports whether the reader must fall silent between rounds: for its
// neighbours, or for acks that would collide with its reads. One with a trigger sends when it likes.
func (d *driver) inRounds() bool {
	return d.s.Shared() || (d.twoWires || d.s.HalfDuplex()) && d.cache.enabled && d.config.Trigger == 0
}

// testDuplex talks over an idle RS-485 reader's answers, which only two wires
// lose. Waiting for collisions with reads would not do: a busy reader can fill
// the line, and then hears no stop.
func (d *driver) testDuplex() {
	if !d.address.Set || !d.cache.enabled || d.config.Trigger != 0 || d.inRounds() {
		return
	}
	answers := 0
	query := appendFrame(nil, getBasebandVersion.Code, d.address, nil)
	_, err := d.s.Operate(bytes.Repeat(query, burstQueries), burstWait, func(raw []byte) readers.Verdict {
		if !d.answers(parse(raw), getBasebandVersion.Code, nil) {
			return readers.Other
		}
		if answers++; answers < burstQueries {
			return readers.Part
		}
		return readers.Last
	})
	if err == nil {
		return
	}
	// One more query shows whether the reader answers any. It may first have to
	// be got past a frame whose length the collision has made up.
	if _, err = d.exchange(getBasebandVersion.Code, nil, burstWait); errors.Is(err, readers.ErrTimeout) {
		_ = d.s.Send(make([]byte, maxData+crcSize))
		_ = d.s.Pause(burstWait + d.s.RoundTrip())
		_, err = d.exchange(getBasebandVersion.Code, nil, burstWait)
	}
	if d.twoWires = answers > 0 || err == nil; d.inRounds() {
		d.s.Log().Info("the line is half duplex, so the reader reads in rounds")
	}
	d.cache.damaged = d.s.Damaged() // no read was in it
}

// leaveReading starts an endless read as the agent stops, so that a reader that
// was read in rounds fills its cache meanwhile.
func (d *driver) leaveReading() error {
	read := cmp.Or(d.wanted.read, combinedRead(d.config))
	if d.wanted.stopped || d.radio.running || d.radio.byTurns || read == nil {
		return nil
	}
	_ = d.s.Quiet(shortestRestart, 5*shortestRestart) // a round may be under way
	d.settle()
	return d.begin(*read)
}
