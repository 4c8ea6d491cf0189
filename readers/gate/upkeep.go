package gate

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

const (
	// moduleInterval also paces the probes of a gate that is not being polled.
	moduleInterval   = 3 * time.Second
	settingsInterval = time.Minute
	blockedAfter     = 2 * time.Minute
	longestPulse     = 255 * tenth
)

// upkeep makes the checks that are due.
func (d *driver) upkeep() {
	now := time.Now()
	if due := now.After(d.settingsDue); due || d.s.RecheckDue() {
		if due {
			clear(d.ignored)
			d.settingsDue, d.clock.doubted = now.Add(settingsInterval), true
		}
		d.checkSettings()
		d.applyRadio()
	}
	if now.After(d.moduleDue) {
		wasLost := d.moduleLost
		if d.checkModule(); wasLost && !d.moduleLost {
			d.applyRadio()
		}
		d.sayReading()
	}
	if now.Sub(d.s.LastHeard()) > 2*moduleInterval {
		d.outOfStep = true // which has the gate hailed
	}
	if d.relay.held && now.After(d.relay.renew) {
		if err := d.closeRelay(); err != nil {
			d.s.Log().Warn("could not keep the relay closed", "error", err)
		}
	}
	d.beams.judge(now, d.s)
}

// tryRaw asks what the driver can do without, and returns nil for no answer.
// A gate that ignores the question is not asked again for a while.
func (d *driver) tryRaw(m *wire.Message, request []byte) []byte {
	if d.ignored[m] || d.getInStep() != nil {
		return nil
	}
	const timeout = 300 * time.Millisecond
	data, err := d.exchange(m, request, timeout)
	if errors.Is(err, readers.ErrTimeout) && m.Timeout == 0 && d.getInStep() == nil {
		// One lost frame must not count as a refusal, where a second try is quick.
		data, err = d.exchange(m, request, timeout)
	}
	if err != nil && d.s.Err() == nil {
		d.ignored[m] = true
		if !slices.Contains(d.warned, m) {
			d.warned = append(d.warned, m)
			d.s.Log().Warn("the gate does not answer a query; going on without it", "query", m.Name, "error", err)
		}
	}
	return data
}

// checkSettings learns whether tags come as TIDs, and makes sure that the gate
// records passages and waits for acks (7.1.8).
func (d *driver) checkSettings() {
	if data := d.tryRaw(getInventory, nil); len(data) > 3 {
		d.readsTID = data[3] > 0
	}
	if d.session != "" {
		d.s.Keep(d.sessionSetting())
	}
	const persons, acks = 5, 6
	config := slices.Clone(d.tryRaw(getConfig, nil))
	if config == nil {
		return
	}
	var err error
	if config[persons]&config[acks]&1 == 0 {
		// A gate that cannot save them uses them all the same, so what it has in the end counts.
		read := func() (string, bool, error) {
			if now := d.tryRaw(getConfig, nil); now != nil {
				config = slices.Clone(now)
			}
			return "off", config[persons]&config[acks]&1 != 0, d.s.Err()
		}
		err = d.s.Apply(readers.Setting{Name: "config", Want: "on", Flash: true, Read: read, Write: func() error {
			d.s.Log().Info("turning on the gate's acknowledgements and person messages")
			_, err := d.askRaw(setConfig, append(config[:persons:persons], config[persons]|1, config[acks]|1))
			_, _, _ = read()
			return err
		}})
	}
	d.forgets = config[acks]&1 == 0
	if config[persons]&config[acks]&1 != 0 {
		d.s.Recover("config")
		return
	}
	d.s.Fault("config", fmt.Sprintf("records may be lost: cannot turn on the gate's acknowledgements and person messages: %v", err))
}

func (d *driver) checkModule() {
	data := d.tryRaw(getModule, nil)
	d.moduleDue = time.Now().Add(moduleInterval + 4*d.s.RoundTrip())
	if data == nil {
		return
	}
	if d.moduleLost = data[0] == 0; d.moduleLost {
		d.s.Fault("module", "the controller has lost its reader module: people are counted, but no tags are read")
	} else {
		d.s.Recover("module")
	}
}

func (d *driver) applyMode() {
	d.modePending = false
	if _, err := d.changeMode(d.mode); err != nil {
		d.s.Fault("mode", fmt.Sprintf("cannot set the mode to %s: %v", d.mode, err))
	}
}

func (d *driver) changeMode(mode string) (wire.Object, error) {
	if mode == modeOf(d.poll) {
		return wire.Object{wire.M("mode", mode)}, nil
	}
	result, err := d.ask(setMode, wire.M("mode", mode))
	if err != nil {
		return nil, err
	}
	d.alarmsDue = true
	if err := d.readMode(); err != nil {
		return nil, err
	}
	return result, readers.Setting{Want: mode, Read: func() (string, bool, error) { return modeOf(d.poll), mode == modeOf(d.poll), nil }}.Confirm()
}

// relay is an output that stays on for longer than the gate's one pulse.
type relay struct {
	held         bool
	until, renew time.Time
}

func (d *driver) closeRelay() error {
	left := max(time.Until(d.relay.until), 0)
	d.relay.held, d.relay.renew = left > longestPulse, time.Now().Add(longestPulse/2)
	_, err := d.ask(pulseRelay, wire.M("duration", inTenths(min(left, longestPulse))))
	return err
}

func inTenths(d time.Duration) time.Duration { return (d + tenth - 1).Truncate(tenth) }

// beams has since when each has been blocked, or zero.
type beams [4]time.Time

func (b *beams) see(blocked byte, now time.Time) {
	for i := range b {
		if blocked>>i&1 == 0 {
			b[i] = time.Time{}
		} else if b[i].IsZero() {
			b[i] = now
		}
	}
}

type faults interface {
	Fault(key, reason string)
	Recover(key string)
}

func (b *beams) judge(now time.Time, f faults) {
	for i, key := range [...]string{"beam 1", "beam 2", "beam 3", "beam 4"} {
		if !b[i].IsZero() && now.Sub(b[i]) >= blockedAfter {
			f.Fault(key, key+" has been blocked for over 2 minutes, so people may go uncounted")
		} else {
			f.Recover(key)
		}
	}
}
