package selftest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/inspect"
	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

const (
	// epcStart is the word of its bank at which the EPC starts.
	epcStart = 2
	// restoreTries, with restorePause between them, give a tag that has moved time to come back.
	restoreTries = 5
	restorePause = 300 * time.Millisecond
)

// trial is one word of a tag that the test changes. Words and EPCs are in hex.
type trial struct {
	epc               string // as it was found
	antenna           int
	bank              string
	offset            int
	original, changed string

	holds   []string // what the word may be now
	written bool     // the change was confirmed, and no restore has been tried
	failure error    // of the last request
}

func (t *trial) restored() bool { return slices.Equal(t.holds, []string{t.original}) }

// epcWith returns the tag's EPC while the word has this value.
func (t *trial) epcWith(word string) string {
	if t.bank != "epc" {
		return t.epc
	}
	return t.epc[:len(t.epc)-len(word)] + word
}

func (t *trial) place() string { return fmt.Sprintf("word %d of the %s bank", t.offset, t.bank) }

// readWord tries again, as a tag misses a request now and then.
func (r *run) readWord(epc []byte, bank string, offset int) (word string, err error) {
	for try := 0; try < 3; try++ {
		if word, err = r.readOnce(event.Hex(epc).String(), bank, offset); err == nil || r.s.Err() != nil || r.ctx.Err() != nil {
			break
		}
	}
	return word, err
}

func (r *run) readOnce(epc, bank string, offset int) (string, error) {
	result, err := r.command("read_tag", wire.M("epc", epc), wire.M("bank", bank), wire.M("offset", offset), wire.M("words", 1))
	return result.Get("data").Text(), err
}

// writeTag inverts one word. Putting it back is left to restoreTag, which runs whatever happens here.
func (r *run) writeTag() (string, error) {
	t, err := r.chooseWord()
	if err = cmp.Or(err, r.ctx.Err()); err != nil {
		return "", err
	}
	// Said first, in case the program is killed.
	r.report.note(fmt.Sprintf("Writing %s to %s of %s, which holds %s.", t.changed, t.place(), t.epc, t.original))
	r.trial = t
	r.put(t.original, t.changed)
	t.written = t.failure == nil
	if err := cmp.Or(t.failure, r.ctx.Err()); err != nil {
		return "", err
	}
	for try := 0; try < 3 && len(t.holds) > 1 && !r.over(); try++ {
		r.look()
	}
	switch {
	case len(t.holds) > 1:
		return "", fmt.Errorf("the write was confirmed, and could not be read back: %w", cmp.Or(t.failure, r.ctx.Err()))
	case t.holds[0] != t.changed:
		return "", fmt.Errorf("the write of %s was confirmed, and the tag holds %s", t.changed, t.holds[0])
	}
	return fmt.Sprintf("%s went from %s to %s", t.place(), t.original, t.changed), nil
}

// chooseWord takes the first word of user memory or, as many tags have none, the last of the EPC.
func (r *run) chooseWord() (*trial, error) {
	t := &trial{epc: event.Hex(r.Write).String(), bank: "user"}
	if _, found := readers.Find(r.driver.Commands(), "write_tag"); !found {
		return nil, inspect.Lacks("this protocol cannot write to tags")
	}
	if r.noRadio != nil {
		return nil, fmt.Errorf("nothing was written, as no inventory ran: %s", r.noRadio.Error())
	}
	most := 0
	for _, antenna := range slices.Sorted(maps.Keys(r.fields)) {
		for tag, n := range r.fields[antenna].tags {
			if tag.EPC == t.epc && n > most {
				t.antenna, most = antenna, n
			}
		}
	}
	switch {
	case most == 0:
		return nil, fmt.Errorf("nothing was written, as no inventory saw %s", t.epc)
	case r.reads.twins[t.epc]:
		return nil, fmt.Errorf("nothing was written, as several tags have the EPC %s; take the others away", t.epc)
	}
	err := r.plan.Select(t.antenna)
	if err == nil {
		t.original, err = r.readWord(r.Write, t.bank, t.offset)
	}
	if refused(err) && !r.over() {
		t.bank, t.offset = "epc", epcStart+len(r.Write)/2-1
		if t.original, err = r.readWord(r.Write, t.bank, t.offset); err == nil && !strings.HasSuffix(t.epc, t.original) {
			err = fmt.Errorf("%s was read as %s", t.place(), t.original)
		}
	}
	word, _ := wire.ParseHex(t.original)
	if err != nil || len(word) != 2 {
		return nil, fmt.Errorf("nothing was written, as the tag could not be read first: %w", cmp.Or(err, errors.New("the reply is not one word")))
	}
	t.changed, t.holds = event.Hex{^word[0], ^word[1]}.String(), []string{t.original}
	for tag := range r.reads.known {
		if next := t.epcWith(t.changed); next != t.epc && tag.EPC == next {
			return nil, fmt.Errorf("nothing was written, as the tag would get the EPC of another, %s; take that one away", next)
		}
	}
	return t, nil
}

// put writes the word of the tag in which it is thought to be from. Whatever
// the reader answers, only a read shows what the tag then holds.
func (r *run) put(from, to string) {
	t := r.trial
	if !slices.Contains(t.holds, to) {
		t.holds = append(t.holds, to)
	}
	_, t.failure = r.command("write_tag", wire.M("epc", t.epcWith(from)), wire.M("bank", t.bank), wire.M("offset", t.offset), wire.M("data", to))
}

// look reads the word, under each EPC that the tag may have, the latest first.
func (r *run) look() {
	t := r.trial
	var epcs []string
	for _, word := range slices.Backward(t.holds) {
		epcs = append(epcs, t.epcWith(word))
	}
	for _, epc := range slices.Compact(epcs) {
		var word string
		if word, t.failure = r.readOnce(epc, t.bank, t.offset); t.failure == nil {
			t.holds = []string{word}
			return
		}
	}
}

// restoreTag writes only to a tag that is known or likely to have changed.
func (r *run) restoreTag() {
	t := r.trial
	for try := 0; t != nil && !t.restored() && try < restoreTries && r.s.Err() == nil; try++ {
		if try > 0 {
			_ = r.s.Pause(restorePause)
		}
		if t.failure = r.plan.Select(t.antenna); t.failure != nil {
			continue
		}
		if len(t.holds) > 1 && !t.written {
			if r.look(); t.failure != nil || t.restored() {
				continue
			}
		}
		from := t.holds[len(t.holds)-1]
		t.holds, t.written = []string{from}, false
		r.put(from, t.original)
		refusal := t.failure
		r.look()
		t.failure = cmp.Or(t.failure, refusal)
	}
}

// outcome says what the tag holds.
func (t *trial) outcome(reader string) (string, error) {
	if t.restored() {
		return fmt.Sprintf("%s of %s holds %s, as before", t.place(), t.epc, t.original), nil
	}
	now := t.holds[0]
	if now == t.original {
		now = t.holds[1]
	}
	text := fmt.Sprintf("%s of %s held %s, and now holds %s", t.place(), t.epc, t.original, now)
	if len(t.holds) > 1 {
		text += fmt.Sprintf(" or %s, as the last write could not be read back", t.original)
	}
	if errors.Is(t.failure, context.Canceled) {
		text += fmt.Sprintf(" (%v)", errNoTime)
	} else if t.failure != nil {
		text += fmt.Sprintf(" (%v)", t.failure)
	}
	if t.bank == "epc" {
		text += fmt.Sprintf(". With %s its EPC is %s", now, t.epcWith(now))
	}
	return "", fmt.Errorf("%s. To put it back, start the agent and run: rfid-edge send %s write_tag epc=%s bank=%s offset=%d data=%s",
		text, reader, t.epcWith(now), t.bank, t.offset, t.original)
}
