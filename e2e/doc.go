// Package e2e tests the built binary against real brokers and simulated devices.
//
// Tests that need another program, or root, skip without it. With
// EDGE_TEST_FULL=1 they fail instead, and the slowest tests run too.
package e2e
