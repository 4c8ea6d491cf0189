// Package spelling reads words as people type them, and finds the name that someone meant.
package spelling

import (
	"bytes"
	"fmt"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
)

// maxName bounds the work spent on a name, and how much of it is quoted back.
const maxName = 80

// Nearest returns the valid name closest to name, ignoring case, and how many
// edits apart they are. It returns "" if there are no valid names.
func Nearest(name string, valid []string) (nearest string, edits int) {
	name = strings.ToLower(name[:min(len(name), maxName)])
	for _, v := range valid {
		if d := levenshtein.ComputeDistance(name, strings.ToLower(v)); nearest == "" || d < edits {
			nearest, edits = v, d
		}
	}
	return nearest, edits
}

// Hint returns ` (did you mean "x"?)` for the end of an error message, or "" if no name is close.
// A far one does harm: someone who is offered "fcc" for "EU" may transmit in another continent's band.
func Hint(name string, valid []string) string {
	nearest, edits := Nearest(name, valid)
	a, b := []byte(strings.ToLower(name)), []byte(strings.ToLower(nearest))
	cutShort := min(len(a), len(b)) >= 3 && (bytes.Contains(a, b) || bytes.Contains(b, a))
	slices.Sort(a)
	slices.Sort(b)
	if nearest == "" || 3*edits > max(len(a), len(b)) && !cutShort && !bytes.Equal(a, b) {
		return ""
	}
	return fmt.Sprintf(" (did you mean %q?)", nearest)
}

// Quote returns name quoted for an error message, cut short if it is long.
func Quote(name string) string { return fmt.Sprintf("%.*q", maxName, name) }
