package export

import (
	"bufio"
	"bytes"
	"encoding/json"
	"io"
	"reflect"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
)

// localTime is the one column that is no field of an event. A spreadsheet reads it as a date and a time.
const localTime = "local_time"

// codes are the columns that a spreadsheet must not take for a number or a date, whatever they start with.
var codes = []string{"epc", "pc", "tid", "user", "gtin", "serial", "lot", "epc_text", "epcs", "serial_number"}

// eventFields is the members of an event's JSON in their order, and which of them are times or dates.
var eventFields = sync.OnceValues(func() (names, times []string) {
	for _, f := range reflect.VisibleFields(reflect.TypeFor[event.Event]()) {
		if name, _, _ := strings.Cut(f.Tag.Get("json"), ","); name != "" && name != "-" {
			if names = append(names, name); f.Type == reflect.TypeFor[event.Time]() || f.Type == reflect.TypeFor[event.Date]() {
				times = append(times, name)
			}
		}
	}
	return names, times
})

func eventColumns() []string {
	names, _ := eventFields()
	return slices.Insert(slices.Clone(names), slices.Index(names, "time")+1, localTime)
}

// EventWriter writes a file of events.
type EventWriter struct {
	*bufio.Writer
	columns []column           // none for JSON lines
	values  map[string]*[]byte // of the event in hand, as JSON, by the member's name
	zone    *time.Location
}

type column struct {
	value             *[]byte
	code, time, local bool
}

// NewEventWriter starts a file, which Flush ends. With no columns, CSV has all of them.
func NewEventWriter(out io.Writer, format Format, columns []string, zone *time.Location) *EventWriter {
	w := &EventWriter{Writer: bufio.NewWriterSize(out, 64<<10), values: map[string]*[]byte{}, zone: zone}
	if format != CSV {
		return w
	}
	if len(columns) == 0 {
		columns = eventColumns()
	}
	_, times := eventFields()
	for _, name := range columns {
		member := name
		if name == localTime {
			member = "time"
		}
		if w.values[member] == nil {
			w.values[member] = new([]byte)
		}
		w.columns = append(w.columns, column{w.values[member], slices.Contains(codes, name), slices.Contains(times, name), name == localTime})
	}
	_, _ = w.WriteString(strings.Join(columns, ",") + "\n") // a later write reports the error
	return w
}

// Add writes an event, given its JSON as it was stored.
func (w *EventWriter) Add(stored []byte) error {
	if w.columns == nil {
		_, _ = w.Write(stored)
		return w.WriteByte('\n')
	}
	for _, c := range w.columns {
		*c.value = nil
	}
	for rest := stored; len(rest) > 1; {
		var name, value []byte
		name, rest = cutValue(rest[1:])
		value, rest = cutValue(rest[min(1, len(rest)):])
		if slot := w.values[string(bytes.Trim(name, `"`))]; slot != nil {
			*slot = value
		}
	}
	row := w.AvailableBuffer()
	for _, c := range w.columns {
		if len(*c.value) > 0 {
			row = w.appendCell(row, c)
		}
		row = append(row, ',')
	}
	row[len(row)-1] = '\n'
	_, err := w.Write(row)
	return err
}

func (w *EventWriter) appendCell(row []byte, c column) []byte {
	switch value := *c.value; {
	case c.local:
		var t time.Time
		_ = t.UnmarshalJSON(value) // the store wrote it
		return t.In(w.zone).AppendFormat(row, time.DateTime)
	case c.time:
		return append(row, unquote(value)...)
	case value[0] == '"':
		return appendText(row, unquote(value), c.code)
	case value[0] == '[' || value[0] == '{':
		var items []string
		if json.Unmarshal(value, &items) == nil {
			value = []byte(strings.Join(items, " "))
		}
		return appendText(row, value, c.code)
	default:
		return append(row, value...)
	}
}

// cutValue takes one value off the front of JSON that has no white space.
// Decoding each event with encoding/json would take most of an export's time.
func cutValue(b []byte) (value, rest []byte) {
	depth := 0
	for i := 0; i < len(b); i++ {
		switch c := b[i]; {
		case c == '"':
			for i++; i < len(b) && b[i] != '"'; i++ {
				if b[i] == '\\' {
					i++
				}
			}
		case c == '[' || c == '{':
			depth++
		case depth == 0 && (c == ',' || c == ':' || c == '}'):
			return b[:i], b[i:]
		case c == ']' || c == '}':
			depth--
		}
	}
	return b, nil
}

func unquote(value []byte) []byte {
	if bytes.IndexByte(value, '\\') < 0 {
		return bytes.Trim(value, `"`)
	}
	var text string
	_ = json.Unmarshal(value, &text) // the store wrote it
	return []byte(text)
}
