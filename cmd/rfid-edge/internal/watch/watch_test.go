package watch

import (
	"strings"
	"testing"

	"github.com/rfid-edge/rfid-edge/event"
)

func sample(tags ...event.Sighting) event.Sample {
	radio := event.Radio{Region: "etsi\x1b[2J", PowerDBm: map[int]float64{1: 30, 2: 30, 3: 10}, Ports: 4, Antennas: []int{1, 2}}
	return event.Sample{Millis: 2000, Reader: event.ReaderStatus{State: event.Online, Reading: true, Radio: radio}, Tags: tags}
}

func tag(epc byte, dBm float64) event.Sighting {
	return event.Sighting{EPC: event.Hex{0x30, epc}, Antenna: 1, Reads: 20, Last: event.Some(dBm), Best: event.Some(dBm)}
}

func TestTheTableKeepsTheBestSignalAndTheTagsThatLeft(t *testing.T) {
	table := Table{Reader: "dock", Prefix: "30"}
	table.Add(sample(tag(1, -45), tag(2, -70.25), event.Sighting{EPC: event.Hex{0xE2}, Reads: 1}))
	weak, raw := tag(1, -61), tag(3, 88)
	weak.Filtered, raw.Raw = 5, true
	table.Add(sample(weak, raw))
	const want = `dock: online; etsi [2J, 30 dBm, antennas 1,2 of 4
tags in view: 2, at 20 reads a second; antenna 1: 2; antenna 2: 0

TAG   ANTENNA  READS/S  LAST       BEST
3001  1        10       -61 dBm    -45 dBm    partly filtered
3002  1        0        -70.2 dBm  -70.2 dBm  gone for 2 s
3003  1        10       88 raw     88 raw`
	if got := strings.Join(table.Lines(0), "\n"); got != want {
		t.Errorf("got\n%s", got)
	}
	for range 16 {
		table.Add(sample())
	}
	if got := table.Lines(0); len(got) != 4 {
		t.Errorf("after half a minute: %q", got)
	}
}

func TestASmallScreenShowsTheStrongest(t *testing.T) {
	var tags []event.Sighting
	for n := range 50 {
		tags = append(tags, tag(byte(n), float64(n-90)))
	}
	var table Table
	table.Add(sample(tags...))
	lines := table.Lines(12)
	if text := strings.Join(lines, "\n"); len(lines) > 12 || !strings.Contains(text, "-41 dBm") || !strings.Contains(text, "and 46 more rows") {
		t.Errorf("got\n%s", text)
	}
}
