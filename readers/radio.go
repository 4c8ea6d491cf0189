package readers

import (
	"regexp"

	"github.com/rfid-edge/rfid-edge/event"
)

// Surveyor is a [Driver] that can ask its device how the radio is set. The session
// calls Survey after Connect, after a setting was written, and after a command that
// may have changed the radio. A probe calls it after Identify, so it must change
// nothing, and stop no inventory. It leaves out what the device does not tell just now.
type Surveyor interface{ Survey() event.Radio }

// radioCommand matches the names of the commands, common or native, after which the radio is looked at again.
var radioCommand = regexp.MustCompile(`power|region|band|frequenc|spectrum|radio|antenna|default|factory|^raw$`)

// survey brings the status up to date, if the radio may have changed.
func (s *Session) survey() {
	if d, can := s.driver.(Surveyor); can && s.surveyDue && s.err == nil {
		s.reader.health.setRadio(d.Survey())
	}
	s.surveyDue = false
}
