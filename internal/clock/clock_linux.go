package clock

import "golang.org/x/sys/unix"

func synced() (yes, known bool) {
	// With no mode bits this only asks. A service's system call filter may still refuse it.
	state, err := unix.Adjtimex(&unix.Timex{})
	return state != unix.TIME_ERROR, err == nil
}
