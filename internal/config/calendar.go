package config

import (
	"time"
	_ "time/tzdata" // a container or a small box may have none
)

func partOfDay(text string) (time.Duration, string, error) {
	d, normal, err := duration(0, 24*time.Hour)(text)
	if err == nil && d > 0 && (d%time.Second != 0 || 24*time.Hour%d != 0) {
		return refuse[time.Duration](text, "does not divide a day into equal parts of whole seconds, as 15m and 1h do")
	}
	return d, normal, err
}

func timeOfDay(text string) (time.Duration, string, error) {
	t, err := time.Parse("15:04", text)
	if err != nil {
		return refuse[time.Duration](text, "is not a time of day such as 04:00")
	}
	return time.Duration(t.Hour())*time.Hour + time.Duration(t.Minute())*time.Minute, t.Format("15:04"), nil
}

func timeZone(text string) (*time.Location, string, error) {
	zone, err := time.LoadLocation(text)
	if err != nil {
		return refuse[*time.Location](text, "is not a zone's name such as Europe/Berlin or UTC, in which case matters")
	}
	return zone, text, nil
}
