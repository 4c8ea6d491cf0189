//go:build nosync

package buffer

// The nosync tag builds an agent that breaks the promise, so that the power-cut
// test can show that it would notice.
const noSync = true
