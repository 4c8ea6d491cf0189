package export

import (
	"bufio"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/rfid-edge/rfid-edge/bridge"
	"github.com/rfid-edge/rfid-edge/internal/spelling"
)

// Visitors is a request for the totals of each area.
type Visitors struct {
	Since, Until time.Time // zero for no bound
	Step         bridge.Step
}

var steps = map[string]bridge.Step{"hour": bridge.Hour, "day": bridge.Day, "week": bridge.Week}

// ParseVisitors reads a request. Its times count from now, and are in the zone of now.
func ParseVisitors(query url.Values, now time.Time) (v Visitors, err error) {
	for _, name := range slices.Sorted(maps.Keys(query)) {
		if name != "by" && name != "since" && name != "until" {
			return v, fmt.Errorf("%s does not apply to visitors, which take by, since and until", spelling.Quote(name))
		}
	}
	by := cmp.Or(strings.ToLower(query.Get("by")), "day")
	if err := allOf("by", []string{by}, []string{"hour", "day", "week"}); err != nil {
		return v, err
	}
	v.Step = steps[by]
	v.Since, v.Until, err = span(query, now)
	return v, err
}

// Reach returns a span that holds the whole of each step that the request touches.
func (v Visitors) Reach() (since, until time.Time) {
	const days = 8
	if !v.Until.IsZero() {
		until = v.Until.AddDate(0, 0, days)
	}
	return v.Since.AddDate(0, 0, -days), until
}

// touches reports whether the request has any part of the step that starts at a time. A day may
// start at 04:00, and whoever asks for a date means that day, and not the end of the one before.
func (v Visitors) touches(start time.Time) bool {
	stepFor := func(bound time.Time) (from, to time.Time) {
		if v.Step == bridge.Hour {
			return start, start.Add(time.Hour)
		}
		if from = start; bound.Equal(midnight(bound)) {
			from = midnight(start)
		}
		if v.Step == bridge.Week {
			return from, from.AddDate(0, 0, 7)
		}
		return from, from.AddDate(0, 0, 1)
	}
	_, to := stepFor(v.Since)
	from, _ := stepFor(v.Until)
	return to.After(v.Since) && (v.Until.IsZero() || from.Before(v.Until))
}

func midnight(t time.Time) time.Time {
	year, month, day := t.Date()
	return time.Date(year, month, day, 0, 0, 0, 0, t.Location())
}

// Write writes the file, given the totals over Reach.
func (v Visitors) Write(out io.Writer, format Format, totals []bridge.Visits) error {
	w, layout := bufio.NewWriter(out), time.DateOnly
	if v.Step == bridge.Hour {
		layout = time.DateTime
	}
	if format == CSV {
		fmt.Fprintln(w, "area,start,"+localTime+",in,out")
	}
	for _, row := range totals {
		switch {
		case !v.touches(row.Start):
		case format == CSV:
			fmt.Fprintf(w, "%s,%s,%s,%d,%d\n", appendText(nil, []byte(row.Area), false), row.Start.Format(time.RFC3339), row.Start.Format(layout), row.In, row.Out)
		default:
			if err := json.NewEncoder(w).Encode(row); err != nil {
				return err
			}
		}
	}
	return w.Flush()
}
