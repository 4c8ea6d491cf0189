// Package history is a test of the delivery promise as a whole. It drives the
// real stages and a real buffer file, on a fake clock, through seeded random
// histories of reads, commands and faults, and one oracle judges each.
//
//	go test ./bridge/internal/history -histories 10000 -timeout 1h
//
// A failure prints its seed, and the history shrunk to a few steps. Writes are
// made to fail with the process's file size limit, so it runs only on Linux.
package history
