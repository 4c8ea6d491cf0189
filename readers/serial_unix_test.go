//go:build unix

package readers_test

import (
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

func TestASerialPortThatAnotherProgramHasLockedIsLeftAlone(t *testing.T) {
	t.Parallel()
	b := newBench(t, families[0])
	b.line = servePty(t, "", b.device(b.field))
	other, err := unix.Open(b.config().Link.Address, unix.O_RDWR|unix.O_NOCTTY|unix.O_CLOEXEC, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer unix.Close(other)
	lock := func() error { return unix.Flock(other, unix.LOCK_EX|unix.LOCK_NB) }
	if err := lock(); err != nil {
		t.Fatal(err)
	}
	b.start()
	eventually(t, "the reason", func() bool { return strings.Contains(b.Status().Reason, "another program") })
	if sent := b.line.Received(); len(sent) > 0 {
		t.Errorf("sent % X", sent)
	}
	_ = unix.Flock(other, unix.LOCK_UN)
	if b.expectReading(); lock() == nil {
		t.Error("the port is not locked while it is in use")
	}
	b.Stop()
	if err := lock(); err != nil {
		t.Errorf("after the stop: %v", err)
	}
}
