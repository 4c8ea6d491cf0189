package selftest

import (
	"flag"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/rfid-edge/rfid-edge/internal/testkit/playback"
	"github.com/rfid-edge/rfid-edge/internal/testkit/readertest"
)

var update = flag.Bool("update", false, "record the simulators afresh")

// Each recording's result and tag lines are what today's driver must make of its frames.
func TestEachRecordingGivesItsResultsAgain(t *testing.T) {
	t.Parallel()
	if *update {
		t.Run("record", recordSimulators)
	}
	for name, want := range playback.All(t) {
		onBench(t, name, func(b *bench) {
			b.Config = playback.Config(b.T, want, b.pipes.Serve(b.T, playback.New(want)).Link())
			if epc := want.Options["write"]; epc != "" {
				b.Write = readertest.Bytes(b.T, epc)
			}
			for text := range strings.SplitSeq(want.Options["antennas"], ",") {
				if antenna, err := strconv.Atoi(text); err == nil {
					b.Antennas = append(b.Antennas, antenna)
				}
			}
			_ = b.run()
			for _, result := range want.Results {
				if !result.Incomplete {
					b.expect(result.Name, result.Verdict)
				}
			}
			for _, tag := range want.Tags {
				if !slices.Contains(b.Tags, tag) {
					b.Errorf("%v was not read", tag)
				}
			}
		})
	}
}

func recordSimulators(t *testing.T) {
	for family, setUp := range families {
		onBench(t, family, func(b *bench) {
			setUp(b)
			b.Write, b.Source = epcOf(1), "Recorded from this project's simulator, not from hardware."
			b.mustPass()
			if err := os.WriteFile(filepath.Join(playback.Folder(), "simulated-"+family+".txt"), b.file.Bytes(), 0o644); err != nil {
				b.Error(err)
			}
		})
	}
}
