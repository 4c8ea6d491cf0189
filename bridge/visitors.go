package bridge

import (
	"time"

	"github.com/rfid-edge/rfid-edge/bridge/internal/intake/counts"
)

// Step is a span over which visitors are added up. Config.TimeZone and Config.DayStarts say where each begins.
type Step int

// The steps. A week starts on Monday.
const (
	Hour = Step(counts.Hour)
	Day  = Step(counts.Day)
	Week = Step(counts.Week)
)

// Visits is the people who went in and out of an area in one step.
type Visits struct {
	Area  string    `json:"area"`
	Start time.Time `json:"start"` // in Config.TimeZone
	In    int       `json:"in"`
	Out   int       `json:"out"`
}

// Visitors adds up the hours from since up to until, or with no end if that is zero.
// It returns the steps in which anyone passed, oldest first.
func (b *Bridge) Visitors(since, until time.Time, step Step) (all []Visits) {
	for _, v := range b.intake.Visitors(since, until, counts.Step(step)) {
		all = append(all, Visits(v))
	}
	return all
}
