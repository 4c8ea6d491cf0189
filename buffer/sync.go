//go:build !nosync

package buffer

const noSync = false
