//go:build !linux

package clock

func synced() (yes, known bool) { return false, false }
