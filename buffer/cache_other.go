//go:build !linux

package buffer

import "os"

func uncache(*os.File) {}
