package main

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

func TestRepeatsAreDroppedAndHolesNamedAcrossRestarts(t *testing.T) {
	name, out := filepath.Join(t.TempDir(), "events"), &strings.Builder{}
	tag := func(series string, seq int) string {
		return fmt.Sprintf(`{"id":"gw-%s-%d","seq":%[2]d,"type":"tag","gateway":"gw"}`, series, seq)
	}
	for _, messages := range [][]string{
		{tag("a", 7), tag("a", 8), tag("a", 8), "[" + tag("a", 8) + "," + tag("a", 11) + "]", "junk"},
		{tag("a", 11), tag("a", 9), tag("b", 12), tag("c", 14)}, // a replay, and two starts of the agent
		{tag("d", 1), tag("d", 2), tag("e", 3)},                 // a new buffer
	} {
		events, err := openTable(name, out)
		if err != nil {
			t.Fatal(err)
		}
		for _, message := range messages {
			if err := events.take([]byte(message)); err != nil {
				t.Fatal(err)
			}
		}
		_, _ = events.file.WriteString(`{"id":"cut sh`)
		_ = events.file.Close()
	}
	stored, _ := os.ReadFile(name)
	ids := strings.Join(regexp.MustCompile(`\b[a-e]-\d+`).FindAllString(string(stored), -1), " ")
	holes := strings.Join(regexp.MustCompile(`\d+ to \d+`).FindAllString(out.String(), -1), ", ")
	if ids != "a-7 a-8 a-11 a-9 b-12 c-14 d-1 d-2 e-3" || holes != "9 to 10, 13 to 13" || strings.Count(string(stored), "cut") != 1 {
		t.Errorf("stored %s; holes %s", stored, holes)
	}
}
