package compat

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	shared "github.com/rfid-edge/rfid-edge/internal/commands"
	"github.com/rfid-edge/rfid-edge/internal/protocols"
	"github.com/rfid-edge/rfid-edge/internal/web"
	"github.com/rfid-edge/rfid-edge/readers/wire"
)

// matches returns the first group of each match, after a prefix.
func matches(prefix, pattern, text string) (lines []string) {
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		lines = append(lines, prefix+match[1])
	}
	return lines
}

// settings reads the example file, which another test keeps equal to the tables of settings.
func settings(t *testing.T) []string {
	return matches("setting ", `(?m)^#(RFID_\w+)=`, read(t, "../../config.example.env"))
}

func flags(t *testing.T) (lines []string) {
	program := filepath.Join(t.TempDir(), "rfid-edge.exe")
	output(t, "go", "build", "-o", program, module+"cmd/rfid-edge")
	_, listing, _ := strings.Cut(output(t, program, "--help"), "Available Commands:")
	for _, subcommand := range matches("", `(?m)^  ([a-z]+) `, listing) {
		_, help, _ := strings.Cut(output(t, program, subcommand, "--help"), "\nFlags:")
		lines = append(lines, matches("cli "+subcommand+" ", `(?m)^ +(?:-\w, )?(--[\w-]+)`, help)...)
	}
	return lines
}

func commands() (lines []string) {
	add := func(target string, m *wire.Message) {
		start := fmt.Sprintf("command %s %s", target, m.Name)
		lines = slices.Concat(lines, []string{start + " level " + m.Level.String()},
			fields(start+" args.", wire.Describe(m.Args)), fields(start+" result.", wire.Describe(m.Result)))
	}
	for _, m := range shared.Gateway {
		add(event.GatewayName, m)
	}
	for _, p := range protocols.All() {
		dialects := p.Dialects
		if len(dialects) == 0 {
			dialects = []string{""}
		}
		for _, dialect := range dialects {
			for _, c := range p.Commands(dialect) {
				add(strings.TrimSuffix(p.Name+"/"+dialect, "/"), c.Message)
			}
		}
	}
	return lines
}

func fields(start string, described []wire.Description) (lines []string) {
	for _, d := range described {
		lines = append(append(lines, start+d.Name+" "+d.Type), fields(start+d.Name+".", d.Fields)...)
	}
	return lines
}

// everything is a gateway whose status gives every metric a value.
type everything struct{ web.Gateway }

func (everything) Healthy() error { return nil }

func (everything) Status() event.Status {
	return event.Status{
		Areas: []event.AreaStatus{{}}, Rules: map[string]event.RuleStatus{"a": {}},
		Uplink:      event.UplinkStatus{State: event.Online},
		Readers:     map[string]event.ReaderStatus{"dock": {Antennas: map[int]uint64{1: 1}, LastRead: event.At(time.Now())}},
		Buffer:      event.BufferStatus{FullInS: event.Some[int64](1), WrittenBytes: event.Some[uint64](1), WrittenPerDay: event.Some[uint64](1)},
		ClockSynced: event.Some(true),
		Zones:       map[string]int{"dock": 1},
	}
}

func metrics(t *testing.T) []string {
	answer := httptest.NewRecorder()
	web.Handler(everything{}).ServeHTTP(answer, httptest.NewRequest(http.MethodGet, "http://127.0.0.1/metrics", nil))
	if answer.Code != http.StatusOK {
		t.Fatalf("/metrics: %d %s", answer.Code, answer.Body)
	}
	return matches("metric ", `(?m)^(rfid_\S+) `, regexp.MustCompile(`="[^"]*"`).ReplaceAllString(answer.Body.String(), ""))
}
