// Package export is what `rfid-edge export` and the status page's files have in
// common: how a request is spelt, and how its answer is written.
package export

import (
	"errors"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/rfid-edge/rfid-edge/bridge"
	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/spelling"
)

// Format is a kind of file, named as its extension.
type Format string

// The formats.
const (
	CSV       Format = "csv"
	JSONLines Format = "jsonl"
)

// MissedTrailer is the HTTP trailer that has the first result of [bridge.Bridge.Export].
const MissedTrailer = "Events-Missed"

// Events is a request for events.
type Events struct {
	bridge.Selection
	Columns []string // of a CSV file
}

// ParseEvents reads a request. Its times count from now, and are in the zone of now.
func ParseEvents(query url.Values, now time.Time) (e Events, err error) {
	if err = allOf("parameter", slices.Sorted(maps.Keys(query)), []string{"since", "until", "reader", "type", "columns", "after"}); err != nil {
		return e, err
	}
	if e.Since, e.Until, err = span(query, now); err != nil {
		return e, err
	}
	if text := query.Get("after"); text != "" {
		if e.After, err = strconv.ParseUint(text, 10, 64); err != nil {
			return e, fmt.Errorf("after: %s is not a whole number", spelling.Quote(text))
		}
	}
	var types []string
	for _, t := range event.Types() {
		types = append(types, string(t))
	}
	e.Readers, e.Types, e.Columns = list(query["reader"]), list(query["type"]), list(query["columns"])
	return e, errors.Join(allOf("type", e.Types, types), allOf("columns", e.Columns, eventColumns()))
}

// Query spells a selection so that it means the same at any time, and in any zone.
func Query(s bridge.Selection) url.Values {
	query := url.Values{"reader": s.Readers, "type": s.Types}
	for name, t := range map[string]time.Time{"since": s.Since, "until": s.Until} {
		if !t.IsZero() {
			query.Set(name, t.UTC().Format(time.RFC3339Nano))
		}
	}
	if s.After > 0 {
		query.Set("after", strconv.FormatUint(s.After, 10))
	}
	return query
}

func span(query url.Values, now time.Time) (since, until time.Time, err error) {
	if text := query.Get("since"); text != "" {
		if since, err = spelling.Time(text, now); err != nil {
			return since, until, fmt.Errorf("since: %w", err)
		}
	}
	if text := query.Get("until"); text != "" {
		if until, err = spelling.Time(text, now); err != nil {
			return since, until, fmt.Errorf("until: %w", err)
		}
		if !until.After(since) {
			err = errors.New("until must be later than since (a date means the start of that day, so for one whole day give the next as until)")
		}
	}
	return since, until, err
}

// list takes names that are repeated, comma separated or both.
func list(values []string) []string {
	return strings.FieldsFunc(strings.ToLower(strings.Join(values, ",")), func(r rune) bool { return r == ',' || r == ' ' })
}

func allOf(what string, names, valid []string) error {
	for _, name := range names {
		if !slices.Contains(valid, name) {
			return fmt.Errorf("%s: %s is not one of %s%s", what, spelling.Quote(name), strings.Join(valid, ", "), spelling.Hint(name, valid))
		}
	}
	return nil
}
