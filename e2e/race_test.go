//go:build race

package e2e

// Under go test -race, the agent is built with the race detector too.
var productFlags = []string{"-race"}
