//go:build !linux

package buffer

import "os"

func uncache(*os.File) {}

func allocate(f *os.File, from, to int64) error { return writeZeros(f, from, to) }
