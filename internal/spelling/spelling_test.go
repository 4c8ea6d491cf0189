package spelling

import (
	"strings"
	"testing"
)

func TestOnlyACloseNameIsOffered(t *testing.T) {
	valid := strings.Fields("fcc etsi china beep raw id dock port set_power")
	for name, want := range map[string]string{
		"EU": "", "UK": "", "CN": "", "reset": "", "read": "", "dbm": "", "": "",
		"ETS": "etsi", "dok": "dock", "prot": "port", "setpower": "set_power", "dock_door": "dock",
	} {
		if got := Hint(name, valid); (got == "") != (want == "") || !strings.Contains(got, want) {
			t.Errorf("%q: got %q, want %q", name, got, want)
		}
	}
}
