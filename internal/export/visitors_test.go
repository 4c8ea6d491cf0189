package export

import (
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/bridge"
)

func TestVisitorsComeInWholeStepsAndADateMeansItsDay(t *testing.T) {
	var totals []bridge.Visits
	for day := 18; day <= 21; day++ {
		totals = append(totals, bridge.Visits{Area: "=hall", Start: time.Date(2026, 12, day, 4, 0, 0, 0, noon.Location()), In: day, Out: 1})
	}
	const row = "'=hall,2026-12-DDT04:00:00+01:00,2026-12-DD,DD,1\n"
	for text, days := range map[string]string{
		"": "18 19 20 21", "since=2026-12-19&until=2026-12-21": "19 20", "since=1h": "21", "since=03:00": "20 21", "until=2026-12-19T04:01": "18 19",
		"by=hour&since=2026-12-20T04:59&until=2026-12-21T04:00": "20",
	} {
		query, _ := url.ParseQuery(text)
		v, err := ParseVisitors(query, noon)
		var got strings.Builder
		want := "area,start,local_time,in,out\n"
		for day := range strings.FieldsSeq(days) {
			want += strings.ReplaceAll(row, "DD", day)
		}
		if v.Step == bridge.Hour {
			want = strings.Replace(want, "-20,", "-20 04:00:00,", 1)
		}
		if err != nil || v.Write(&got, CSV, totals) != nil || got.String() != want {
			t.Errorf("%s: %v\n%s", text, err, &got)
		}
	}
}
