package compat

import (
	"flag"
	"os"
	"slices"
	"strings"
	"testing"
)

var update = flag.Bool("update", false, "add what is new to released.txt")

const listingFile = "released.txt"

func TestWhatWasReleasedIsStillThere(t *testing.T) {
	present := slices.Concat(goAPI(t), settings(t), flags(t), commands(), metrics(t))
	slices.Sort(present)
	present = slices.Compact(present)
	listed := strings.Split(strings.TrimSpace(read(t, listingFile)), "\n")
	for _, line := range without(listed, present) {
		t.Errorf("this was released, and is gone or changed: %s", line)
	}
	added := without(present, listed)
	if *update {
		listed = slices.Sorted(slices.Values(append(listed, added...)))
		check(t, os.WriteFile(listingFile, []byte(strings.Join(listed, "\n")+"\n"), 0o644))
		return
	}
	for _, line := range added {
		t.Errorf("this is new; run go test ./tools/compat -update: %s", line)
	}
}

func TestNoExportedSignatureNamesAnInternalType(t *testing.T) {
	for _, line := range goAPI(t) {
		if strings.Contains(line, "internal/") {
			t.Error(line)
		}
	}
}

// without returns the lines that a sorted list lacks.
func without(lines, sorted []string) []string {
	return slices.DeleteFunc(slices.Clone(lines), func(line string) bool {
		_, found := slices.BinarySearch(sorted, line)
		return found
	})
}

func read(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	check(t, err)
	return strings.ReplaceAll(string(data), "\r\n", "\n")
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
