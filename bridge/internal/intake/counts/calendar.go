package counts

import "time"

// Calendar says where hours, days and weeks begin.
type Calendar struct {
	Zone      *time.Location
	DayStarts time.Duration // after midnight, by the clock on the wall
}

// Step is a span over which visitors are added up.
type Step int

// The steps. A week starts with Monday's day.
const (
	Hour Step = iota
	Day
	Week
)

// Start returns the start of the step that holds t.
func (c Calendar) Start(t time.Time, step Step) time.Time {
	t = t.In(c.Zone)
	if step == Hour {
		return c.round(t, time.Hour)
	}
	year, month, day := t.Date()
	// Date takes seconds beyond 59 as the wall clock would, so this holds on the day that summer time starts.
	startOf := func(day int) time.Time {
		return time.Date(year, month, day, 0, 0, int(c.DayStarts.Seconds()), 0, c.Zone)
	}
	if t.Before(startOf(day)) {
		day--
	}
	if step == Week {
		day -= (int(time.Date(year, month, day, 12, 0, 0, 0, c.Zone).Weekday()) + 6) % 7
	}
	return startOf(day)
}

// round goes back to where the wall clock showed a whole number of these. An hour that it shows twice is two hours.
func (c Calendar) round(t time.Time, length time.Duration) time.Time {
	_, seconds := t.In(c.Zone).Zone()
	offset := time.Duration(seconds) * time.Second
	return t.Add(offset).Truncate(length).Add(-offset).In(c.Zone)
}

// bucket returns the start of the hour that holds t, or of the day if that began within the hour.
func (c Calendar) bucket(t time.Time) int64 {
	return max(c.Start(t, Hour).Unix(), c.Start(t, Day).Unix())
}
