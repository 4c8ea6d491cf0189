// Package terminal makes a device's text safe to print.
package terminal

import (
	"strings"
	"unicode"

	"github.com/rfid-edge/rfid-edge/event"
)

// Line replaces whatever could move the cursor or start a new line.
func Line(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsGraphic(r) || r == '\u200D' { // the joiner is part of some letters and emoji
			return r
		}
		return ' '
	}, text)
}

// Device sums up what a device says about itself.
func Device(d event.Device) string {
	var parts []string
	for _, part := range [][2]string{{"model", d.Model}, {"serial number", d.SerialNumber}, {"firmware", d.Firmware}, {"dialect", d.Dialect}} {
		if part[1] != "" {
			parts = append(parts, part[0]+" "+part[1])
		}
	}
	if len(parts) == 0 {
		return "gives no model"
	}
	return Line(strings.Join(parts, ", "))
}
