package web

import (
	"net/http"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/rfid-edge/rfid-edge/event"
)

// scrape returns the metrics of a gateway that has every one of them.
func scrape(t *testing.T) string {
	t.Helper()
	g := working()
	g.status.Buffer = event.BufferStatus{Backlog: 900, Fill: 0.25, FullInS: event.Some[int64](3600), Lost: 3, WrittenBytes: event.Some[uint64](1), WrittenPerDay: event.Some[uint64](2)}
	g.status.Areas, g.status.Rules = []event.AreaStatus{{Area: "hall"}}, map[string]event.RuleStatus{"theft": {}}
	g.status.ClockSynced = event.Some(true)
	g.status.Readers["shelf"] = event.ReaderStatus{State: event.Offline, Protocol: "a0", Device: event.Device{Model: "R\xff\"\n"}}
	g.status.Readers["belt"] = event.ReaderStatus{State: event.Fault}
	got := ask(t, http.MethodGet, serve(t, Handler(g))+"/metrics", "")
	if got.code != http.StatusOK {
		t.Fatalf("%d: %s", got.code, got.body)
	}
	return got.body
}

func TestMetricsFollowTheStatus(t *testing.T) {
	t.Parallel()
	lines := strings.Split(scrape(t), "\n")
	for _, want := range []string{
		`rfid_info{gateway="gw1",version="v1.2.3"} 1`,
		`rfid_healthy 1`,
		`rfid_uplink_up 1`,
		`rfid_uplink_published_events_total 4321`,
		`rfid_buffer_backlog_events 900`,
		`rfid_buffer_fill_ratio 0.25`,
		`rfid_buffer_full_in_seconds 3600`,
		`rfid_buffer_lost_events_total 3`,
		`rfid_reader_up{reader="shelf"} 0`,
		`rfid_reader_up{reader="belt"} 1`,
		`rfid_reader_fault{reader="belt"} 1`,
		`rfid_reader_info{firmware="",model="R` + "\uFFFD" + `\"\n",protocol="a0",reader="shelf"} 1`,
		`rfid_reader_passages_total{direction="out",reader="lobby"} 34`,
		`rfid_antenna_reads_total{antenna="2",reader="dock"} 300`,
		`rfid_zone_tags{zone="inside"} 12`,
	} {
		if !slices.Contains(lines, want) {
			t.Errorf("missing: %s", want)
		}
	}
}

func metricNames(text string) []string {
	return slices.Compact(slices.Sorted(slices.Values(regexp.MustCompile(`\brfid_[a-z_]+`).FindAllString(text, -1))))
}

func namesIn(t *testing.T, path string) []string {
	t.Helper()
	text, err := os.ReadFile("../../" + path)
	names := metricNames(string(text))
	if len(names) == 0 {
		t.Fatalf("%s names no metric: %v", path, err)
	}
	return names
}

func TestAlertRulesAndTheManualNameRealMetrics(t *testing.T) {
	t.Parallel()
	served := metricNames(scrape(t))
	for _, name := range namesIn(t, "examples/prometheus/alerts.yml") {
		if !slices.Contains(served, name) {
			t.Errorf("an alert uses %s, which is not served", name)
		}
	}
	if listed := namesIn(t, "docs/monitoring.md"); !slices.Equal(listed, served) {
		t.Errorf("the manual lists %v\nbut served are %v", listed, served)
	}
}
