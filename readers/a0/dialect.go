package a0

import (
	"slices"
	"strings"
)

// dialect is a set of dialects. A device's is known once one is left.
type dialect uint8

const (
	draft dialect = 1 << iota
	ucchip
	r2000

	// endless dialects read until they are stopped.
	endless = draft | ucchip
	// narrow dialects count antennas from 0, and give a word address one byte.
	narrow     = draft | r2000
	anyDialect = draft | ucchip | r2000
)

var dialectNames = []string{"draft", "ucchip", "r2000"}

// parseDialect returns the empty set for a name that it does not know.
func parseDialect(name string) dialect {
	name = strings.ToLower(name)
	if name == "" || name == "auto" {
		return anyDialect
	}
	if i := slices.Index(dialectNames, name); i >= 0 {
		return 1 << i
	}
	return 0
}

// within reports whether every dialect of d is among the others.
func (d dialect) within(others dialect) bool { return d&^others == 0 }

func (d dialect) known() bool { return d == draft || d == ucchip || d == r2000 }

func (d dialect) names() []string {
	var names []string
	for i, name := range dialectNames {
		if d>>i&1 != 0 {
			names = append(names, name)
		}
	}
	return names
}

func (d dialect) String() string { return strings.Join(d.names(), " or ") }

// versionSenders goes by a version's length: only ucchip adds the model.
func versionSenders(size int) dialect {
	switch size {
	case 2:
		return narrow
	case 3:
		return ucchip
	}
	return anyDialect
}

// senders returns the dialects in which a device could have sent this frame.
func senders(frame []byte) dialect {
	code, data := codeOf(frame), dataOf(frame)
	switch {
	case code == codeVersion:
		return versionSenders(len(data))
	case code == codeBuffered && len(data) == 2:
		return endless
	case code == codeRealTime && len(data) == 1 && data[0] == statusOK:
		return endless
	case isSummary(code, data):
		return r2000
	}
	return tagSenders(code, data)
}
