package readers_test

import (
	"flag"
	"testing"
)

// TestMain sets a default that the command line overrides.
func TestMain(m *testing.M) {
	_ = flag.Set("test.parallel", "8") // the slow tests only wait for the drivers' timeouts
	m.Run()
}
