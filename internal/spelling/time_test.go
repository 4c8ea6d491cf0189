package spelling

import (
	"testing"
	"time"
)

func TestTimesAreTakenAsPeopleTypeThem(t *testing.T) {
	now := time.Date(2026, 12, 21, 0, 30, 0, 0, time.FixedZone("", 3600))
	for text, want := range map[string]string{
		"now": "2026-12-20T23:30:00Z", "1h": "2026-12-20T22:30:00Z", "-1h30m": "2026-12-20T22:00:00Z", "1.5 hours ago": "2026-12-20T22:00:00Z",
		"7d": "2026-12-13T23:30:00Z", "2 Weeks": "2026-12-06T23:30:00Z", "today": "2026-12-20T23:00:00Z", "yesterday": "2026-12-19T23:00:00Z",
		"9:15": "2026-12-21T08:15:00Z", "2026-12-01": "2026-11-30T23:00:00Z", "2026-12-01 14:30": "2026-12-01T13:30:00Z",
		"2026-12-01T14:30:05.25Z": "2026-12-01T14:30:05.25Z", "2026-12-01 14:30:00+00:00": "2026-12-01T14:30:00Z", "2026-12-01 14:30:00-05": "2026-12-01T19:30:00Z",
		"": "", "10": "", "5ms": "", "1 month": "", "-": "", "2026-02-30": "", "21.12.2026": "", "25:00": "", "99999999w": "", "1h later": "",
	} {
		got, err := Time(text, now)
		if (err != nil) != (want == "") || err == nil && got.UTC().Format(time.RFC3339Nano) != want {
			t.Errorf("%q is %v, %v; want %q", text, got, err, want)
		}
	}
}
