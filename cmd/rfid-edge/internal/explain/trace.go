package explain

import (
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/rfid-edge/rfid-edge/readers"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

// These find a trace's lines in a log of either format, whatever the journal has put ahead of them.
var (
	traceLine = regexp.MustCompile(`\bframe\b.*\b(sent|received)(?:=|":)"?([0-9A-F]*)`)
	attribute = regexp.MustCompile(`\b(time|reader|hidden_bytes)(?:=|":)"?([^\s",}]+)`)
	stamp     = regexp.MustCompile(`^\d{4}-\d\d-\d\dT\S+|^[A-Z][a-z]{2} [ \d]\d \d\d:\d\d:\d\d`)
)

// IsTrace reports whether text is a log with frames in it.
func IsTrace(text string) bool { return traceLine.MatchString(text) }

// Trace explains the frames in a log, of one reader if that is named. It passes over all other lines.
func Trace(out io.Writer, p *readers.Protocol, log, reader string, show Printer) error {
	var errs []error
	found := false
	for i, line := range strings.Split(log, "\n") {
		match, values := traceLine.FindStringSubmatch(line), map[string]string{"time": stamp.FindString(line)}
		for _, pair := range attribute.FindAllStringSubmatch(line, -1) {
			values[pair[1]] = pair[2]
		}
		if match == nil || reader != "" && values["reader"] != reader {
			continue
		}
		found = true
		readings, err := traced(p, match[1] == "sent", match[2], values["hidden_bytes"])
		if err != nil {
			errs = append(errs, fmt.Errorf("line %d, of reader %q: no %s frame: %w", i+1, values["reader"], p.Name, err))
		}
		for _, reading := range readings {
			for _, name := range []string{"reader", "time"} {
				if values[name] != "" {
					reading = slices.Insert(reading, 0, wire.M(name, values[name]))
				}
			}
			if err := show(out, reading); err != nil {
				return err
			}
		}
	}
	const mostErrors = 10
	if !found {
		return fmt.Errorf("the log has no frame of a reader %q", reader)
	} else if len(errs) > mostErrors {
		errs = append(errs[:mostErrors], fmt.Errorf("and %d more; --reader NAME leaves out the frames of other protocols", len(errs)-mostErrors))
	}
	return errors.Join(errs...)
}

// traced keeps the readings that suit the frame's direction, if any does.
func traced(p *readers.Protocol, sent bool, digits, hidden string) ([]wire.Object, error) {
	frame, err := parse(digits)
	if err != nil {
		return nil, err
	}
	if n, err := strconv.Atoi(hidden); err == nil {
		direction := map[bool]string{true: "host", false: "device"}[sent]
		return []wire.Object{{wire.M("direction", direction), wire.M("start", frame), wire.M("hidden_bytes", n), wire.M("note", "the rest may hold a password, and was not logged")}}, nil
	}
	readings, err := p.Explain(frame)
	suited := slices.DeleteFunc(slices.Clone(readings), func(reading wire.Object) bool {
		direction := reading.Get("direction").Text()
		return (direction == "host" || direction == "command") != sent
	})
	if len(suited) > 0 {
		return suited, nil
	}
	return readings, err
}
