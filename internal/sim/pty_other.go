//go:build !unix

package sim

import "errors"

// Pty needs a system with pseudo-terminals.
func Pty(string, ...Device) (*Line, error) {
	return nil, errors.New("this system has no pseudo-terminals; serve the simulator on TCP")
}
