package main

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/inspect"
	"github.com/rfid-edge/rfid-edge/internal/sim/gatesim"
	"github.com/rfid-edge/rfid-edge/internal/testkit/brokertest"
	"github.com/rfid-edge/rfid-edge/internal/testkit/readertest"
)

func TestSelftestPrintsATableAndLeavesARecording(t *testing.T) {
	t.Parallel()
	gate := gatesim.New(gatesim.Options{Address: 7})
	gate.Walk(event.In)
	link, file := readertest.Serve(t, gate).Link(), filepath.Join(t.TempDir(), "report.txt")
	selftest := func(args ...string) *invocation {
		return start(t, append([]string{"selftest", link, "--protocol=gate", "--address=7", "--output=" + file}, args...)...)
	}
	selftest().exits(0, "not offered", file).await(`pass +stored records`)
	text, _ := os.ReadFile(file)
	if r, err := inspect.ParseRecording(string(text)); err != nil || r.Options["address"] != "7" || len(r.Frames) == 0 || gate.Queued() != 1 {
		t.Errorf("%v; the gate holds %d records:\n%s", err, gate.Queued(), text)
	}

	gate.SetQuirks(gatesim.Quirks{ModuleLost: true})
	selftest().exits(exitFailure, "1 of the checks failed").await(`fail +reader module`)

	selftest("--write=12").exits(exitFailure, "whole EPC")
	selftest("--antennas=0").exits(exitFailure, "count from 1")
	selftest("--dialect=ucchip").exits(exitFailure, "dialect does not apply")
	selftest("--output="+filepath.Join(file, "below")).exits(exitFailure, "--output")
	start(t, "selftest", brokertest.FreeAddress(t)).exits(exitFailure, "no device answered")
}
