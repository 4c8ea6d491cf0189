package a0

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"

	"github.com/rfid-edge/rfid-edge/internal/inspect"
	"github.com/rfid-edge/rfid-edge/readers"
)

const codeWrite, codeCountBuffer = 0x82, 0x92

// selftest changes only the work antenna and the EPC match, which the reader holds in RAM.
type selftest struct {
	d       *driver
	dialect dialect         // as it was learnt on the first connection
	found   map[byte][]byte // by query, the values to put back
	number  byte            // of the antenna in use
}

// SelftestPlan implements [inspect.Planner].
func (d *driver) SelftestPlan() inspect.Plan {
	t := &selftest{d: d, dialect: anyDialect, found: map[byte][]byte{}}
	onUCchip := func(code byte, data func() []byte) func() (bool, error) {
		return func() (bool, error) {
			if d.dialect == r2000 && code == codeCustom {
				return false, inspect.Untried("this dialect needs FastTID for it, a setting that the test leaves alone")
			} else if d.dialect != ucchip {
				return false, inspect.Lacks("only the ucchip dialect has it")
			}
			return false, t.rounds(code, data()...)
		}
	}
	return inspect.Plan{
		Open: t.open, Resume: t.resume, Prepare: t.prepare, Restore: t.restore, Select: t.choose, Start: t.start,
		Stop:  func() error { return cmp.Or(d.halt(), d.resync()) },
		Probe: func() error { _, err := d.hail(probeTimeout, d.address); return err },
		Inventories: []inspect.Inventory{
			{Name: "polling inventory", Start: onUCchip(codePolling, func() []byte { return []byte{1, t.number, 1, 0, 0, 0, 10} })},
			{Name: "inventory with TID", TID: true, Start: onUCchip(codeCustom, func() []byte { return []byte{t.number, 1, 1, tidSize / 2} })},
			{Name: "inventory with a session", Start: t.withSession},
			{Name: "fast antenna switch", Start: t.fastSwitch},
		},
		// These come only when asked, and the test never asks for the reserved bank.
		Redact: func(frame []byte) []byte {
			if code := codeOf(frame); code == codeRead || code == codeWrite {
				return frame
			}
			return nil
		},
	}
}

// rounds runs an inventory that ends by itself, as the driver does.
func (t *selftest) rounds(code byte, data ...byte) error {
	return t.d.runRounds([]*antenna{{}}, 1, roundSilence, code, data).err
}

func (t *selftest) withSession() (bool, error) {
	if t.d.dialect == ucchip {
		return false, inspect.Lacks("the ucchip dialect keeps the session as a setting")
	}
	return t.run(codeSession, 0, 0)
}

func (t *selftest) fastSwitch() (bool, error) {
	switch {
	case t.d.dialect != r2000:
		return false, inspect.Lacks("only the r2000 dialect has it")
	case t.found[codeGetAntenna] == nil:
		return false, inspect.Untried("the reader does not tell its work antenna, so that could not be put back")
	}
	t.d.selected = 0
	return false, t.rounds(codeFastSwitch, t.d.switchRequest([]*antenna{{number: int(t.number)}}, 1)...)
}

// ask returns nil if the reader does not answer.
func (t *selftest) ask(code byte) []byte {
	for range 2 {
		if reply, err := t.d.ask(code, replyTimeout); err == nil {
			return bytes.Clone(reply)
		}
	}
	return nil
}

// checkBuffer keeps the test from emptying the reader's buffer, as any inventory does.
func (t *selftest) checkBuffer() error {
	if reply := t.ask(codeCountBuffer); len(reply) == 2 && bigEndian(reply) > 0 {
		return inspect.Untried("it would empty the reader's buffer, which holds %d tags; fetch them, or switch the reader off and on", bigEndian(reply))
	}
	return t.d.broken()
}

func (t *selftest) open() (bool, error) {
	d := t.d
	d.learn(t.dialect)
	if d.version == "" { // it answers nothing until it is stopped
		d.stopUnknown()
		if err := d.greet(greetTries); err != nil {
			return false, err
		}
	}
	if !d.dialect.known() && t.checkBuffer() == nil {
		// A reader that never closes a round, and answers a later query, is a draft one.
		if _, err := d.round(build(d.address, codeRealTime, []byte{1}), trialWait, trialWait, false); errors.Is(err, readers.ErrTimeout) && d.resync() == nil {
			d.learn(draft)
		}
	}
	t.dialect, d.streaming = d.dialect, true
	return false, d.halt()
}

func (t *selftest) resume(antennas []int) error {
	if !t.d.dialect.within(endless) || len(antennas) == 0 {
		return nil
	}
	t.number = byte(antennas[0])
	_, err := t.start()
	return err
}

func (t *selftest) prepare() ([]int, error) {
	d := t.d
	if err := t.checkBuffer(); err != nil {
		return nil, err
	} else if !d.dialect.known() {
		return nil, inspect.Untried("the reader's dialect is %s; give it with --dialect", d.dialect)
	}
	if match := t.ask(codeGetMatch); len(match) > 1 || bytes.Equal(match, []byte{1}) {
		t.found[codeGetMatch] = match
	}
	most := map[dialect]int{draft: maxDraftAntennas}[d.dialect]
	if d.dialect == r2000 {
		if group := t.ask(codeGetGroup); len(group) == 1 && group[0] <= 1 {
			t.found[codeGetGroup], d.tags.group = group, int(group[0])
		} else {
			most = antennasPerGroup
		}
	}
	if port := t.ask(codeGetAntenna); len(port) == 1 && port[0] < statusOK {
		t.found[codeGetAntenna] = port
		return inspect.Antennas(cmp.Or(most, maxAntennas)), d.broken()
	}
	return []int{inspect.OwnAntennas}, d.broken()
}

func (t *selftest) restore() error {
	d := t.d
	for _, codes := range [][2]byte{{codeGetGroup, codeSetGroup}, {codeGetAntenna, codeSetAntenna}, {codeGetMatch, codeSetMatch}} {
		was := t.found[codes[0]]
		if was == nil || bytes.Equal(t.ask(codes[0]), was) {
			continue
		}
		var err error
		if d.selected = 0; codes[0] == codeGetMatch && len(was) == 1 {
			err = d.clearMatch()
		} else {
			err = d.order(codes[1], replyTimeout, was...)
		}
		if has := t.ask(codes[0]); !bytes.Equal(has, was) {
			return cmp.Or(err, fmt.Errorf("query %02X gave %X before the test, and gives %X now", codes[0], was, has))
		}
	}
	return nil
}

func (t *selftest) choose(number int) error {
	d := t.d
	t.number, d.antennas = byte(max(number, 1)), []antenna{{number: max(number, 1)}}
	if number == inspect.OwnAntennas {
		d.selected = 1 // so that nothing switches
		return nil
	}
	return t.pastLastPort(d.switchTo(number))
}

// pastLastPort ends the list of antennas, as these readers do not tell how many they have.
func (t *selftest) pastLastPort(err error) error {
	if t.number > 1 && (refusedWith(err, statusBadAntenna) || refusedWith(err, statusBadParameter)) {
		return &inspect.Unproven{Verdict: inspect.NotOffered, Reason: err.Error(), LastAntenna: true}
	}
	return err
}

func (t *selftest) start() (running bool, err error) { return t.run(codeRealTime) }

// run starts an inventory whose last byte is a count on r2000, and else the antenna.
func (t *selftest) run(code byte, data ...byte) (running bool, err error) {
	d := t.d
	if d.dialect == r2000 {
		return false, t.rounds(code, append(data, 1)...)
	}
	// Only a failure closes an endless inventory.
	if err = closingError(d.round(build(d.address, code, append(data, t.number)), dwell, dwell, false)); errors.Is(err, readers.ErrTimeout) {
		return true, nil
	}
	return false, t.pastLastPort(err)
}
