//go:build unix

package readers

import (
	"errors"

	"golang.org/x/sys/unix"
)

// lockSerial takes the advisory lock that terminal programs and pyserial take.
// The library hides its descriptor, so the lock has one of its own.
func lockSerial(path string) (unlock func(), err error) {
	fd, err := unix.Open(path, unix.O_RDONLY|unix.O_NOCTTY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return func() {}, nil //nolint:nilerr // opening the port fails as well, and says why
	}
	unlock = func() { _ = unix.Close(fd) }
	if errors.Is(unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB), unix.EWOULDBLOCK) {
		unlock()
		return nil, errPortLocked
	}
	return unlock, nil
}
