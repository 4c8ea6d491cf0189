package spelling

import (
	"cmp"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"
)

var (
	agoPart  = regexp.MustCompile(`^(\d+(?:\.\d+)?) *([a-z]+) *`)
	agoUnits = map[string]time.Duration{
		"s": time.Second, "sec": time.Second, "second": time.Second, "m": time.Minute, "min": time.Minute, "minute": time.Minute,
		"h": time.Hour, "hour": time.Hour, "d": 24 * time.Hour, "day": 24 * time.Hour, "w": 7 * 24 * time.Hour, "week": 7 * 24 * time.Hour,
	}
)

// Time reads a time such as "1h" (ago), "yesterday", "14:30", "2026-12-21" or
// "2026-12-21 14:30". One with no zone of its own is in the zone of now.
func Time(text string, now time.Time) (time.Time, error) {
	word := strings.ToLower(strings.TrimSpace(text))
	year, month, day := now.Date()
	switch word {
	case "now":
		return now, nil
	case "today":
		return time.Date(year, month, day, 0, 0, 0, 0, now.Location()), nil
	case "yesterday":
		return time.Date(year, month, day-1, 0, 0, 0, 0, now.Location()), nil
	}
	if d, ok := ago(word); ok {
		return now.Add(-d), nil
	}
	stamp := strings.ToUpper(word)
	if strings.Contains(stamp, ":") && !strings.Contains(stamp, "-") {
		stamp = now.Format("2006-01-02 ") + stamp
	}
	date, clock, _ := strings.Cut(strings.Replace(stamp, "T", " ", 1), " ")
	for _, layout := range []string{"15:04:05", "15:04"} {
		for _, zone := range []string{"", "Z07:00", "Z0700", "Z07", " Z07:00", " Z0700"} {
			if t, err := time.ParseInLocation("2006-01-02 "+layout+zone, date+" "+cmp.Or(clock, "00:00"), now.Location()); err == nil {
				return t, nil
			}
		}
	}
	return time.Time{}, fmt.Errorf("%s is not a time such as 1h, 7d, yesterday, 2026-12-21, 2026-12-21 14:30 or 2026-12-21T14:30:00Z", Quote(text))
}

// ago reads "90m", "1h30m", "-1h" or "2 days ago".
func ago(text string) (total time.Duration, ok bool) {
	const longest = 200 * 365 * 24 * time.Hour // a Duration holds 292 years
	for text = strings.TrimSuffix(strings.TrimPrefix(text, "-"), " ago"); text != ""; ok = true {
		part := agoPart.FindStringSubmatch(text)
		if part == nil {
			return 0, false
		}
		unit := agoUnits[part[2]]
		if len(part[2]) > 3 { // a plural, which "ms" is not
			unit = agoUnits[strings.TrimSuffix(part[2], "s")]
		}
		n, _ := strconv.ParseFloat(part[1], 64) // too large a number is infinite
		if unit == 0 || n*float64(unit) > float64(longest-total) {
			return 0, false
		}
		total, text = total+time.Duration(n*float64(unit)), text[len(part[0]):]
	}
	return total, ok
}
