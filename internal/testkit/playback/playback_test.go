package playback_test

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rfid-edge/rfid-edge/event"
	"github.com/rfid-edge/rfid-edge/internal/inspect"
	"github.com/rfid-edge/rfid-edge/internal/protocols"
	"github.com/rfid-edge/rfid-edge/internal/testkit/playback"
	"github.com/rfid-edge/rfid-edge/internal/testkit/readertest"
	"github.com/rfid-edge/rfid-edge/readers"
)

// The agent asks other things than the self-test did, and in another order.
func TestTheAgentsDriverReadsFromEachRecording(t *testing.T) {
	unrecorded := protocols.Names()
	for name, recording := range playback.All(t) {
		unrecorded = slices.DeleteFunc(unrecorded, func(p string) bool { return p == recording.Options["protocol"] })
		if len(recording.Tags) == 0 {
			continue
		}
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			synctest.Test(t, func(t *testing.T) {
				var pipes readertest.Pipes
				config := playback.Config(t, recording, pipes.Serve(t, playback.New(recording)).Link())
				config.Antennas = []int{max(recording.Tags[0].Antenna, 1)}
				rig := readertest.StartAll(t, readertest.Setup{Configs: []readers.Config{config}, Pipes: &pipes})[0]
				for _, e := range rig.Await(event.Tag, 1) {
					if tag := (inspect.Tag{Antenna: e.Antenna, EPC: e.EPC.String()}); !slices.Contains(recording.Tags, tag) {
						t.Errorf("read %v, and the recording has %v", tag, recording.Tags)
					}
				}
			})
		})
	}
	if len(unrecorded) > 0 {
		t.Errorf("no recording of %v", unrecorded)
	}
}

func TestRequestsMayComeInAnyOrderAndNumber(t *testing.T) {
	recording, err := inspect.ParseRecording(strings.ReplaceAll(`option protocol nrp
received 0.000 99
sent 0.100 A1A1
received 0.100 01
sent 0.200 CCCC
received 0.200 0A
sent 0.300 A2A2
received 0.300 02
sent 0.400 CCCC
received 0.400 0B
skipped 0.400  +2
received 0.900 0C
sent 1.000 DDDD
received 1.000 0D +4
`, " ", "\t"))
	if err != nil {
		t.Fatal(err)
	}
	d := playback.New(recording)
	var out bytes.Buffer
	d.Connect(&out)
	for _, step := range [][2]string{
		{"", "99"}, {"A2A2", "02"}, {"CCCC", "0B0000"}, {"wait", "0C"}, {"CCCC", "0B0000"}, {"EEEE", ""},
		{"A1", ""}, {"A1", "0C01"}, {"EECCCC", "0A"}, {"DDDD", ""},
	} {
		if step[0] == "wait" {
			d.Tick(time.Now().Add(time.Second))
		} else {
			d.Receive(readertest.Bytes(t, step[0]))
		}
		if got := fmt.Sprintf("%X", out.Next(99)); got != step[1] {
			t.Errorf("%s gave %q, want %q", step[0], got, step[1])
		}
	}
}

func TestADamagedRecordingIsRefusedWithItsLine(t *testing.T) {
	for text, want := range map[string]string{
		"": "names no protocol", "option\tprotocol\tnrp\r\nsent 0.1 5A": "line 2", "sent\t0.1\t5": "line 1", "# a\nskipped\t0\t\t+-1": "line 2",
	} {
		if _, err := inspect.ParseRecording(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v", text, err)
		}
	}
}
