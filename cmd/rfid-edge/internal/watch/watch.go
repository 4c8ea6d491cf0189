// Package watch adds up a reader's samples, and draws them as a table by tag and antenna.
package watch

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/rfid-edge/rfid-edge/cmd/rfid-edge/internal/terminal"
	"github.com/rfid-edge/rfid-edge/event"
)

const (
	// forgetAfter is how long a tag that is no longer read keeps its row.
	forgetAfter = 30 * time.Second
	// otherLines is the most that a table has besides its rows.
	otherLines = 8
)

// Table is what a reader has seen since the watch began.
type Table struct {
	Reader string
	Prefix string // hex digits in upper case, with which a tag must start

	latest event.Sample
	rows   map[key]*row
}

type key struct {
	tag     string
	antenna int
}

type row struct {
	key
	event.Sighting // the latest, with the best signal of all
	rate           float64
	unseen         time.Duration
}

// Add takes the next sample.
func (t *Table) Add(s event.Sample) {
	if t.latest = s; t.rows == nil {
		t.rows = map[key]*row{}
	}
	length := time.Duration(s.Millis) * time.Millisecond
	for k, r := range t.rows {
		if r.rate, r.unseen = 0, r.unseen+length; r.unseen > forgetAfter {
			delete(t.rows, k)
		}
	}
	for _, seen := range s.Tags {
		k := key{cmp.Or(seen.EPC.String(), seen.TID.String()), seen.Antenna}
		if !strings.HasPrefix(k.tag, t.Prefix) {
			continue
		}
		if old := t.rows[k]; old != nil && old.Best.Set && old.Raw == seen.Raw && (!seen.Best.Set || old.Best.Value > seen.Best.Value) {
			seen.Best = old.Best
		}
		t.rows[k] = &row{key: k, Sighting: seen, rate: float64(seen.Reads) / length.Seconds()}
	}
}

// Lines draws the table in at most height lines, or whole if that is zero.
func (t *Table) Lines(height int) []string {
	status, rows := t.latest.Reader, slices.Collect(maps.Values(t.rows))
	var text strings.Builder
	state := string(status.State)
	if status.State == event.Online && !status.Reading {
		state += ", not reading"
	}
	fmt.Fprintln(&text, strings.TrimSuffix(t.Reader+": "+terminal.Line(state+"; "+cmp.Or(status.Reason, terminal.Radio(status.Radio))), "; "))
	fmt.Fprintf(&text, "%s\n\n", t.totals(rows))

	left := 0
	if room := max(height-otherLines, 1); height > 0 && len(rows) > room {
		slices.SortFunc(rows, func(a, b *row) int {
			return cmp.Or(cmp.Compare(a.unseen, b.unseen), cmp.Compare(b.Best.Value, a.Best.Value), byName(a, b))
		})
		rows, left = rows[:room], len(rows)-room
	}
	slices.SortFunc(rows, byName) // so that a row stays in its place while an antenna is turned
	w := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	fmt.Fprintln(w, "TAG\tANTENNA\tREADS/S\tLAST\tBEST\t")
	for _, r := range rows {
		fmt.Fprintf(w, "%s\t%s\t%.0f\t%s\t%s\t%s\n", r.tag, cmp.Or(strings.TrimPrefix(fmt.Sprint(r.antenna), "0"), "-"), r.rate, r.signal(r.Last), r.signal(r.Best), r.remark())
	}
	_ = w.Flush() // into memory
	if left > 0 {
		fmt.Fprintf(&text, "and %d more rows; --epc PREFIX narrows them down\n", left)
	}
	if t.latest.Omitted > 0 {
		fmt.Fprintf(&text, "%d reads of further tags are left out\n", t.latest.Omitted)
	}
	var lines []string
	for line := range strings.Lines(text.String()) {
		lines = append(lines, strings.TrimRight(line, " \n"))
	}
	return lines
}

func byName(a, b *row) int { return cmp.Or(cmp.Compare(a.tag, b.tag), a.antenna-b.antenna) }

// totals also names an antenna that reads nothing.
func (t *Table) totals(rows []*row) string {
	tags, rate, byAntenna := map[string]bool{}, 0.0, map[int]int{}
	for _, antenna := range t.latest.Reader.Radio.Antennas {
		byAntenna[antenna] = 0
	}
	for _, r := range rows {
		if r.unseen == 0 {
			tags[r.tag], rate = true, rate+r.rate
			byAntenna[r.antenna]++
		}
	}
	text := fmt.Sprintf("tags in view: %d, at %.0f reads a second", len(tags), rate)
	for _, antenna := range slices.Sorted(maps.Keys(byAntenna)) {
		if antenna > 0 && len(byAntenna) > 1 {
			text += fmt.Sprintf("; antenna %d: %d", antenna, byAntenna[antenna])
		}
	}
	return text
}

func (r *row) signal(s event.Optional[float64]) string {
	switch {
	case !s.Set:
		return "-"
	case r.Raw:
		return fmt.Sprintf("%.0f raw", s.Value)
	}
	return fmt.Sprintf("%.3g dBm", s.Value)
}

func (r *row) remark() string {
	switch {
	case r.unseen > 0:
		return fmt.Sprintf("gone for %.0f s", r.unseen.Seconds())
	case r.Filtered == r.Reads:
		return "filtered"
	case r.Filtered > 0:
		return "partly filtered"
	}
	return ""
}
