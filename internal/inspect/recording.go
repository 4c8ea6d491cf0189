package inspect

import (
	"encoding/hex"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"
)

// A recording is text. Each line is a kind and its fields, with tabs between,
// or a comment that starts with #. docs/selftest.md describes the kinds.

// Frame is a line of traffic.
type Frame struct {
	Kind Traffic
	At   time.Duration // since the test began
	Data []byte
	// Hidden is how many bytes after Data were left out.
	Hidden int
}

// Line returns the frame as a recording has it.
func (f Frame) Line() string {
	line := fmt.Sprintf("%s\t%.3f\t%X", f.Kind, f.At.Seconds(), f.Data)
	if f.Hidden > 0 {
		line += fmt.Sprintf("\t+%d", f.Hidden)
	}
	return line
}

// Result is a row of the table.
type Result struct {
	Verdict      Verdict
	Name, Detail string
	// Incomplete says that a frame of this check was hidden. It has no place in the line.
	Incomplete bool
}

// Line returns the result as a recording has it.
func (r Result) Line() string { return fmt.Sprintf("result\t%s\t%s\t%s", r.Verdict, r.Name, r.Detail) }

// Tag is an EPC, in hex, that the driver read on an antenna.
type Tag struct {
	Antenna int
	EPC     string
}

// Line returns the tag as a recording has it.
func (t Tag) Line() string { return fmt.Sprintf("tag\t%d\t%s", t.Antenna, t.EPC) }

// Option is a flag that the test ran with, or would need to run again in the same way.
type Option struct{ Name, Value string }

// Line returns the option as a recording has it.
func (o Option) Line() string { return "option\t" + o.Name + "\t" + o.Value }

// Recording is the file that a self-test writes.
type Recording struct {
	Options map[string]string
	Frames  []Frame
	Tags    []Tag // but for those of hidden frames
	Results []Result
}

// ParseRecording reads a recording.
func ParseRecording(text string) (Recording, error) {
	r := Recording{Options: map[string]string{}}
	number, hidden := 0, false
	for line := range strings.Lines(text) {
		number++
		f := append(strings.Split(strings.TrimRight(line, "\r\n"), "\t"), "", "", "")
		var err error
		switch kind := Traffic(f[0]); kind {
		case Sent, Received, Echoed, Skipped:
			var frame Frame
			frame, err = parseFrame(kind, f[1], f[2], f[3])
			r.Frames, hidden = append(r.Frames, frame), hidden || kind == Received && frame.Hidden > 0
		case "result":
			r.Results, hidden = append(r.Results, Result{Verdict(f[1]), f[2], f[3], hidden}), false
		case "tag":
			tag := Tag{EPC: f[2]}
			tag.Antenna, err = strconv.Atoi(f[1])
			if n := len(r.Frames); n == 0 || r.Frames[n-1].Hidden == 0 {
				r.Tags = append(r.Tags, tag)
			}
		case "option":
			r.Options[f[1]] = f[2]
		default:
			if line = strings.TrimSpace(line); line != "" && line[0] != '#' {
				err = fmt.Errorf("%.20q is no kind of line; are its tabs still there?", f[0])
			}
		}
		if err != nil {
			return r, fmt.Errorf("line %d: %w", number, err)
		}
	}
	if r.Options["protocol"] == "" {
		return r, errors.New("it names no protocol, so it is no recording of a self-test")
	}
	return r, nil
}

func parseFrame(kind Traffic, at, data, hidden string) (f Frame, err error) {
	f.Kind = kind
	if f.At, err = time.ParseDuration(at + "s"); err == nil {
		f.Data, err = hex.DecodeString(data)
	}
	if err == nil && hidden != "" {
		var n uint64
		n, err = strconv.ParseUint(strings.TrimPrefix(hidden, "+"), 10, 20)
		f.Hidden = int(n)
	}
	return f, err
}
