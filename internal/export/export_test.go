package export

import (
	"encoding/csv"
	"net/url"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
)

var noon = time.Date(2026, 12, 21, 12, 0, 0, 0, time.FixedZone("", 3600))

// cells returns the cells of an event that are not empty, as a CSV reader sees them.
func cells(t *testing.T, e event.Event) map[string]string {
	t.Helper()
	var out strings.Builder
	w := NewEventWriter(&out, CSV, nil, noon.Location())
	stored, _ := e.AppendJSON(nil)
	if w.Add(stored) != nil || w.Flush() != nil {
		t.Fatal("cannot write")
	}
	rows, err := csv.NewReader(strings.NewReader(out.String())).ReadAll()
	if err != nil || len(rows) != 2 {
		t.Fatalf("%v in %s", err, &out)
	}
	got := map[string]string{}
	for i, cell := range rows[1] {
		if cell != "" {
			got[rows[0][i]] = cell
		}
	}
	return got
}

func TestEachKindOfValueHasItsCell(t *testing.T) {
	got := cells(t, event.Event{
		ID: "gw-x-7", Seq: 7, Type: event.Carried, Time: event.At(noon), Gateway: "gw", Reader: "01", EPC: event.Hex{0x30, 0xE4},
		RSSIdBm: event.Some(-53.5), Cached: true, GTIN: "00952123000422", EPCs: []event.Hex{{1}, {0xAB}}, Zone: `门 "a", b:}\`,
	})
	want := map[string]string{
		"id": "gw-x-7", "seq": "7", "type": "carried", "time": "2026-12-21T11:00:00.000Z", "local_time": "2026-12-21 12:00:00", "gateway": "gw",
		"reader": `="01"`, "epc": `="30E4"`, "rssi_dbm": "-53.5", "cached": "true", "gtin": `="00952123000422"`, "epcs": `="01 AB"`, "zone": `门 "a", b:}\`,
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %q\nwant %q", got, want)
	}
}

func TestATagsTextIsNeitherFormulaNorNumber(t *testing.T) {
	long := strings.Repeat("1", 256)
	for serial, want := range map[string]string{
		"007": `="007"`, "MAR1": `="MAR1"`, "1,5": `="1,5"`, "a=b": `="a=b"`, long: "'" + long,
		"=1+1": "'=1+1", "+1": "'+1", "-1": "'-1", "@SUM(A1)": "'@SUM(A1)", " =1": " '=1", "\t=1": "\t'=1",
		`1"&A1&"`: `1"&A1&"`, `a;"=1`: `a;"'=1`, "a\n=1": "a\n'=1",
	} {
		if got := cells(t, event.Event{Type: event.Tag, Serial: serial})["serial"]; got != want {
			t.Errorf("%q is written as %q, want %q", serial, got, want)
		}
	}
}

func TestARequestMeansTheSameOnceItIsSpeltAgain(t *testing.T) {
	first, err := ParseEvents(url.Values{"since": {"yesterday"}, "until": {"1h"}, "reader": {"Dock, exit", "bay"}, "type": {"tag"}, "after": {"9"}}, noon)
	if err != nil {
		t.Fatal(err)
	}
	query, _ := url.ParseQuery(Query(first.Selection).Encode())
	got, err := ParseEvents(query, time.Now())
	if err != nil || !got.Since.Equal(noon.Add(-36*time.Hour)) || !got.Until.Equal(noon.Add(-time.Hour)) || got.After != 9 ||
		!slices.Equal(got.Readers, []string{"dock", "exit", "bay"}) || !slices.Equal(got.Types, []string{"tag"}) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestAFaultyRequestNamesItsFault(t *testing.T) {
	for text, want := range map[string]string{
		"since=soon": `since: "soon" is not a time`, "since=today&until=today": "later than since", "type=tags": `did you mean "tag"`,
		"columns=epx": `did you mean "epc"`, "readers=a": `did you mean "reader"`, "after=-1": "whole number",
	} {
		query, _ := url.ParseQuery(text)
		if _, err := ParseEvents(query, noon); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", text, err)
		}
	}
}
