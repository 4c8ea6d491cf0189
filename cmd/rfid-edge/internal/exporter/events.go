package exporter

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/rfid-edge/rfid-edge/bridge"
	"github.com/rfid-edge/rfid-edge/buffer"
	"github.com/rfid-edge/rfid-edge/internal/export"
)

const (
	// resumeWait is how long an export that was broken off looks for the agent, or its folder.
	resumeWait  = 15 * time.Second
	resumePause = 200 * time.Millisecond
	// maxEvent is the buffer's largest record.
	maxEvent = 256 << 10
)

// Events writes the events asked for. If the agent starts or stops meanwhile, it goes on from the other source.
func (j *Job) Events(ctx context.Context, request export.Events) error {
	from, err := j.find(ctx)
	if err != nil {
		return err
	}
	j.AgentFirst = j.AgentFirst && from.running
	file, shown := export.NewEventWriter(j.Out, j.Format, request.Columns, j.Now.Location()), showProgress(j.Out, j.Stderr, from.last)
	selection := request.Selection
	add := func(json []byte) error {
		selection.After = seqOf(json)
		shown.add(selection.After)
		return file.Add(json)
	}
	var missed uint64
	for deadline := time.Now().Add(resumeWait); err == nil; {
		before := selection.After
		var n uint64
		n, err = j.read(ctx, from, selection, add)
		if missed += n; selection.After > before {
			deadline = time.Now().Add(resumeWait)
		}
		if _, broken := errors.AsType[brokenOff](err); !broken || time.Now().After(deadline) {
			break
		}
		from, err = j.findAgain(ctx, from, deadline)
	}
	count := humanize.Comma(shown.end())
	switch err = cmp.Or(file.Flush(), err); {
	case err != nil && ctx.Err() != nil:
		return fmt.Errorf("the export was interrupted after %s events", count)
	case err != nil:
		return fmt.Errorf("the export ended early, after %s events: %w", count, err)
	case selection.After == 0:
		fmt.Fprintf(j.Stderr, "no event matches, in the buffer of %s\n", from.name)
	default:
		fmt.Fprintf(j.Stderr, "exported %s events from %s\n", count, from.name)
	}
	if missed > 0 {
		fmt.Fprintf(j.Stderr, "warning: up to %d old events are missing, which gave way to new ones during the export\n", missed)
	}
	return nil
}

func (j *Job) findAgain(ctx context.Context, was source, deadline time.Time) (source, error) {
	for {
		select {
		case <-ctx.Done():
			return was, ctx.Err()
		case <-time.After(resumePause):
		}
		from, err := j.find(ctx)
		if err == nil && j.AgentFirst && !from.running {
			err = fmt.Errorf("%s has stopped", was.name) // and this folder need not be its own
		}
		if err == nil || j.FolderOnly || j.HTTP == "" || time.Now().After(deadline) {
			return from, err
		}
	}
}

func (j *Job) read(ctx context.Context, from source, s bridge.Selection, each func([]byte) error) (missed uint64, err error) {
	if !from.running {
		if missed, err = bridge.ExportFolder(ctx, j.Gateway.DataDir, s, each); errors.Is(err, buffer.ErrLocked) {
			err = brokenOff{err}
		}
		return missed, err
	}
	// CSV is made here, to spare the agent.
	response, err := j.get(ctx, "/api/events.jsonl", export.Query(s))
	if err != nil {
		return 0, err
	}
	defer response.Body.Close()
	for lines := bufio.NewReaderSize(response.Body, maxEvent+1); ; {
		line, err := lines.ReadSlice('\n')
		if errors.Is(err, io.EOF) && len(line) == 0 {
			missed, _ = strconv.ParseUint(response.Trailer.Get(export.MissedTrailer), 10, 64)
			return missed, nil
		} else if err != nil {
			return 0, brokenOff{fmt.Errorf("the agent's answer broke off: %w", err)}
		}
		if err := each(line[:len(line)-1]); err != nil {
			return 0, err
		}
	}
}

// seqOf reads an event's second member. The first, its id, has no quotes in it.
func seqOf(json []byte) uint64 {
	_, rest, _ := bytes.Cut(json, []byte(`"seq":`))
	digits, _, _ := bytes.Cut(rest, []byte{','})
	seq, _ := strconv.ParseUint(string(digits), 10, 64)
	return seq
}
