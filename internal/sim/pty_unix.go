//go:build unix

package sim

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"syscall"

	"github.com/creack/pty"
	"go.bug.st/serial"
	"golang.org/x/sys/unix"
)

// Pty serves devices on a new pseudo-terminal. If alias is set it becomes a
// symbolic link to the terminal until the line closes, like an adapter's name
// under /dev/serial/by-id.
func Pty(alias string, devices ...Device) (*Line, error) {
	master, terminal, err := openPty()
	if err != nil {
		return nil, fmt.Errorf("open a pseudo-terminal: %w", err)
	}
	name := terminal.Name()
	if alias != "" {
		if info, err := os.Lstat(alias); err == nil && info.Mode()&fs.ModeSymlink != 0 {
			_ = os.Remove(alias) // left by a simulator that was killed
		}
		if err := os.Symlink(name, alias); err != nil {
			return nil, errors.Join(err, master.Close(), terminal.Close())
		}
		name = alias
	}
	l := newLine("serial://"+name, devices)
	l.setHost(master)
	l.running.Go(func() { l.serve(master) })
	l.running.Go(func() {
		// The terminal stays open here so that hosts can come and go. A host that
		// was killed leaves its exclusive claim behind, which a real port forgets.
		for fd := int(terminal.Fd()); l.ctx.Err() == nil; l.sleep(10 * tick) {
			_ = unix.IoctlSetInt(fd, unix.TIOCNXCL, 0)
		}
		_ = terminal.Close()
		if alias != "" {
			_ = os.Remove(alias)
		}
	})
	return l, nil
}

// openPty returns a raw terminal, and a master whose Read ends when it is closed.
func openPty() (master, terminal *os.File, err error) {
	blocking, terminal, err := pty.Open()
	if err != nil {
		return nil, nil, err
	}
	defer blocking.Close()
	// Opening it as a serial port turns off echo and line editing for good.
	port, err := serial.Open(terminal.Name(), &serial.Mode{})
	if err == nil {
		err = port.Close()
	}
	var fd int
	if err == nil {
		fd, err = unix.FcntlInt(blocking.Fd(), unix.F_DUPFD_CLOEXEC, 0)
	}
	if err == nil {
		err = syscall.SetNonblock(fd, true)
	}
	if err != nil {
		return nil, nil, errors.Join(err, terminal.Close())
	}
	return os.NewFile(uintptr(fd), "ptmx"), terminal, nil
}
