package brokertest

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"
)

// Find returns a program's path. It also looks in the sbin folders, where
// Debian puts its brokers and which an ordinary user's PATH lacks.
func Find(program string) (string, error) {
	for _, name := range []string{program, filepath.Join("/usr/sbin", program), filepath.Join("/usr/local/sbin", program)} {
		if path, err := exec.LookPath(name); err == nil {
			return path, nil
		}
	}
	return "", fmt.Errorf("%s is not installed", program)
}

// runProcess starts a broker program and waits for ready in its log.
func (b *Broker) runProcess(program, config, ready string) (stop func(), err error) {
	path, err := Find(program)
	if err != nil {
		return nil, err
	}
	log, err := os.Create(b.path("broker.log"))
	if err != nil {
		return nil, err
	}
	defer log.Close()
	cmd := exec.Command(path, "-c", config)
	cmd.Dir, cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = b.dir, log, log, dieWithParent()
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	b.reload = func() error { return cmd.Process.Signal(syscall.SIGHUP) }
	exited := make(chan struct{})
	go func() {
		defer close(exited)
		_ = cmd.Wait() // the log says more than the exit code
	}()
	stop = func() {
		if cmd.Process.Signal(syscall.SIGTERM) == nil {
			select {
			case <-exited:
			case <-time.After(5 * time.Second):
			}
		}
		_ = cmd.Process.Kill() // it has mostly gone already
		<-exited
	}
	for deadline := time.After(startTimeout); !strings.Contains(b.Log(), ready); {
		select {
		case <-exited:
			return nil, errors.New(program + " exited")
		case <-deadline:
			stop()
			return nil, errors.New(program + " did not get ready")
		case <-time.After(5 * time.Millisecond):
		}
	}
	return stop, nil
}
