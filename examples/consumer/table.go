package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/rfid-edge/rfid-edge/event"
)

// table stands in for a database table whose key is the event's id.
type table struct {
	file    *os.File
	out     io.Writer
	seen    map[string]bool   // by id
	highest map[string]uint64 // seq, by series
	latest  map[string]uint64 // seq, by gateway
}

func openTable(name string, out io.Writer) (*table, error) {
	file, err := os.OpenFile(name, os.O_RDWR|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return nil, err
	}
	t := &table{file: file, out: io.Discard, seen: map[string]bool{}, highest: map[string]uint64{}, latest: map[string]uint64{}}
	stored, err := io.ReadAll(file)
	if err != nil {
		return nil, err
	}
	stored = stored[:bytes.LastIndexByte(stored, '\n')+1] // a line that a crash cut short was not acknowledged, and comes again
	for line := range bytes.Lines(stored) {
		t.note(line)
	}
	t.out = out
	return t, file.Truncate(int64(len(stored)))
}

// take stores the new events of a message, which holds one, or an array of them with RFID_BATCH.
func (t *table) take(message []byte) error {
	var batch []json.RawMessage
	if json.Unmarshal(message, &batch) != nil {
		batch = []json.RawMessage{message}
	}
	for _, text := range batch {
		if t.note(text) {
			if _, err := fmt.Fprintf(t.file, "%s\n", text); err != nil {
				return err
			}
		}
	}
	return t.file.Sync()
}

// note reports whether an event is new, and says so if it leaves a hole behind it.
func (t *table) note(text []byte) bool {
	var e event.Event
	if json.Unmarshal(text, &e) != nil || e.ID == "" || t.seen[e.ID] {
		return false
	}
	t.seen[e.ID] = true

	// Each start of the agent begins a series, which as a rule counts on from the one before.
	series := strings.TrimSuffix(e.ID, fmt.Sprint("-", e.Seq))
	before, known := t.highest[series]
	if !known {
		before = t.latest[e.Gateway]
	}
	if before > 0 && e.Seq > before+1 {
		fmt.Fprintf(t.out, "HOLE: events %d to %d of %s are missing; ask for them with: rfid-edge send --gateway %[3]s _gateway replay from_seq=%[1]d\n",
			before+1, e.Seq-1, e.Gateway)
	}
	if e.Seq > t.highest[series] {
		t.highest[series], t.latest[e.Gateway] = e.Seq, e.Seq
	}

	if e.Type == event.Gap {
		fmt.Fprintf(t.out, "GAP: %s could not keep %d events: %s\n", e.Gateway, e.Lost.Value, e.Reason)
	} else {
		fmt.Fprintln(t.out, e.ID, e.Type, "at", e.Reader, e.EPC)
	}
	return true
}
