package history

import (
	"bytes"
	"context"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/rfid-edge/rfid-edge/bridge/internal/store"
	"github.com/rfid-edge/rfid-edge/buffer"
	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

// oracle watches a history from outside, and judges it by the promise. It
// excuses only what no agent could know or keep, and each excuse is named here.
type oracle struct {
	mu     sync.Mutex
	faults []string

	events     map[string]string // by id
	ids        map[int][]string  // by read
	arrived    map[uint64]bool   // by seq
	skipped    map[uint64]bool   // the seqs that a cursor has passed over
	reported   uint64            // by all gap events
	damageGaps int
	last       uint64 // the last seq at the end
	lastRead   int    // how many reads there were, once the faults had ended

	// Reads of the shelf that were refused. Their count may be only in memory for
	// a second, and for as long as the disk fails.
	refused, refusedOwed, refusedFresh uint64
	lastRefusal, faultyDisk            time.Time

	// A file that was rolled back or removed while no agent had it open tells nothing of the reads before.
	wiped       bool
	excusedUpTo int
	// Damage can take the identities of records and the journal's entries with it.
	forgottenUpTo int
	// A salvage cannot tell what was delivered since the last commit, or never acknowledged, and counts that too.
	salvaged bool
	// With its head record goes the file's knowledge of its end, and of losses not yet reported.
	headHit bool

	commands map[int]*command // by id
}

type command struct {
	runs     int
	mayBeCut bool // the agent has ended abruptly since it was first sent
}

func (o *oracle) fault(format string, args ...any) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if len(o.faults) < 5 {
		o.faults = append(o.faults, fmt.Sprintf(format, args...))
	}
}

func (w *world) excuseAll() {
	w.wiped, w.excusedUpTo, w.refusedOwed, w.refusedFresh = true, len(w.reads), 0, 0
	w.forget()
}

func (w *world) forget() {
	w.forgottenUpTo = len(w.reads)
	for _, c := range w.commands {
		c.runs, c.mayBeCut = 0, true
	}
}

func (o *oracle) refuse() {
	o.refused, o.refusedFresh, o.lastRefusal = o.refused+1, o.refusedFresh+1, time.Now()
}

func (o *oracle) noteStoredRefusals() {
	if time.Since(o.lastRefusal) > 3*time.Second && time.Since(o.faultyDisk) > 3*time.Second {
		o.refusedOwed, o.refusedFresh = o.refusedOwed+o.refusedFresh, 0
	}
}

func (o *oracle) ended(abruptly bool) {
	if !abruptly {
		o.refusedOwed += o.refusedFresh
	}
	o.refusedFresh = 0
	for _, c := range o.commands {
		c.mayBeCut = c.mayBeCut || abruptly
	}
}

var fields = regexp.MustCompile(`^"([^"]+)","seq":(\d+),"type":"(\w+)".*?"(?:epc":"E200([0-9A-F]{8})|reason":"(\w+)"(?:,"lost":(\d+))?)`)

// arrive takes a message at the broker.
func (o *oracle) arrive(payload []byte) {
	for _, e := range bytes.Split(payload, []byte(`{"id":`))[1:] {
		text := strings.TrimRight(string(e), ",]")
		f := fields.FindStringSubmatch(text[:min(len(text), 250)])
		if f == nil {
			o.fault("this is no event: %.200s", text)
			continue
		}
		if earlier, repeat := o.events[f[1]]; repeat {
			if earlier != text {
				o.fault("one id, two events: %.150s and %.150s", earlier, text)
			}
			continue
		}
		seq, _ := strconv.ParseUint(f[2], 10, 64)
		o.events[f[1]], o.arrived[seq] = text, true
		if n, err := strconv.ParseInt(f[4], 16, 32); err == nil {
			o.ids[int(n)] = append(o.ids[int(n)], f[1])
		}
		lost, _ := strconv.ParseUint(f[6], 10, 64)
		if o.reported += lost; f[5] == "buffer_damaged" {
			o.damageGaps++
		}
	}
}

// watchedCursor tells the oracle which events a cursor passes over. One of
// those may have arrived with no ack, and so rightly counts as lost all the same.
type watchedCursor struct {
	*store.Cursor
	oracle *oracle
}

func (c watchedCursor) skip(last uint64) {
	for seq := c.Position() + 1; seq <= last; seq++ {
		c.oracle.skipped[seq] = true
	}
}

func (c watchedCursor) Advance(first, last uint64) { c.skip(first - 1); c.Cursor.Advance(first, last) }
func (c watchedCursor) Reject(r buffer.Record)     { c.skip(r.Seq); c.Cursor.Reject(r) }

// The oracle is also the dock, as far as commands go.

func (o *oracle) Commands() []readers.Command {
	return []readers.Command{readers.Standard("set_power", nil), readers.Standard("info", nil)}
}

func (o *oracle) Do(_ context.Context, c readers.Command, args wire.Object) (wire.Object, error) {
	if id := args.Get("dbm").Int() / 2; c.Name == "set_power" {
		if o.commands[id].runs++; o.commands[id].runs > 1 {
			o.fault("a command with id %d runs a second time", id)
		}
	}
	return args.With(wire.M("pad", strings.Repeat("x", 100))), nil
}

func (o *oracle) judgeReply(dbm int, ask func() string) {
	if o.commands[dbm/2] == nil {
		o.commands[dbm/2] = &command{}
	}
	c := o.commands[dbm/2]
	before := c.runs
	reply := ask()
	has := func(part string) bool { return strings.Contains(reply, part) }
	switch ran := c.runs > before; {
	case has(`"ok":true`) && !has(fmt.Sprintf(`{"dbm":%d,`, dbm)),
		has(`"ok":true`) && ran == has(`"repeated":true`),
		!has(`"ok":true`) && ran,
		has(`"interrupted"`) && !c.mayBeCut:
		o.fault("set_power to %d ran: %t, and got the reply %.200s", dbm, ran, reply)
	}
}

func (w *world) verdict() []string {
	w.stop()
	var missingReads, missingSeqs uint64
	for n, r := range w.reads {
		if ids := w.ids[n]; len(ids) > 1 && n >= w.forgottenUpTo {
			w.fault("read %d has the ids %v", n, ids)
		} else if len(ids) == 0 && r.acked && n >= w.excusedUpTo {
			missingReads++
		}
	}
	for seq := uint64(1); seq <= w.last && !w.wiped; seq++ {
		if !w.arrived[seq] {
			missingSeqs++
		}
	}
	account := fmt.Sprintf("%d acknowledged reads and %d numbers are missing, %d events were passed over, %d to %d reads were refused; the gaps say %d",
		missingReads, missingSeqs, len(w.skipped), w.refusedOwed, w.refused, w.reported)
	switch {
	case w.lastRead > 0 && len(w.ids[w.lastRead-1]) == 0:
		w.fault("a read after the last fault did not arrive")
	case w.headHit && w.damageGaps > 0:
	case w.reported < max(missingReads, missingSeqs)+w.refusedOwed, missingReads > missingSeqs && !w.wiped:
		w.fault("a silent loss: %s", account)
	case w.reported > uint64(len(w.skipped))+w.refused && !w.salvaged && !w.wiped && w.damageGaps == 0:
		w.fault("a loss is counted twice: %s", account)
	}
	return w.faults
}
