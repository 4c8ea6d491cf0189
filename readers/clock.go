package readers

import (
	"time"

	"github.com/rfid-edge/rfid-edge/event"
)

const (
	// clockSlack is how far ahead a device's clock can seem through the error in reading it.
	clockSlack = 2 * time.Second
	// longestStale is the most that our clock is thought to be behind: the time
	// since the box last ran, or since its system was built.
	longestStale = 5 * 365 * 24 * time.Hour
)

// MaySetClock reports whether a device whose clock shows this time now, or
// zero if it holds none, may be given ours. A box with no clock battery wakes
// with the time of its last shutdown, so until the system calls our clock
// synchronised, a device that is ahead may be the one that is right. After a
// no, ask again now and then.
func (s *Session) MaySetClock(deviceTime time.Time) bool {
	now := time.Now()
	if !event.Plausible(now) {
		return false
	}
	ahead := deviceTime.Sub(now)
	if ahead <= clockSlack || ahead > longestStale || s.reader.clockSynced().Or(true) {
		s.clockLeft = false
		return true
	}
	if !s.clockLeft {
		s.clockLeft = true
		s.Log().Warn("the device's clock is ahead of the gateway's, which is not synchronised; leaving it alone until it is", "ahead", ahead.Round(time.Second).String())
	}
	return false
}
