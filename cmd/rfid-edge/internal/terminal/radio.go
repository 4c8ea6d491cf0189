package terminal

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/rfid-edge/rfid-edge/event"
)

// Radio sums up how a device transmits, as in "etsi, 30 dBm, antenna 1 of 4". It is empty if nothing is known.
func Radio(r event.Radio) string {
	antennas := ""
	if len(r.Antennas) > 0 {
		antennas = "antenna " + Numbers(r.Antennas)
	}
	if len(r.Antennas) > 1 {
		antennas = "antennas " + Numbers(r.Antennas)
	}
	if antennas != "" && r.Ports > 0 {
		antennas += fmt.Sprint(" of ", r.Ports)
	}
	parts := slices.DeleteFunc([]string{r.Region, Power(r), antennas}, func(part string) bool { return part == "" })
	return Line(strings.Join(parts, ", "))
}

// Power gives the power of the antennas in use, as one value or as the lowest and the highest.
func Power(r event.Radio) string {
	powers := maps.Clone(r.PowerDBm)
	maps.DeleteFunc(powers, func(antenna int, _ float64) bool { return len(r.Antennas) > 0 && !slices.Contains(r.Antennas, antenna) })
	switch values := slices.Compact(slices.Sorted(maps.Values(powers))); len(values) {
	case 0:
		return ""
	case 1:
		return fmt.Sprintf("%g dBm", values[0])
	default:
		return fmt.Sprintf("%g to %g dBm", values[0], values[len(values)-1])
	}
}

// Numbers writes a list as the settings take it: 1,2,4.
func Numbers(list []int) string {
	return strings.ReplaceAll(strings.Trim(fmt.Sprint(list), "[]"), " ", ",")
}
