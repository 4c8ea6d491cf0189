package commands

import (
	"testing"

	"github.com/rfid-edge/rfid-edge/readers/wire"
)

func TestATypedTimeStaysAsItWasTyped(t *testing.T) {
	for text, want := range map[string]string{"1h": "1h", "2026-12-21": "2026-12-21", "2026-12-21T10:00:00+01:00": "2026-12-21T09:00:00Z", "soon": ""} {
		if got, err := typedTime.Parse(wire.V(text)); (err != nil) != (want == "") || err == nil && got.Text() != want {
			t.Errorf("%s is %q, %v; want %q", text, got.Text(), err, want)
		}
	}
}
