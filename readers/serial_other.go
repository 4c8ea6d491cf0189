//go:build !unix

package readers

// lockSerial has nothing to do where a port can be opened only once.
func lockSerial(string) (unlock func(), err error) { return func() {}, nil }
