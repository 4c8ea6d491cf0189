package inspect

import (
	"context"
	"fmt"
	"time"
)

// Planner is a driver that has a part of its own in the self-test. Without one,
// the test still asks what the device is and runs every query of level read.
type Planner interface{ SelftestPlan() Plan }

// Plan is a protocol's part in the self-test. Any field may be left out.
//
// Its functions run in place of the driver's Connect and Step, after Identify,
// with a sink that keeps nothing. They must not acknowledge or clear a record,
// write to flash, or change anything that Restore cannot put back.
type Plan struct {
	// Open makes the device idle, on each connection. It reports whether the
	// device showed that it was reading, other than by sending reads.
	Open func() (wasReading bool, err error)
	// Resume starts a device again that was reading, and was heard on these antennas, if on any.
	Resume func(antennas []int) error

	// Prepare notes what the inventories and the commands on tags will change,
	// and returns the antennas that the device may have. Its error says why
	// nothing may be read.
	Prepare func() (antennas []int, err error)
	// Restore puts that back, in an idle device. It may be called more than once.
	Restore func() error

	// Select chooses the antenna for the inventories and the commands on tags.
	Select func(antenna int) error
	// Start starts the inventory. A device that reads in rounds runs one, and is not left running.
	Start func() (running bool, err error)
	// Stop ends it, and returns any trouble that the radio reported meanwhile.
	Stop func() error
	// Probe is the query with which the driver tests the link while the inventory runs.
	Probe func() error
	// Inventories are the other ways in which the driver may read.
	Inventories []Inventory

	// Checks are the rest, such as of the records that the device stores.
	Checks []Check

	// Watch sees all traffic.
	Watch Tap
	// Redact is asked about a received frame that the protocol's Public would
	// hide. It returns a whole frame that holds no secret, or nil.
	Redact func(frame []byte) []byte
}

// OwnAntennas stands for whichever antennas the device is set to use, where a
// choice could not be put back.
const OwnAntennas = 0

// Antennas returns the numbers from 1 to n.
func Antennas(n int) (all []int) {
	for antenna := range n {
		all = append(all, antenna+1)
	}
	return all
}

// Inventory is a way to read on the selected antenna.
type Inventory struct {
	Name string
	TID  bool // its reads have one
	// Start is like the plan's own, and the plan's Stop follows it.
	Start func() (running bool, err error)
}

// Check is one row of the table. Run returns what it saw, or an error, which is
// a failure unless it is an [Unproven]. It must not wait on once ctx has ended.
type Check struct {
	Name string
	Run  func(ctx context.Context) (detail string, err error)
}

// Verdict is how a check went.
type Verdict string

// The verdicts.
const (
	Pass       Verdict = "pass"
	Fail       Verdict = "fail"
	NotOffered Verdict = "not offered" // the device lacks it, and the driver can do without
	NotTried   Verdict = "not tried"   // it needs a tag, or could have lost something
)

// Unproven is why a check neither passed nor failed.
type Unproven struct {
	Verdict Verdict
	Reason  string
	// LastAntenna says that the device has no such antenna, nor any after it.
	LastAntenna bool
}

func (u *Unproven) Error() string { return u.Reason }

// Lacks returns the error for something that is [NotOffered].
func Lacks(format string, args ...any) error {
	return &Unproven{Verdict: NotOffered, Reason: fmt.Sprintf(format, args...)}
}

// Untried returns the error for something that is [NotTried].
func Untried(format string, args ...any) error {
	return &Unproven{Verdict: NotTried, Reason: fmt.Sprintf(format, args...)}
}

// Await lets frames arrive until done, which may be nil, or for the limit. Its
// error is that of ctx or of the link. Pause is the session's.
func Await(ctx context.Context, pause func(time.Duration) error, limit time.Duration, done func() bool) error {
	const step = 20 * time.Millisecond
	for end := time.Now().Add(limit); ctx.Err() == nil && time.Now().Before(end) && (done == nil || !done()); {
		if err := pause(step); err != nil {
			return err
		}
	}
	return ctx.Err()
}
