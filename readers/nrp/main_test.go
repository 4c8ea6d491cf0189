package nrp_test

import (
	"flag"
	"testing"
)

// TestMain sets defaults that the command line overrides.
func TestMain(m *testing.M) {
	_ = flag.Set("rapid.seed", "1")
	_ = flag.Set("test.parallel", "8") // the slow tests only wait for the driver's timeouts
	m.Run()
}
