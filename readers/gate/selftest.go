package gate

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/inspect"
	"github.com/rfid-edge/rfid-edge/readers"
)

// recordWait is how long the self-test waits for a gate that holds nothing to make a record.
const recordWait = 5 * time.Second

// SelftestPlan implements [inspect.Planner].
func (d *driver) SelftestPlan() inspect.Plan {
	return inspect.Plan{
		Prepare: func() ([]int, error) {
			return nil, inspect.Lacks("a gate reads by itself, with no start, stop or choice of antenna")
		},
		Checks: []inspect.Check{{Name: "reader module", Run: d.testModule}, {Name: "stored records", Run: d.testRecords}},
	}
}

func (d *driver) testModule(context.Context) (string, error) {
	module, err := d.ask(getModule)
	if err != nil {
		return "", inspect.Lacks("%v", err)
	} else if !module.Get("connected").Bool() {
		return "", errors.New("the controller has lost its reader module, so no tags are read")
	}
	return "connected", nil
}

// testRecords polls and never acknowledges, so the oldest record must come again.
func (d *driver) testRecords(ctx context.Context) (string, error) {
	config, err := d.ask(getConfig)
	if err != nil {
		return "", inspect.Untried("the gate does not tell whether a poll would delete a record: %v", err)
	} else if !config.Get("acknowledge").Bool() {
		return "", inspect.Untried("the gate's acknowledgements are off, so a poll would delete a record; the agent turns them on")
	}
	if err := d.readMode(); err != nil {
		return "", err
	}
	var first record
	for end := time.Now().Add(recordWait); first.kind <= nothing; {
		if first, err = d.peekRecord(); err == nil && first.kind == nothing {
			if time.Now().After(end) {
				return "", inspect.Untried("the gate answers polls and holds nothing; walk through it with a tag first")
			}
			err = inspect.Await(ctx, d.s.Pause, quietInterval, nil)
		}
		if err != nil {
			return "", err
		}
	}
	for rest := first.tags; len(rest) > 0; {
		var id []byte
		id, rest = nextTag(rest)
		d.s.Report(&readers.Report{Event: event.Event{Type: event.Tag, EPC: id}})
	}
	again, err := d.peekRecord()
	if err == nil && first.kind == tagRecord && again.kind == personRecord { // people overtake tags (7.1.2)
		first = again
		again, err = d.peekRecord()
	}
	if err == nil && !bytes.Equal(first.data, again.data) {
		err = errors.New("a record that was not acknowledged did not come again")
	}
	kind := map[recordKind]string{tagRecord: "of tags", personRecord: "of a passage", alarmRecord: "of an alarm"}[first.kind]
	return fmt.Sprintf("the oldest, %s, fits the manual and is kept until it is acknowledged", kind), err
}

func (d *driver) peekRecord() (rec record, err error) {
	var r reply
	for range 3 {
		if err = d.getInStep(); err == nil {
			r, err = d.send(d.poll, nil, replyTimeout, func(r reply) bool { return r.address() == d.address })
		}
		if !errors.Is(err, readers.ErrTimeout) {
			break
		}
	}
	if err != nil {
		return rec, err
	}
	if rec = decodeRecord(d.poll, bytes.Clone(r)); rec.kind == nonsense {
		err = fmt.Errorf("the answer to a poll, with status %d and %d bytes of data, fits no record of the manual", r.status(), len(r.data()))
	}
	return rec, err
}
