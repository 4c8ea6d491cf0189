//go:build !race

package e2e

var productFlags []string
