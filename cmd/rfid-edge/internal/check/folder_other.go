//go:build !linux && !darwin

package check

// Here a running agent is known only by its status page.
func inUse(string) bool { return false }

func freeSpace(string) (bytes uint64, known bool) { return 0, false }
