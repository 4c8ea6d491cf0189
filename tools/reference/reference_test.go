package reference

import (
	"flag"
	"os"
	"path/filepath"
	"testing"
)

var update = flag.Bool("update", false, "rewrite the reference pages")

func TestThePagesAreCurrent(t *testing.T) {
	const dir = "../../docs/reference"
	pages := Pages()
	for name, want := range pages {
		path := filepath.Join(dir, name)
		if *update {
			if err := os.WriteFile(path, []byte(want), 0o644); err != nil {
				t.Fatal(err)
			}
		}
		if got, _ := os.ReadFile(path); string(got) != want {
			t.Errorf("%s is stale; run go test ./tools/reference -update", name)
		}
	}
	if files, err := os.ReadDir(dir); err != nil || len(files) != len(pages) {
		t.Errorf("%d files for %d pages: %v", len(files), len(pages), err)
	}
}
